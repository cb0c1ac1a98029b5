import numpy as np
import pytest
from scipy import optimize, special

import nrisac
from nrisac.channel import impairments, oscillator
from tests.helpers import both, error_db, gaussian, link, numerology, paper, radar, run, verdict


def test_rapp_follows_its_definition(rng):
    samples = 3 * gaussian(rng, 1000)
    expected = samples / (1 + (abs(samples) / 2) ** 6) ** (1 / 6)
    np.testing.assert_allclose(impairments.rapp(samples, 4.0, 3.0), expected)
    assert abs(impairments.rapp(np.array([1e6 + 0j], np.complex64), 4.0, 100.0)) == pytest.approx(2)


def amplified(case, **amplifier):
    return run(case.with_values({"impairments.amplifier": amplifier}))


def test_a_hard_limiter_on_ofdm_matches_bussgang():
    results = amplified(
        radar(waveform="ofdm", num_prb=20, estimator="peak"), backoff_db=3, smoothness=100
    )
    level = 10**0.3
    power = 1 - np.exp(-level)
    linear = (power + np.sqrt(np.pi * level) / 2 * special.erfc(np.sqrt(level))) ** 2
    gain, outside = (
        10 ** (results.value("transmitter", name) / 10)
        for name in ("amplifier_gain_db", "out_of_band_db")
    )
    evm = results.value("transmitter", "evm")
    assert gain == pytest.approx(power, rel=0.003)
    assert (1 + evm**2) * (1 + outside) == pytest.approx(power / linear, rel=0.002)
    spectrum = 10 ** (results.spectrum.power_db / 10)
    beyond = abs(results.spectrum.offset_hz + 15e3) > 120 * 30e3
    assert spectrum[beyond].sum() / spectrum[~beyond].sum() == pytest.approx(outside, rel=1e-6)


def test_regrowth_does_not_alias():
    case = radar(waveform="ofdm", num_prb=20, estimator="peak", carrier={"fft_size": 240}, trials=8)
    usual, fine = (
        amplified(case, backoff_db=3, oversampling=n).value("transmitter", "evm") for n in (4, 16)
    )
    assert usual == pytest.approx(fine, rel=0.002)


def test_papr_of_ofdm_and_of_the_chirp():
    ofdm = amplified(radar(waveform="ofdm", num_prb=20, estimator="peak", trials=256), backoff_db=9)
    # Rice's level-crossing rate for 240 subcarriers.
    level = optimize.brentq(lambda x: 240 * np.sqrt(np.pi * x / 3) * np.exp(-x) - 0.01, 2, 30)
    assert ofdm.value("transmitter", "papr_db") == pytest.approx(10 * np.log10(level), abs=0.4)
    chirp = amplified(radar(chirp_rate=11, trials=2), backoff_db=9)
    assert chirp.value("transmitter", "papr_db") == pytest.approx(3.4, abs=0.1)
    assert chirp.papr_ccdf.probability.iloc[0] == 1


def test_the_alone_arm_keeps_the_amplifier_and_its_gain():
    # The chirp has 99 % of the power, so muting it leaves the data 20 dB further from saturation.
    case = both({"power_offset_db": 20, "snr_db": -30}, mcs=25, snr_db=25, csi="perfect", trials=16)
    row = verdict(amplified(case, backoff_db=0), "u")
    assert (row.joint, row.alone) == (1, 0)
    # With the chirp 20 dB down instead, the data saturates the amplifier in both arms.
    row = verdict(amplified(case.with_values({"sensing.power_offset_db": -20}), backoff_db=-3), "u")
    assert (row.joint, row.alone) == (1, 1)


def test_wiener_phase_and_its_echo_have_the_lorentzian_variance(rng):
    shape = numerology(num_symbols=1)
    phase = oscillator.wiener_phase(500, shape, (4000, shape.num_samples + 10), rng)
    per_sample = 2 * np.pi * 500 / shape.sample_rate_hz
    assert np.var(phase[:, 100] - phase[:, 0]) == pytest.approx(100 * per_sample, rel=0.08)
    for delay in (0.0, 0.4, 7.5):
        echo = oscillator.echo_phase_noise(phase, np.array([delay]), 500, shape, rng)
        assert np.var(echo) == pytest.approx(delay * per_sample, rel=0.03)


def overlap_free_leakage(top=(), **fields):
    case = both({"waveform": "ofdm", "estimator": "peak"}, trials=128, top=top, **fields)
    return verdict(run(case), "u").leakage_db


