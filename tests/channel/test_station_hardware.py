"""Transmitter noise, the leak, saturation and phase noise, against their closed forms."""

import numpy as np
import pytest
from scipy import signal

import nrisac
from nrisac.channel.oscillator import Oscillator, phase_spectrum
from nrisac.scenario.station_keys import PhaseNoise
from nrisac.setup.point import set_up
from tests.helpers import C, both, link, numerology, radar, run, user, verdict, warned

TARGET = {"range_m": 150, "velocity_mps": 60, "rcs_m2": 0.01}
BUDGET = {"transmit_power_dbm": 40}
# In 20 PRB of 30 kHz, at a noise figure of 5 dB.
NOISE_DBM = -174 + 5 + 10 * np.log10(240 * 30e3)
MASK = {"offsets_hz": [1e3, 1e5, 1e6], "levels_dbc_hz": [-70, -90, -120]}


def station(impairments, trials=16, top=(), **sensing):
    sensing = {"num_prb": 20, "snr_db": None, "remove_zero_doppler": True} | sensing
    top = {"link_budget": BUDGET, "impairments": impairments} | dict(top)
    return radar([TARGET], {"num_symbols": 28}, trials, top, **sensing)


def rise_db(case, arm="joint"):
    return 10 * np.log10(run(case).points[0].tally.ratios[f"sensing/{arm}/disturbance"].value)


def over_noise_db(level_dbm):
    return 10 * np.log10(1 + 10 ** ((level_dbm - NOISE_DBM) / 10))


@pytest.mark.parametrize("extra", [{}, {"own_data": "cancel"}, {"symbols": [5, 6]}])
@pytest.mark.parametrize("amplifier", [None, {"backoff_db": 30}])
def test_transmitter_noise_reaches_the_radar_through_the_leak(extra, amplifier):
    hardware = {"isolation_db": 80, "transmit_noise_dbc": -50, "amplifier": amplifier}
    assert rise_db(station(hardware, **extra)) == pytest.approx(
        over_noise_db(40 - 80 - 50), abs=0.2
    )


def test_transmitter_noise_reaches_the_radar_through_an_echo():
    case = station({"transmit_noise_dbc": -30}, clutter=[{"range_m": 50, "rcs_m2": 1e4}])
    echo_dbm = 40 + 10 * np.log10((C / 7e9) ** 2 * 1e4 / (4 * np.pi) ** 3 / 50**4)
    assert rise_db(case) == pytest.approx(over_noise_db(echo_dbm - 30), abs=0.2)


def test_each_port_has_its_own_noise_in_the_downlink_symbols_only():
    top = {"station": {"array": {"columns": 4}}, "impairments": {"transmit_noise_dbc": -20}}
    case = radar(carrier={"tdd": "DU"}, top=top, beam={"azimuth_deg": 20})
    noisy, clean = (
        nrisac.capture(each).transmitted for each in (case, case.with_values({"impairments": {}}))
    )
    (down, up), sent = np.split(noisy - clean, 2, axis=1), np.split(clean, 2, axis=1)[0]
    covariance = down @ down.conj().T / np.sum(abs(sent) ** 2)
    np.testing.assert_allclose(covariance, np.eye(4) * 0.01 / 4, atol=2e-4)
    assert abs(up).max() < 1e-6


def test_transmitter_noise_caps_a_users_sinr_in_both_arms():
    top = {"impairments": {"transmit_noise_dbc": -20}}
    row = run(both(trials=16, top=top, snr_db=60)).criteria.query("criterion == 'sinr_loss_db'")
    assert tuple(row.iloc[-1][["joint", "alone"]]) == pytest.approx((20, 20), abs=0.1)


@pytest.mark.parametrize("delay_s", [0, 20e-9, 500e-9])
def test_wiener_noise_leaves_two_pi_beta_tau_of_a_late_leak(delay_s):
    hardware = {"isolation_db": 80, "phase_noise_linewidth_hz": 100, "leak_delay_s": delay_s}
    left_dbm = 40 - 80 + 10 * np.log10(2 * np.pi * 100 * delay_s + 1e-30)
    # What is left spreads over the sample rate, of which the band is 240 / 256.
    assert rise_db(station(hardware)) == pytest.approx(over_noise_db(left_dbm), abs=0.4)


