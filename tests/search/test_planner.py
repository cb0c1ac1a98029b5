import pytest

import nrisac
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
