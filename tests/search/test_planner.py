import pytest

import nrisac
from nrisac.search.gate import hardest_places
from nrisac.setup.point import set_up
from tests.helpers import both, cli, link, radar, run, user

TARGET = {"range_m": 100, "velocity_mps": 20}
STRONG_TARGETS = [{"range_m": 250, "velocity_mps": v, "relative_power_db": 30} for v in (-130, 130)]


def wanting(requirements, sensing=(), top=(), **fields):
    top = {"requirements": {"guard_prb": [0, 2], "power_offset_db": [0, 6]} | requirements} | dict(
        top
    )
    return both(
        {"targets": [TARGET], "estimator": "refined"} | dict(sensing), trials=256, top=top, **fields
    )


def plan(case):
    return nrisac.plan(case, workers=1)


def test_resolution_sets_the_width_and_the_dwell():
    found = plan(
        wanting({"range_resolution_m": 70, "velocity_resolution_mps": 25, "max_speed_mps": 900})
    )
    sensing = found.scenario.sensing
    assert (sensing.num_prb, sensing.guard_prb, sensing.power_offset_db) == (6, 0, 0)
    assert (found.scenario.users[0].num_prb, found.scenario.carrier.num_symbols) == (14, 28)
    assert sensing.chirp_rate in nrisac.valid_chirp_rates(72)
    assert found.scenario.seed != 1 and all(finding.met for finding in found.findings)


def test_no_allocation_with_more_throughput_meets_the_accuracy():
    found = plan(wanting({"range_accuracy_m": 2.2, "max_range_m": 200}, {"snr_db": 0}))
    assert found.scenario.sensing.snr_db == pytest.approx(-12.04, abs=0.01)
    width = found.scenario.sensing.num_prb
    top = {"sweep": {"sensing.num_prb": list(range(1, width + 1))}}
    brute = run(
        radar([TARGET | {"range_m": 200}], trials=512, snr_db=-12.04 + 6, max_range_m=200, top=top)
    )
    rmse = brute.select("sensing", "range_rmse_m").value
    assert rmse.iloc[-1] < 2.2 < rmse.iloc[:-1].min()
    assert found.layouts_pruned > 0 and found.simulations < 8


def test_a_guard_is_bought_when_a_user_needs_it():
    requirements = {"range_resolution_m": 70, "power_offset_db": [30], "guard_prb": [0, 3]}
    found = plan(wanting(requirements, snr_db=4.5, cfo_hz=1500))
    assert (found.scenario.sensing.num_prb, found.scenario.sensing.guard_prb) == (6, 3)


def test_free_slots_are_traded_against_detection():
    users = [user(), user(name="between", share_chirp_band=True)]
    requirements = {
        "detection_probability": 0.9,
        "range_resolution_m": 70,
        "power_offset_db": [0],
        "guard_prb": [0],
    }
    case = wanting(requirements, {"snr_db": -16}, {"users": users}).with_values(
        {"carrier.num_symbols": 56, "sensing.slots": [0]}
    )
    found = plan(case)
    assert found.results.select("sensing", "detection_probability").ci_low[0] >= 0.9
    assert found.results.value("between", "throughput_bps") > 0


