"""HARQ: redundancy versions, combining, fading over the round trip, and its statistics."""

import csv
import hashlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import j0

import nrisac
from nrisac.channel.fading import draw_user_paths
from nrisac.comms import qam
from nrisac.comms.block_format import block_format
from nrisac.comms.transport import transport_chain
from nrisac.setup.point import set_up
from nrisac.simulation.link import reception
from nrisac.simulation.link.user_channel import draw_channel
from nrisac.simulation.streams import Streams
from tests.helpers import ROOT, TDL_C, assert_rate, both, gaussian, link, run, user, verdict

# Digests of the bits that py3gpp 0.6.0 gives, before scrambling.
with (ROOT / "tests/data/redundancy_versions.csv").open() as file:
    REFERENCE = list(csv.DictReader(file))
FOUR = {"max_transmissions": 4}
FLAT = {"model": "TDL-A", "delay_spread_s": 0}
METRICS = ("bler", "residual_bler", "mean_transmissions", "throughput_fraction")


def outcomes(results, name="u"):
    return [results.value(name, metric) for metric in METRICS]


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: row["tb_size"])
def test_redundancy_versions_bit_for_bit(row):
    table, mcs, prb, layers = (int(value) for value in list(row.values())[:4])
    chain = transport_chain(block_format(mcs, table, prb, 12, layers), 1)
    payload = np.frombuffer(hashlib.shake_128(b"nrisac").digest(int(row["tb_size"]) // 8), np.uint8)
    buffers = chain.circular_buffers(chain.segment(np.unpackbits(payload)[None]))
    for version in range(4):
        bits = chain.rate_matched(buffers, version)
        assert hashlib.sha256(bits.tobytes()).hexdigest()[:16] == row[f"version_{version}"]


@pytest.mark.parametrize(("snr_db", "most"), [(6.2, 2), (4.0, 3), (2.6, 4)])
def test_shared_rounds_equal_sending_each_version_plainly(snr_db, most, rng):
    form, snr = block_format(20, 1, 2), 10 ** (snr_db / 10)
    chain, soft, lost = transport_chain(form, 1), 0, np.ones(2048, bool)
    blocks = chain.segment(rng.integers(0, 2, (2048, form.tb_size), np.uint8))
    for version in (0, 2, 3, 1)[:most]:
        symbols = qam.map_bits(chain.scrambled(chain.circular_buffers(blocks), version), 6)
        noisy = symbols + gaussian(rng, *symbols.shape) / np.sqrt(snr)
        llr = qam.demap(noisy, np.full(noisy.shape, snr), 6)
        soft = soft + chain.recover(llr, version, form.mother_bits)
        lost &= (chain.decode_blocks(soft, "fast") != blocks[:, 0]).any(axis=1)
    harq = {"max_transmissions": most}
    results = run(link(512, num_prb=2, mcs=20, snr_db=snr_db, csi="perfect", harq=harq))
    assert 0.03 < lost.mean() < 0.97
    assert_rate(results.value("u", "residual_bler"), 400, lost.mean())


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_on_awgn_throughput_falls_in_steps(direction):
    top = {"sweep": {"users.0.snr_db": [-9, -2.6, 1.5, 6]}}
    results = run(link(8, {"num_symbols": 28}, top, harq=FOUR, direction=direction, csi="perfect"))
    table = [list(results.select("u", metric).value) for metric in METRICS]
    assert table[:3] == [[1, 1, 1, 0], [1, 0, 0, 0], [4, 4, 2, 1]]
    assert table[3] == [0, 0.25, 0.5, 1]
    peak = 3840 / 0.5e-3
    assert list(results.select("u", "throughput_bps").value) == [0, peak / 4, peak / 2, peak]


def test_a_process_spends_more_slots_on_a_block_in_a_lasting_fade():
    """Half the trials need one transmission and half two: 3/4 of the slots deliver, not 2/3."""
    nrisac.register_channel("on_or_low", lambda _, rng: ([rng.choice([1, 0.5])], [0], [0]))
    bler, residual, mean, fraction = outcomes(
        run(link(64, snr_db=7.5, harq=FOUR, channel={"model": "on_or_low"}))
    )
    assert 0.3 < bler < 0.7 and residual == 0
    assert mean == pytest.approx(1 + bler) and fraction == pytest.approx(1 - bler / 2)


def test_fast_fading_gives_diversity_and_the_renewal_throughput():
    fields = {"num_prb": 2, "mcs": 4, "snr_db": 1, "csi": "perfect", "harq": FOUR}
    held, fast = (
        outcomes(run(link(768, channel=FLAT | {"max_doppler_hz": hz}, **fields))) for hz in (0, 96)
    )
    assert fast[0] == pytest.approx(held[0], abs=0.04) and fast[1] < held[1] / 5
    assert fast[3] == pytest.approx((1 - fast[1]) / fast[2], abs=0.04)


@pytest.mark.parametrize("model", ["TDL-A30", "CDL-C"])
def test_the_fading_evolves_over_the_round_trip(model):
    harq = FOUR | {"round_trip_slots": 5}
    setup = set_up(link(num_prb=1, harq=harq, channel={"model": model, "max_doppler_hz": 60}))
    rounds = [
        draw_channel(setup, setup.users[0], Streams(1, 0, 1500, number), range(1)).response(
            range(1)
        )
        for number in range(4)
    ]
    alike = [np.vdot(rounds[0], each).real / np.vdot(rounds[0], rounds[0]).real for each in rounds]
    np.testing.assert_allclose(alike, j0(2 * np.pi * 60 * 2.5e-3 * np.arange(4)), atol=0.07)


@pytest.mark.parametrize("model", ["TDL-C", "CDL-D", "one_ray"])
def test_a_later_round_continues_the_same_realisation(model):
    nrisac.register_channel("one_ray", lambda _, rng: (gaussian(rng, 1), [0], [123.0]))
    setup = set_up(link(carrier={"num_symbols": 56}, channel={"model": model, "speed_mps": 20}))
    own, times = setup.users[0], np.array([0.0, 999])
    now, later = (
        draw_user_paths(own.channel, replace(own.link, start_s=start), 3, np.random.default_rng(0))
        for start in (0, 1e-3)
    )
    np.testing.assert_allclose(later.gains(times), now.gains(times + 7680), atol=1e-3)


def test_the_first_transmission_is_that_of_the_link_without_harq():
    top = {"sweep": {"users.0.harq.max_transmissions": [1, 2]}}
    results = run(link(top=top, snr_db=6, channel=TDL_C))
    for metric in ("bler", "ber"):
        assert results.select("u", metric).value.nunique() == 1
    bler, residual, mean, fraction = (results.select("u", each).value for each in METRICS)
    assert (residual[0], mean[0], fraction[0]) == (bler[0], 1, 1 - bler[0])
    assert residual[1] < bler[1] and mean[1] == 1 + bler[1] and fraction[1] > fraction[0]


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_arms_are_paired_and_retransmissions_meet_the_chirp_too(direction):
    fields = {
        "snr_db": 3,
        "harq": FOUR,
        "channel": TDL_C | {"speed_mps": 0},
        "direction": direction,
    }
    quiet = run(both({"targets": [{"range_m": 90}]}, trials=32, **fields))
    for metric in METRICS:
        assert quiet.value("u", metric) == quiet.value("u", metric, "alone")
    overlapping = {"start_prb": 0, "power_offset_db": 25, "snr_db": 0}
    fields |= {"snr_db": 12, "start_prb": 0, "num_prb": 10}
    jammed = run(both(overlapping, {"allow_overlap": True}, trials=32, **fields))
    assert (
        jammed.value("u", "residual_bler") > 0.8 > 0.2 > jammed.value("u", "residual_bler", "alone")
    )
    assert verdict(jammed, "u").verdict == "interferes"
    assert "residual_bler_rise" in set(jammed.criteria.criterion)


def test_a_point_is_the_same_whichever_others_share_its_chunk(monkeypatch):
    users = [
        user(harq=FOUR, channel=TDL_C),
        user(name="up", direction="uplink", snr_db=2, harq={"max_transmissions": 2}, channel=TDL_C),
        user(name="plain", direction="uplink", snr_db=3.5),
    ]
    sweep = {"users.u.snr_db, users.up.snr_db": [[0, 0], [5, 4]]}
    case = both({"num_prb": 2}, trials=8, top={"users": users, "sweep": sweep})
    together = run(case).metrics
    monkeypatch.setattr(reception, "_MOST_SOFT_BITS", 1)
    pd.testing.assert_frame_equal(run(case).metrics, together)


def test_a_trial_too_long_for_its_soft_buffers_is_refused():
    with pytest.raises(nrisac.ScenarioError, match="give at most 512"):
        set_up(link(carrier={"num_prb": 273, "fft_size": 4096, "num_symbols": 560}, harq=FOUR))
