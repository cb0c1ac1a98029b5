"""The receiver must not make error floors of its own."""

import numpy as np
import pytest

from nrisac.comms import qam
from tests.helpers import both, gaussian, link, run

MID_BAND = {"frequency_hz": 3.5e9, "num_prb": 12}
FAST_AND_FLAT = {"model": "TDL-C", "delay_spread_s": 30e-9, "speed_mps": 40}


def curve(key, values, trials=512, carrier=MID_BAND, top=(), **fields):
    top = {"sweep": {f"users.u.{key}": values}} | dict(top)
    return run(link(trials, carrier, top, **fields)).select("u", "bler").value.to_numpy()


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"channel_estimator": "ls"},
        {"num_dmrs_symbols": 4, "mcs": 27},
        {"channel": FAST_AND_FLAT | {"model": "CDL-D"}, "snr_db": 17},
    ],
)
def test_without_an_offset_correcting_one_loses_no_block(fields):
    fields = {"mcs": 20, "snr_db": 40, "channel": FAST_AND_FLAT} | fields
    none, after, before = curve("cfo_correction", ["none", "after_dft", "before_dft"], **fields)
    # before_dft observes the whole carrier, and so draws other noise.
    assert after <= none < 0.3 and before <= none + max(2 / 512, 2 * (none / 512) ** 0.5)


def test_an_offset_under_fast_fading_leaves_a_low_floor():
    without, shifted = curve("cfo_hz", [0, 1000], mcs=20, snr_db=40, channel=FAST_AND_FLAT)
    assert without < 0.025 and shifted < 0.08


def test_an_offset_past_the_dmrs_spacing_is_found_at_low_snr():
    assert (curve("cfo_hz", [2000, -3100], 1200, mcs=2, snr_db=0) < [0.05, 0.15]).all()


LONG_ECHOES = {
    "carrier": {"frequency_hz": 2e9, "subcarrier_spacing_hz": 15e3, "num_prb": 12},
    "channel": {"model": "TDL-A", "delay_spread_s": 1e-6},
}
COARSE_CONVERTER = {
    "direction": "uplink",
    "channel": {"model": "TDL-A"},
    "top": {"impairments": {"adc": {"bits": 4}}},
}


@pytest.mark.parametrize(
    ("fields", "floor"),
    [
        (LONG_ECHOES | {"channel_estimator": "ls"}, 0.08),
        ({"num_dmrs_symbols": 1, "channel": FAST_AND_FLAT | {"speed_mps": 10}}, 0.15),
        (COARSE_CONVERTER, 0.01),
        (
            {
                "direction": "uplink",
                "mcs": 24,
                "num_rx_antennas": 4,
                "top": {"impairments": {"adc": {"bits": 3}}},
            },
            0.01,
        ),
        ({"mcs": 26, "top": {"impairments": {"amplifier": {"backoff_db": 3}}}}, 0.01),
    ],
)
def test_bler_does_not_rise_with_snr(fields, floor):
    blers = curve("snr_db", [25, 30, 40, 50, 70], **{"mcs": 20} | fields)
    # The points share their draws, so on the floor only a block or two can tip either way.
    assert (blers - np.minimum.accumulate(blers)).max() <= 2 / 512 and blers[-1] <= floor


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_tempering_equals_the_scatter_round_the_nearest_points(order, rng):
    symbols = gaussian(rng, 4, 36).astype(np.complex64)
    claimed = (rng.uniform(1, 2, (4, 36)) * [[1e-3], [1e3], [1e4], [1e5]]).astype(np.float32)
    nearest = abs(symbols[..., None] - qam.constellation(order)).min(axis=-1)
    expected = claimed / np.maximum(np.mean(claimed * nearest**2, axis=1, keepdims=True), 1)
    qam.temper(symbols, claimed, order)
    np.testing.assert_allclose(claimed, expected, rtol=1e-4)


def test_perfect_csi_knows_which_symbols_a_sparse_chirp_hits():
    sensing = {"num_prb": 4, "power_offset_db": 42, "symbols": [0, 7], "estimator": "peak"}
    case = both(sensing, {"num_prb": 8}, mcs=14, snr_db=30, cfo_hz=900, csi="perfect")
    assert run(case).value("u", "bler") == 0


OWN_INTERFERENCE = {"mcs": 24, "mcs_table": 2, "cfo_hz": 1200, "num_prb": 4, "trials": 128}


def test_rejection_loses_no_block_to_the_links_own_interference():
    fields = OWN_INTERFERENCE | {"snr_db": 30, "num_rx_antennas": 4}
    plain, rejecting = curve("interference_rejection", [False, True], **fields)
    assert rejecting <= plain < 0.1


def test_perfect_csi_knows_that_own_interference_adds_up_over_the_antennas():
    fields = OWN_INTERFERENCE | {"snr_db": 25, "num_rx_antennas": 8}
    perfect, estimated = curve("csi", ["perfect", "estimated"], **fields)
    assert perfect <= estimated < 0.1


def test_two_ports_follow_paths_through_most_of_the_extended_cp():
    carrier = MID_BAND | {"subcarrier_spacing_hz": 60e3, "cp_length": "extended"}
    fields = {"mcs": 22, "num_layers": 2, "num_rx_antennas": 4}
    channel = {"model": "TDL-B", "delay_spread_s": 800e-9}
    assert curve("snr_db", [25, 60], 64, carrier, channel=channel, **fields).max() < 0.1


def test_a_fade_is_not_taken_for_fast_fading():
    carrier, channel = {"num_prb": 24, "fft_size": 512}, {"model": "TDL-A30", "max_doppler_hz": 400}
    for snr_db in (30, 50):
        fields = {"mcs": 20, "snr_db": snr_db, "channel": channel}
        lmmse, ls = curve("channel_estimator", ["lmmse", "ls"], 600, carrier, **fields)
        assert lmmse <= ls + 1 / 600 and ls < 0.02


@pytest.mark.parametrize(
    "channel",
    [{"model": "TDL-C300"}]
    + [{"delays_s": [0, share / 240e3], "powers_db": [0, 0]} for share in (0.48, 0.77, 0.86)],
)
def test_two_ports_find_the_paths_anywhere_in_the_extended_cp(channel):
    carrier = {"num_prb": 12, "subcarrier_spacing_hz": 60e3, "cp_length": "extended"}
    fields = {"mcs": 27, "num_layers": 2, "num_rx_antennas": 2, "channel": channel}
    assert curve("snr_db", [45, 60], 64, carrier, **fields).max() <= 1 / 64


@pytest.mark.parametrize("channel", [{}, {"model": "TDL-A30"}])
@pytest.mark.parametrize(("num_prb", "early_s"), [(2, 1e-7), (4, 1e-7), (4, 2e-7), (12, 1e-7)])
def test_two_ports_do_not_take_a_slightly_early_path_for_a_late_one(num_prb, early_s, channel):
    carrier = {"num_prb": num_prb, "subcarrier_spacing_hz": 60e3, "cp_length": "extended"}
    fields = {"mcs": 22, "snr_db": 30, "num_layers": 2, "num_rx_antennas": 4, "channel": channel}
    lmmse, ls = curve(
        "channel_estimator", ["lmmse", "ls"], 64, carrier, timing_offset_s=-early_s, **fields
    )
    assert lmmse <= ls + 2 / 64 < 0.5