def test_a_mask_leaves_its_spectrum_times_four_sine_squared_of_a_late_leak():
    offsets_hz = np.linspace(1e2, 3.84e6, 200_000)
    level_db = np.interp(np.log10(offsets_hz), [3, 5, 6], MASK["levels_dbc_hz"])
    left = np.trapezoid(
        8 * np.sin(np.pi * offsets_hz * 5e-7) ** 2 * 10 ** (level_db / 10), offsets_hz
    )
    case = station({"isolation_db": 70, "phase_noise": MASK, "leak_delay_s": 5e-7}, waveform="ofdm")
    assert rise_db(case) == pytest.approx(over_noise_db(-30 + 10 * np.log10(left)), abs=0.4)


def test_tr_38803s_oscillator_has_its_published_levels_and_is_drawn_with_them():
    model, offsets_hz = PhaseNoise(model=38.803), np.array([1e5, 1e6])
    levels_db = 10 * np.log10(phase_spectrum(model, offsets_hz, 29.55e9))
    assert levels_db == pytest.approx([-96.9, -99.4], abs=0.05)
    grid = numerology(frequency_hz=2.955e9, fft_size=512)
    phase = Oscillator(0, model, grid, 64, lambda _: np.random.default_rng(1)).phase()
    at_hz, density = signal.welch(phase, grid.sample_rate_hz, nperseg=2048)
    measured = np.interp(offsets_hz, at_hz, density.mean(axis=0) / 2)
    assert 10 * np.log10(measured) == pytest.approx(levels_db - 20, abs=0.6)


MILLIMETRE = {"frequency_hz": 28e9, "subcarrier_spacing_hz": 120e3, "num_prb": 32, "fft_size": 512}


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"direction": "uplink", "waveform": "dft_s_ofdm"},
        {"num_layers": 2, "num_rx_antennas": 2, "snr_db": 24},
    ],
)
def test_phase_tracking_makes_64_qam_work_at_28_ghz(fields):
    noise = {"offsets_hz": [1e4, 1e6, 1e7], "levels_dbc_hz": [-58, -115, -125]}
    top = {"impairments": {"phase_noise": "38.803"}, "sweep": {"users.u.ptrs": [False, True]}}
    case = link(64, MILLIMETRE, top, **{"mcs": 22, "snr_db": 24, "phase_noise": noise} | fields)
    without, tracked = run(case).select("u", "bler").value
    assert without > 0.5 and tracked < 0.03


@pytest.mark.parametrize("ptrs", [True, {"prb_step": 4, "symbol_step": 2}])
def test_phase_tracking_costs_only_its_elements_without_phase_noise(ptrs):
    results = run(link(600, top={"sweep": {"users.u.ptrs": [False, ptrs]}}, snr_db=3.9))
    plain, tracked = results.select("u", "tb_size_bits").value
    assert 0.94 < tracked / plain <= 1
    plain, tracked = results.select("u", "bler").value
    assert tracked < plain + 0.1 < 0.5


def test_a_second_receivers_own_oscillator_spreads_the_direct_path():
    def case(noise):
        other = {"position_m": [0, 100, 0], "phase_noise": noise}
        target = {"position_m": [100, 50, 0], "velocity_vector_mps": [60, 0, 0]}
        return station({}, 4, bistatic=other).with_values({"sensing.targets": [target]})

    assert rise_db(case(None)) < 1 and rise_db(case(MASK)) > 15


def test_a_leak_far_above_saturation_takes_the_chirps_echo_with_it():
    top = {"sweep": {"impairments.isolation_db": [100, 0]}}
    case = station({"isolation_db": 100, "saturation_dbm": -28}, top=top, detection={})
    case = case.with_values({"sensing.targets.0.rcs_m2": 1})
    assert list(run(case).select("sensing", "detection_probability").value) == [1, 0]


def test_saturation_compresses_as_rapps_limiter_does_on_gaussian_samples(rng):
    power = rng.exponential(10**-0.3, 10**6)
    gain = (1 + power**2) ** -0.25
    linear = np.mean(gain * power) / np.mean(power)
    distortion = np.mean((gain - linear) ** 2 * power) / np.mean(power)
    case = station({"isolation_db": 71, "saturation_dbm": -28}, waveform="ofdm")
    # About two thirds of third-order distortion stay in the band.
    in_band_db = over_noise_db(-31 + 10 * np.log10(distortion * 2 / 3)) - 20 * np.log10(linear)
    assert rise_db(case) == pytest.approx(in_band_db, abs=0.7)
    captured = nrisac.capture(case, noise=False).station
    assert 10 * np.log10(np.mean(abs(captured) ** 2) * 256 / 240) + NOISE_DBM == pytest.approx(
        -31 + 10 * np.log10(np.mean(gain**2 * power) / np.mean(power)), abs=0.3
    )