@pytest.mark.parametrize(
    ("requirements", "fields", "binding"),
    [
        ({"range_resolution_m": 5}, {}, "range_resolution_m"),
        ({"max_range_m": 9000}, {}, "max_range_m"),
        ({"max_speed_mps": 9000}, {}, "max_speed_mps"),
        ({"range_resolution_m": 70, "velocity_accuracy_mps": 0.01}, {}, "velocity_accuracy_mps"),
        ({"detection_probability": 0.9}, {"sensing": {"snr_db": -40}}, "detection_probability"),
        ({"range_resolution_m": 30}, {"snr_db": 0}, "bler.u"),
        ({"max_range_m": 3000}, {}, "max_range_m"),
        ({"range_resolution_m": 40}, {"rate_demand_bps": 6e6}, "rate_demand_bps.u"),
        (
            {"detection_probability": 0.6},
            {"sensing": {"snr_db": -40, "targets": [TARGET, *STRONG_TARGETS]}},
            "detection_probability",
        ),
    ],
)
def test_the_binding_requirement_is_named(requirements, fields, binding):
    with pytest.raises(nrisac.NoPlanError, match=f": {binding} binds"):
        plan(wanting(requirements, **fields))


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (both(), "nothing to plan"),
        (wanting({"bler": {"v": 0.1}}), "no such user"),
        (wanting({"bler": 1e-4}), "too few"),
    ],
)
def test_refusals(case, message):
    with pytest.raises(nrisac.ScenarioError, match=message):
        plan(case)


def test_the_command_writes_a_scenario_that_runs(tmp_path):
    requirements = {"range_resolution_m": 50, "range_accuracy_m": 5}
    nrisac.save_scenario(
        radar([TARGET], trials=200, top={"requirements": requirements}), tmp_path / "case.yaml"
    )
    assert cli("plan", "case.yaml", cwd=tmp_path).returncode == 0
    assert run(tmp_path / "case.planned.yaml").value("sensing", "range_rmse_m") < 5
    assert cli("plan", "case.yaml", cwd=tmp_path).returncode == 2
    failed = cli(
        "plan",
        "case.yaml",
        "--out",
        "b.yaml",
        "--set",
        "requirements.range_resolution_m=1",
        cwd=tmp_path,
    )
    assert failed.returncode == 1 and "range_resolution_m binds" in failed.stdout


def test_select_mcs_finds_the_highest_that_meets_the_target():
    case = link(snr_db=9, num_prb=4)
    chosen = nrisac.select_mcs(case, 0.1, workers=1).users[0].mcs
    at, above = (
        run(case.with_values({"users.0.mcs": mcs})).select("u", "bler").ci_high[0]
        for mcs in (chosen, chosen + 1)
    )
    assert at <= 0.1 < above
    with pytest.raises(nrisac.ScenarioError, match="even MCS 0"):
        nrisac.select_mcs(link(snr_db=-20, num_prb=4), workers=1)


BUDGET = {"transmit_power_dbm": 30, "transmit_gain_dbi": 5, "receive_gain_dbi": 5}
GATE = {"max_range_m": 250, "max_speed_mps": 43, "guard_prb": [0]}


def for_gate(requirements, trials=400, top=(), **sensing):
    top = {"link_budget": BUDGET, "requirements": GATE | requirements} | dict(top)
    return radar([TARGET], trials=trials, top=top, **{"num_prb": 4, "snr_db": None} | sensing)


def over_the_gate(found, metric, trials):
    sweep = {
        "sensing.targets.0.range_m": [170, 190, 210, 230, 250],
        "sensing.targets.0.velocity_mps": [-43, -21.4, 0, 11, 21.4, 32],
    }
    case = found.scenario.with_values({"sweep": sweep, "stop.max_trials": trials, "seed": 77})
    return run(case).select("sensing", metric)


@pytest.mark.parametrize("sensing", [{}, {"snr_db": -4}])
def test_detection_holds_throughout_the_gate(sensing):
    asked = {"detection_probability": 0.9, "range_resolution_m": 90}
    top = {"users": [user(snr_db=None, path_loss_db=110)]}
    found = plan(for_gate(asked, top=top, **sensing))
    assert over_the_gate(found, "detection_probability", 128).ci_high.min() > 0.9
    worst = next(f.value for f in found.findings if f.requirement == "detection_probability")
    assert 0.9 <= worst <= found.results.select("sensing", "detection_probability").ci_low[0]