def leakage_from_spectrum(power_by_lag):
    """From 120 subcarriers into the 120 above them."""
    return 10 * np.log10(power_by_lag[np.arange(120, 240)[:, None] - np.arange(120)].sum() / 120)


def test_phase_noise_leaks_as_its_spectrum_says():
    lag = np.arange(-255, 256)
    correlation = (256 - abs(lag)) * np.exp(-np.pi * 300 * abs(lag) / (256 * 30e3)) / 256**2
    spectrum = (np.cos(2 * np.pi * np.outer(np.arange(256), lag) / 256) * correlation).sum(axis=1)
    measured = overlap_free_leakage(
        {"impairments": {"phase_noise_linewidth_hz": 100}}, phase_noise_linewidth_hz=200
    )
    assert measured == pytest.approx(leakage_from_spectrum(spectrum), abs=0.3)


@pytest.mark.parametrize(("late_samples", "excess"), [(18 + 12, 12), (-8, 8)])
def test_a_timing_error_leaks_as_a_cut_window(late_samples, excess):
    case = both(
        {"waveform": "ofdm", "estimator": "peak"},
        {"cp_length": 18},
        128,
        timing_offset_s=late_samples / 7.68e6,
    )
    cut = abs(np.fft.fft(np.arange(256) < excess) / 256) ** 2
    # The missing part of the symbol and the intruding part of its neighbour leak alike.
    assert verdict(run(case), "u").leakage_db == pytest.approx(
        leakage_from_spectrum(2 * cut), abs=0.2
    )


def test_leakage_appears_once_timing_or_delay_spread_leaves_the_cp():
    assert overlap_free_leakage(timing_offset_s=2e-6) < -100
    assert overlap_free_leakage(channel={"model": "TDL-C", "delay_spread_s": 250e-9}) < -100
    assert overlap_free_leakage(channel={"model": "TDL-C", "delay_spread_s": 1000e-9}) > -50


def test_quantisation_noise_is_a_twelfth_of_a_step_squared(rng):
    samples = gaussian(rng, 100_000)
    quantised = impairments.quantise(samples, np.array(4.0), 8)
    assert error_db(quantised, samples) == pytest.approx(
        10 * np.log10(2 * (8 / 256) ** 2 / 12), abs=0.05
    )
    assert len(np.unique(impairments.quantise(10 * samples, np.array(1.0), 3).real)) == 8


def test_a_converter_loaded_by_uplink_data_raises_the_radars_noise_by_its_closed_form():
    top = {"impairments": {"adc": {"bits": 8, "headroom_db": 14}}}
    results = run(both({"snr_db": 0}, trials=1024, top=top, direction="uplink", snr_db=45))
    step_squared = (2 / 256) ** 2 * 10**1.4 * (10**4.5 * 120 / 256) / 2
    rise = (
        results.value("sensing", "range_rmse_m") / results.value("sensing", "range_rmse_m", "alone")
    ) ** 2
    assert rise == pytest.approx(1 + step_squared / 6, rel=0.15)


def test_self_interference_stands_at_the_isolation_and_is_removed_with_zero_doppler():
    target = {"range_m": 166.55, "velocity_mps": 86.04, "rcs_m2": 0.1}
    case = paper(targets=[target], snr_db=-10, top={"impairments": {"isolation_db": 80}})
    echo_gain = (299792458 / 7e9) ** 2 * 0.1 / ((4 * np.pi) ** 3 * 166.55**4)
    leak = abs(nrisac.capture(case, noise=False).daft_map[0, 0]) ** 2 / (120 * 14)
    assert leak == pytest.approx(0.1 * 1e-8 / echo_gain, rel=1e-3)
    assert run(case).value("sensing", "delay_error_rate") == 1
    assert (
        run(case.with_values({"sensing.remove_zero_doppler": True})).value(
            "sensing", "delay_error_rate"
        )
        == 0
    )


def test_impairments_are_off_by_default():
    assert run(link(mcs=27, mcs_table=2, snr_db=60, trials=8)).value("u", "ber") == 0


def test_perfect_csi_includes_the_converters_gain():
    top = {
        "impairments": {"adc": {"bits": 1}},
        "sweep": {"impairments.adc.headroom_db": [0, 12, 24]},
    }
    case = link(32, top=top, direction="uplink", num_prb=4, snr_db=25, csi="perfect")
    assert list(run(case).select("u", "bler").value) == [0, 0, 0]