@pytest.mark.parametrize("csi", ["estimated", "perfect"])
def test_tdd_keeps_the_uplink_out_of_the_saturated_symbols(csi):
    top = {"link_budget": BUDGET, "impairments": {"isolation_db": 60, "saturation_dbm": -28}}
    top["sweep"] = {"carrier.tdd": [None, "DU"]}
    case = both({"waveform": "ofdm"}, trials=8, top=top, direction="uplink", csi=csi)
    assert list(verdict(run(case), "u").joint) == [1, 0]


@pytest.mark.parametrize(
    ("hardware", "words"),
    [
        ({"isolation_db": 60}, "a real one saturates near -28 dBm"),
        ({"isolation_db": 75, "saturation_dbm": -28}, "-35 dBm from the leak, near its saturation"),
        ({"isolation_db": 0, "saturation_dbm": -28}, "at or above its saturation"),
    ],
)
def test_check_warns_of_a_leak_that_nears_saturation(hardware, words):
    assert warned(station(hardware), words)
    assert not warned(station(hardware | {"isolation_db": 90}), "saturat")


@pytest.mark.parametrize(
    ("hardware", "words"),
    [
        ({"saturation_dbm": -28}, "add a link_budget"),
        ({"leak_delay_s": 1e-8}, "there is no leak"),
        ({"leak_delay_s": 1e-5, "isolation_db": 80}, "within the CP"),
        ({"phase_noise": {"offsets_hz": [1e4, 1e3], "levels_dbc_hz": [-80, -90]}}, "must rise"),
        ({"phase_noise": MASK | {"model": "38.803"}}, "give either"),
    ],
)
def test_impossible_hardware_is_refused(hardware, words):
    with pytest.raises(nrisac.ScenarioError, match=words):
        set_up(radar(top={"impairments": hardware}))


@pytest.mark.filterwarnings("error")
def test_an_amplifier_in_an_idle_cell_compresses_nothing():
    top = {"impairments": {"amplifier": {"backoff_db": 20}}}
    sensing = {"num_prb": 0, "own_data": "use", "snr_db": 0, "detection": {}}
    results = run(both(sensing, trials=64, top=top, load=0.5))
    assert results.value("sensing", "detection_probability") == pytest.approx(0.5, abs=0.2)


@pytest.mark.parametrize("csi", ["estimated", "perfect"])
@pytest.mark.parametrize(("tdd", "load"), [("DDDDDDDDSU", 1), ("DDDSU", 0.3)])
def test_the_converters_gain_ignores_pauses_and_the_other_direction(tdd, load, csi):
    top = {"link_budget": BUDGET, "impairments": {"adc": {"bits": 9}, "isolation_db": 60}}
    up = user(name="up", direction="uplink", mcs=26, snr_db=25, load=load, csi=csi)
    case = link(32, {"tdd": tdd, "num_prb": 8}, top).with_values({"users": [user(), up]})
    assert run(case).value("up", "bler") == 0


@pytest.mark.parametrize("place_m", [[100, 80, 30], [100, 250, 30]])
def test_a_faint_phase_noise_leaves_a_second_receiver_as_it_was(place_m):
    def measured(noise):
        other = {"position_m": [200, 0, 0], "phase_noise": noise}
        target = {"position_m": place_m, "velocity_vector_mps": [0, -60, 0], "rcs_m2": 100}
        case = station(
            {}, 16, bistatic=other, max_speed_mps=80, detection={"false_alarm_rate": 1e-6}
        )
        results = run(case.with_values({"sensing.targets": [target], "carrier.num_symbols": 140}))
        return [
            results.value("sensing", name) for name in ("false_alarms_per_dwell", "range_rmse_m")
        ]

    (_, ideal_m), (ghosts, error_m) = map(
        measured, (None, {"offsets_hz": [1], "levels_dbc_hz": [-190]})
    )
    assert ghosts < 0.1 and error_m < 1.3 * ideal_m


def test_check_warns_of_a_direct_path_that_saturates_a_second_receiver():
    case = station({"saturation_dbm": -40}, bistatic={"position_m": [50, 0, 0]})
    level_dbm = 40 + 20 * np.log10(C / 7e9 / (4 * np.pi * 50))
    assert warned(case, f"gets {level_dbm:.0f} dBm from the direct path")


def test_phase_tracking_spares_a_narrow_user_with_no_phase_noise():
    assert run(link(1000, num_prb=4, mcs=10, snr_db=5, ptrs=True)).value("u", "bler") < 0.005