def test_a_cell_centred_on_the_corner_gives_peak_no_accuracy():
    asked = {"range_accuracy_m": 2, "max_range_m": 208}
    with pytest.raises(nrisac.NoPlanError, match="range_accuracy_m binds"):
        plan(for_gate(asked, estimator="peak", snr_db=30))


def test_unseen_wrong_peaks_stop_an_rmse_but_not_a_percentile():
    fading = {"sensing.targets.0.rcs_model": "swerling1", "sensing.targets.0.range_m": 250}
    powers = {"power_offset_db": [0, 3, 6]}
    case = for_gate(powers, 1000, snr_db=8).with_values(fading | {"carrier.num_prb": 12})
    with pytest.raises(nrisac.NoPlanError, match=r"range_accuracy_m binds.*percentile"):
        plan(case.with_values({"requirements.range_accuracy_m": 2}))
    limits = {"requirements.range_error_p90_m": 2, "requirements.velocity_error_p90_mps": 1}
    found = plan(case.with_values(limits))
    assert over_the_gate(found, "range_error_p90_m", 256).ci_low.max() < 2
    assert {"range_error_p90_m", "velocity_error_p90_mps"} < {f.requirement for f in found.findings}


def test_a_blind_speed_inside_the_gate_is_not_planned_for():
    asked = {"detection_probability": 0.9, "max_speed_mps": 400, "range_resolution_m": 90}
    found = plan(for_gate(asked, 200, snr_db=20, remove_zero_doppler=True))
    assert found.scenario.sensing.symbol_step == 1 and "holds from 21.4 m/s" in found.warnings[-1]
    sparse = set_up(found.scenario.with_values({"sensing.symbol_step": 2}))
    speeds = [
        p.sensing.targets[0].velocity_mps
        for p in hardest_places(sparse, sparse.sensing, found.scenario.requirements)
    ]
    assert pytest.approx(299.8, abs=0.1) in speeds


def test_a_guard_is_bought_when_it_delivers_more_though_it_schedules_less():
    asked = {"range_resolution_m": 70, "power_offset_db": [30], "guard_prb": [0, 3], "bler": 0.9}
    case = wanting(asked, snr_db=4.3, cfo_hz=1500)
    found, without = plan(case), plan(case.with_values({"requirements.guard_prb": [0]}))
    assert found.scenario.sensing.guard_prb == 3 and found.scheduled_bps < without.scheduled_bps
    assert found.delivered_bps == found.results.value("u", "throughput_bps") > without.delivered_bps


@pytest.mark.parametrize("bler", [0.1, 0.7])
def test_the_chosen_mcs_delivers_the_most_that_the_bler_allows(bler):
    asked = {"range_resolution_m": 30, "guard_prb": [0], "power_offset_db": [0], "bler": bler}
    found = plan(
        wanting(asked | {"choose_mcs": True}, mcs=0, snr_db=12, channel={"model": "TDL-C"})
    )
    every = run(found.scenario.with_values({"sweep": {"users.u.mcs": list(range(2, 22))}}))
    allowed = every.select("u", "bler").ci_high <= bler
    rates = every.select("u", "throughput_bps")[allowed].set_index("users.u.mcs")
    # The planner chose on another seed, so a tie in throughput or at the limit may fall either way.
    chosen, best = found.scenario.users[0].mcs, rates.value.idxmax()
    assert abs(chosen - best) <= 1 or rates.ci_high[chosen] >= rates.ci_low[best]
    assert found.simulations < 30


def test_a_search_cut_short_says_so():
    asked = {"range_resolution_m": 70, "bler": 0.5, "choose_mcs": True}
    case = wanting(asked, snr_db=12, cfo_hz=3000).with_values(
        {"requirements.power_offset_db": [30]}
    )
    with pytest.raises(nrisac.NoPlanError, match="stopped after 2 simulations"):
        nrisac.plan(case, workers=1, max_simulations=2)


