"""TDD, users' own slots and load, guard symbols, and the share of the resources."""

import numpy as np
import pytest

import nrisac
from nrisac.comms.mcs import MCS_TABLES, transport_block_size
from nrisac.comms.slot import Slot
from nrisac.grid.timing import mean_round_trip_slots
from nrisac.setup.point import set_up
from nrisac.setup.radar.resource_share import resource_shares
from tests.helpers import assert_rate, both, link, radar, run, user, verdict, warned

TDD = {"tdd": {"pattern": "DDDSU", "special": [10, 2, 2]}, "num_prb": 8, "fft_size": 128}
UPLINK = user(name="up", direction="uplink")


def cell(sensing=(), top=(), trials=16, carrier=(), **fields):
    top = {"users": [user(**fields), UPLINK]} | dict(top)
    return both({"num_prb": 4} | dict(sensing), TDD | dict(carrier), trials, top)


def busy_symbols(samples, numerology):
    return np.flatnonzero(abs(samples[numerology.window_samples()]).max(axis=1) > 1e-6).tolist()


def test_each_side_sends_in_its_own_symbols_and_the_uplink_has_the_whole_carrier():
    captured = nrisac.capture(cell(), noise=False)
    setup = captured.setup
    assert busy_symbols(captured.transmitted, setup.numerology) == list(range(52))
    assert busy_symbols(captured.uplink["up"], setup.numerology) == list(range(54, 70))
    assert [len(each.band.prbs) for each in setup.users] == [4, 8]


def test_blocks_fit_their_slots_and_throughput_counts_all_the_time():
    order, rate = MCS_TABLES[1][10]

    def bits(prb, data_symbols):
        return transport_block_size(prb * 12 * data_symbols * order, rate)

    results = run(cell(top={"sweep": {"users.*.csi": ["estimated", "perfect"]}}))
    for name, expected in (("u", 3 * bits(4, 12) + bits(4, 8)), ("up", bits(8, 12) + bits(8, 1))):
        assert list(results.select(name, "throughput_bps").value) == pytest.approx(
            [expected / 2.5e-3] * 2
        )


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_the_dmrs_of_a_short_slot_is_sionnas(phy, count):
    for first, length in [(0, n) for n in range(4, 12)] + [(14 - n, n) for n in range(2, 12)]:
        slot = Slot(count, 14, tuple(set(range(14)) - set(range(first, first + length))))
        config = phy.nr.PUSCHConfig()
        config.mapping_type, config.symbol_allocation = "B" if first else "A", [first, length]
        config.dmrs.additional_position = count - 1
        assert slot.dmrs_symbols == list(config.dmrs_symbol_indices)


@pytest.mark.parametrize(
    ("usable", "least", "expected"),
    [([4], 8, 10), ([4], 3, 5), ([0, 1, 2], 8, 10), ([0, 1, 2], 6, 20 / 3), (range(5), 8, 8)],
)
def test_a_retransmission_waits_for_the_next_usable_slot(usable, least, expected):
    assert mean_round_trip_slots(list(usable), 5, least) == pytest.approx(expected)


def test_harq_under_tdd_delivers_half_where_each_block_needs_two_transmissions():
    case = link(16, TDD, mcs=16, snr_db=5, harq={"max_transmissions": 4})
    assert set_up(case).users[0].round_trip_slots == 10
    assert run(case).value("u", "throughput_fraction") == pytest.approx(0.5, abs=0.01)


def test_under_tdd_a_strong_uplink_cannot_reach_the_radar():
    strong = {"users.up.snr_db": 70, "users.up.cfo_hz": 1500}
    assert verdict(run(cell().with_values(strong)), "sensing").sinr_loss_db < 1e-3
    always = cell(carrier={"tdd": None}).with_values(strong)
    assert verdict(run(always), "sensing").sinr_loss_db > 20


@pytest.mark.parametrize("tdd", [TDD["tdd"], {"pattern": "DDDDDDDSUU", "special": [6, 4, 4]}])
@pytest.mark.parametrize("sensing", [{}, {"waveform": "prs"}, {"symbols": [12, 13]}])
def test_the_replicas_of_the_gaps_are_no_targets(tdd, sensing):
    targets = [{"range_m": 100, "velocity_mps": 9}, {"range_m": 200, "velocity_mps": [-15, -5]}]
    settings = {"snr_db": 25, "max_speed_mps": 20, "detection": {"false_alarm_rate": 1e-7}}
    case = radar(
        targets, TDD | {"tdd": tdd, "num_symbols": 280}, 8, num_prb=8, **settings | sensing
    )
    results = run(case)
    assert results.value("sensing", "detection_probability") == 1
    assert results.value("sensing", "false_alarms_per_dwell") == 0


def test_users_with_slots_of_their_own_share_the_prbs():
    users = [user(name="a", slots=[0, 2]), user(name="b", slots=[1], num_prb=20, start_prb=0)]
    case = both({"slots": [3]}, {"num_symbols": 56}, 8, {"users": users})
    results, whole = run(case), run(link(8)).value("u", "throughput_bps")
    assert results.value("a", "throughput_bps") == pytest.approx(whole / 2)
    assert results.value("b", "throughput_bps") == pytest.approx(whole / 4)


