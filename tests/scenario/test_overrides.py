import pytest

import nrisac
from nrisac.cli import _load
from nrisac.scenario.sweep import expand
from nrisac.scenario.user_keys import Channel
from tests.helpers import radar, run, scenario, user

MODELS = {"users.car.channel": [{"model": "TDL-A"}, {"model": "TDL-C", "speed_mps": 5}]}
SPEEDS = {"users.car.channel.speed_mps": [1, 2]}


def swept(sweep):
    car = user(name="car", mcs=16, snr_db=25, channel={"model": "TDL-A"})
    return scenario(users=[car, user(name="bus")], sweep=sweep)


@pytest.fixture(params=["with_values", "file"])
def change(request, tmp_path):
    def through_a_file(case, changes):
        nrisac.save_scenario(case, tmp_path / "case.yaml")
        return nrisac.load_scenario(tmp_path / "case.yaml", changes)

    return through_a_file if request.param == "file" else nrisac.Scenario.with_values


def channels(case):
    users = [point.scenario.users[0] for point in expand(case)]
    return [(each.channel.model, each.channel.speed_mps) for each in users]


@pytest.mark.parametrize(
    ("sweep", "changes", "expected"),
    [
        (MODELS, {"users.car.channel.speed_mps": 100}, [("TDL-A", 100), ("TDL-C", 100)]),
        (MODELS, {"users.*.channel.speed_mps": 100}, [("TDL-A", 100), ("TDL-C", 100)]),
        (MODELS, {"users.0.channel": {"model": "TDL-B"}}, [("TDL-B", 0)]),
        (SPEEDS, {"users.0.channel.speed_mps": 9}, [("TDL-A", 9)]),
        (SPEEDS, {"users.0.channel": {"model": "TDL-B", "speed_mps": 9}}, [("TDL-B", 9)]),
        (SPEEDS, {"users.0.channel": {"model": "TDL-B"}}, [("TDL-B", 1), ("TDL-B", 2)]),
        (SPEEDS, {"users.0.channel": Channel(model="TDL-B", speed_mps=0)}, [("TDL-B", 0)]),
        (
            {"users.bus.channel.speed_mps": [1, 2]},
            {"users": [user(name="bus", channel={"speed_mps": 9})]},
            [("AWGN", 9)],
        ),
        (
            {"users.*.channel.speed_mps": [1]},
            {"users.0.channel.speed_mps": 9, "sweep": {}},
            [("TDL-A", 9)],
        ),
        ({}, {"users.0.channel.speed_mps": 9, "sweep": MODELS}, [("TDL-A", 9), ("TDL-C", 5)]),
        ({}, {"sweep": MODELS, "users.0.channel.speed_mps": 9}, [("TDL-A", 9), ("TDL-C", 9)]),
        (
            {},
            {"sweep": SPEEDS, "users.0.channel": {"model": "TDL-B", "speed_mps": 0}},
            [("TDL-B", 1), ("TDL-B", 2)],
        ),
    ],
)
def test_a_sweep_never_hides_a_change(change, sweep, changes, expected):
    assert channels(change(swept(sweep), changes)) == expected


def test_a_user_is_found_by_name_in_each_swept_list(change):
    car, bus = user(name="car"), user(name="bus")
    case = change(swept({"users": [[car, bus], [bus, car]]}), {"users.car.mcs": 3})
    assert [[u.mcs for u in p.scenario.users] for p in expand(case)] == [[3, 10], [10, 3]]


def test_a_removed_section_stays_removed(change):
    sweep = {"sensing.detection.false_alarm_rate": [1e-3, 1e-4]}
    case = change(radar(detection={}, top={"sweep": sweep}), {"sensing.detection": None})
    assert [point.scenario.sensing.detection for point in expand(case)] == [None]


@pytest.mark.parametrize(
    ("sweep", "key"),
    [
        ({"users.*.snr_db": [1, 2]}, "users.car.snr_db"),
        ({"users.*.channel": [{"model": "TDL-A"}]}, "users.car.channel.speed_mps"),
        ({"users": [[user(name="bus")]]}, "users.car.snr_db"),
        ({"impairments.amplifier": [None, {"backoff_db": 3}]}, "impairments.amplifier.backoff_db"),
    ],
)
def test_a_change_that_cannot_reach_every_point_is_refused(change, sweep, key):
    with pytest.raises(nrisac.ScenarioError, match="also sets this"):
        change(swept(sweep), {key: 7})


def test_a_repeated_flag_acts_at_its_last_place(tmp_path):
    nrisac.save_scenario(swept({}), tmp_path / "case.yaml")
    speed = "users.car.channel.speed_mps"
    flags = [f"{speed}=1", "users.car.channel={model: TDL-C}", f"{speed}=2"]
    assert channels(_load(tmp_path / "case.yaml", None, flags)) == [("TDL-C", 2)]


def test_the_changed_speed_reaches_the_trials():
    results = run(swept(MODELS).with_values({"users.car.channel.speed_mps": 100}))
    assert results.select("car", "bler").value.min() > 0.9