def test_the_command_shows_the_plans_warnings(tmp_path):
    asked = {"range_resolution_m": 70, "max_range_m": 400, "power_offset_db": [0]}
    nrisac.save_scenario(
        radar([TARGET], trials=2, top={"requirements": asked}), tmp_path / "case.yaml"
    )
    planned, checked = (
        [line for line in cli(*command, cwd=tmp_path).stdout.splitlines() if "warning" in line]
        for command in (("plan", "case.yaml", "--choose-mcs"), ("check", "case.planned.yaml"))
    )
    assert planned == checked and "beyond the CP" in planned[0]


def test_a_receding_target_leaks_more_and_is_planned_for():
    asked = {"range_error_p90_m": 0.2, "max_range_m": 200, "max_speed_mps": 120, "guard_prb": [0]}
    sensing = {"num_prb": 4, "snr_db": 40, "targets": [{"range_m": 200}]}
    found = plan(both(sensing, {"num_prb": 8, "fft_size": 128}, 400, {"requirements": asked}))
    receding = found.scenario.with_values({"sensing.targets.0.velocity_mps": -120, "seed": 77})
    assert (
        found.results.value("sensing", "range_error_p90_m")
        < run(receding).value("sensing", "range_error_p90_m")
        < 0.2
    )


def test_a_near_target_must_leave_the_uplink_alone():
    uplink = {"users": [user(direction="uplink", snr_db=8)]}
    case = for_gate({"range_resolution_m": 110, "power_offset_db": [0]}, 64, uplink)
    assert "holds from 25 m outward" in plan(case.with_values({"users.u.snr_db": 12})).warnings[-1]
    with pytest.raises(nrisac.NoPlanError, match="bler.u binds"):
        nrisac.plan(case.with_values({"requirements.min_range_m": 2}), workers=1, max_simulations=6)


def test_a_plain_mapping_is_taken_for_a_scenario():
    fields = {"carrier": {"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": 4}}
    for search, words in ((nrisac.plan, "nothing to plan for"), (nrisac.select_mcs, "needs users")):
        with pytest.raises(nrisac.ScenarioError, match=words):
            search(fields)


def test_sensing_with_the_data_needs_no_band():
    requirements = {
        "range_resolution_m": 25,
        "range_accuracy_m": 0.5,
        "power_offset_db": [0, 30],
    }
    found = plan(wanting(requirements, {"own_data": "use", "snr_db": 0}))
    assert found.scenario.sensing.num_prb == 0 and all(each.met for each in found.findings)


def test_symbols_of_its_own_give_a_fine_resolution_most_cheaply():
    layouts = {"range_resolution_m": 22, "layouts": ["band", "symbols"]}
    chosen = plan(wanting(layouts)).scenario
    assert (chosen.sensing.num_prb, chosen.sensing.symbols) == (chosen.carrier.num_prb, (13,))
    with_data = plan(wanting(layouts | {"layouts": ["band", "symbols", "data"]})).scenario.sensing
    assert (with_data.num_prb, with_data.own_data) == (0, "use")


def test_under_tdd_a_guard_symbol_is_bought_against_a_late_echo():
    sensing = {"clutter": [{"range_m": 600, "rcs_m2": 1e10}], "remove_zero_doppler": True}
    requirements = {"range_resolution_m": 22, "detection_probability": 0.9, "max_speed_mps": 15}
    case = wanting(requirements | {"power_offset_db": [0]}, sensing | {"snr_db": -5})
    chosen = plan(case.with_values({"carrier.tdd": "DDDSU", "stop.max_trials": 64})).scenario
    assert chosen.sensing.guard_symbols == 1 and chosen.users[0].share_chirp_band


def test_the_dwell_is_lengthened_for_the_uplink_at_its_end():
    case = wanting({"range_resolution_m": 100, "velocity_resolution_mps": 4.5, "max_speed_mps": 15})
    assert all(each.met for each in plan(case.with_values({"carrier.tdd": "DDDSU"})).findings)