@pytest.mark.parametrize("fields", [{}, {"csi": "perfect"}, {"harq": {"max_transmissions": 2}}])
def test_a_partial_load_scales_the_throughput_and_not_the_bler(fields):
    top = {"sweep": {"users.u.load": [1, 0.3, 0]}}
    results = run(link(640, top=top, num_prb=2, snr_db=4, **fields))
    bler, throughput = (results.select("u", name) for name in ("bler", "throughput_bps"))
    assert bler.ci_low[1] < bler.value[0] < bler.ci_high[1] and np.isnan(bler.value[2])
    assert throughput.ci_low[1] < 0.3 * throughput.value[0] < throughput.ci_high[1]
    widths = bler.ci_high - bler.ci_low
    assert throughput.value[2] == 0 and widths[1] / widths[0] == pytest.approx(0.3**-0.5, 0.15)


def test_idle_trials_do_not_dilute_the_harm():
    top = {"sweep": {"users.u.load": [1, 0.2]}}
    case = both({"power_offset_db": 45}, trials=200, top=top, num_prb=2, cfo_hz=1500)
    rows = verdict(run(case), "u")
    assert (
        rows.ci_low.min() > 0.7
        and np.ptp(rows.sinr_loss_db) < 0.2
        and np.ptp(rows.leakage_db) < 0.2
    )


@pytest.mark.parametrize("receiver", [{}, {"receiver": "classic"}, {"remove_zero_doppler": True}])
@pytest.mark.parametrize("station", [{}, {"array": {"columns": 2}}])
def test_a_radar_that_has_only_the_data_is_blind_in_an_idle_slot(receiver, station):
    sensing = {"num_prb": 0, "own_data": "use", "snr_db": 0, "detection": {}} | receiver
    top = {"sweep": {"users.u.load": [1, 0.4, 0]}, "station": station}
    results = run(both(sensing, trials=128, top=top, num_prb=4))
    full, partial, idle = results.select("sensing", "detection_probability").value
    assert (full, idle) == (1, 0)
    assert_rate(partial, 128, 0.4)
    assert results.select("sensing", "false_alarms_per_dwell").value.max() < 0.2
    assert results.select("sensing", "range_crb_m").value.notna().all()


def test_a_guard_symbol_takes_the_late_echo_of_the_data_and_costs_its_share():
    sensing = {"num_prb": 20, "symbols": [13], "remove_zero_doppler": True, "max_speed_mps": 10}
    sensing |= {"targets": [{"range_m": 100, "velocity_mps": 8}], "snr_db": 0}
    sensing |= {"clutter": [{"range_m": 600, "rcs_m2": 1e7}]}
    top = {"sweep": {"sensing.guard_symbols": [0, 1]}}
    results = run(both(sensing, {"num_symbols": 56}, 8, top, share_chirp_band=True))
    without, guarded = verdict(results, "sensing").sinr_loss_db
    assert without > 15 and guarded < 1e-3
    shares = results.select("sensing", "resource_share_option1").value
    assert list(shares) == pytest.approx([1 / 14, 2 / 14])
    full, less = results.select("u", "throughput_bps").value
    assert less / full == pytest.approx(10 / 11, abs=0.02)


@pytest.mark.parametrize(
    ("sensing", "load", "expected"),
    [
        ({"guard_prb": 1}, 1, (5 / 8, 5 / 8)),
        ({"own_data": "use"}, 0.5, (6 / 8, 4 / 8)),
        ({"own_data": "use", "num_prb": 0}, 1, (1, 0)),
    ],
)
def test_both_shares_of_the_resources(sensing, load, expected):
    assert resource_shares(set_up(cell(sensing, load=load))) == pytest.approx(
        np.multiply(expected, 52 / 70)
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sensing.slots": [0, 4]}, "sensing.slots: in slot 4, sensing would fall on uplink"),
        ({"sensing.slots": [3], "sensing.symbols": [13]}, "in slot 3"),
        ({"carrier.tdd.pattern": "U"}, "downlink symbols only"),
        ({"carrier.tdd.pattern": "DD"}, "users.1.direction: the trial has no uplink symbol"),
        ({"users.u.slots": [4]}, r"no downlink symbol; choose among \[0, 1, 2, 3\]"),
        ({"users.u.slots": [5]}, "beyond the trial"),
        ({"carrier.tdd": {"pattern": "DS", "special": [12, 1, 1]}}, "room for DMRS"),
        ({"carrier.tdd.special": [10, 2, 1]}, "has 13 symbols"),
        ({"carrier.tdd.pattern": "DDFU"}, "no pattern"),
        ({"carrier.tdd": None, "sensing.guard_symbols": 1}, "fills every symbol"),
    ],
)
def test_impossible_timing_is_refused_with_the_fix(changes, words):
    with pytest.raises(nrisac.ScenarioError, match=words):
        set_up(cell().with_values(changes))


def test_a_trial_is_one_period_unless_it_is_given():
    assert cell().carrier.num_symbols == 70 and "num_symbols" not in cell().to_dict()["carrier"]
    assert cell(carrier={"cp_length": "extended", "tdd": "dsu"}).carrier.num_symbols == 36
    assert warned(cell(carrier={"num_symbols": 84}), "no whole number of TDD periods")
