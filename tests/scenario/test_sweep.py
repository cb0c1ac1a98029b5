import numpy as np
import pytest

from nrisac import ScenarioError
from nrisac.scenario.sweep import expand
from tests.helpers import scenario, user


def points(sweep):
    return expand(scenario(users=[user(name="car"), user(name="bus")], sweep=sweep))


def test_product_of_positions_names_and_wildcards():
    found = points(
        {
            "users.*.snr_db": np.array([1, 2]),
            "users.bus.mcs": range(3),
            "users.0.channel.model": ["tdl_a"],
        }
    )
    assert len(found) == 6
    assert found[4].swept == {
        "users.*.snr_db": 2,
        "users.bus.mcs": 1,
        "users.0.channel.model": "TDL-A",
    }
    assert [(u.snr_db, u.mcs, u.channel.model) for u in found[4].scenario.users] == [
        (2, 10, "TDL-A"),
        (2, 1, "AWGN"),
    ]


@pytest.mark.parametrize(
    ("start", "stop", "step", "expected"),
    [
        (0, 0.3, 0.1, [0, 0.1, 0.2, 0.3]),
        (3, 1, -1, [3, 2, 1]),
        (0, 5, 2, [0, 2, 4]),
        ("1", "1", "1", [1]),
    ],
)
def test_ranges_include_their_stop(start, stop, step, expected):
    found = points({"users.0.snr_db": {"start": start, "stop": stop, "step": step}})
    assert [point.swept["users.0.snr_db"] for point in found] == expected


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"users.0.mcs": []}, "give a list"),
        ({"users.0.mcs": {"start": 0, "stop": 5, "step": -1}}, "never reaches"),
        ({"users.0.mcs": [1], "users.*.mcs": [2]}, "sweeps the same value"),
        ({"users.2.mcs": [1]}, "0 to 1, car, bus"),
        ({"users.0.mcs.x": [1]}, "single value"),
        ({"users.0.name": ["a"]}, "cannot be swept"),
    ],
)
def test_refusals(sweep, message):
    with pytest.raises(ScenarioError, match=message):
        points(sweep)


def test_a_points_identity_ignores_spelling_and_stopping():
    first = expand(scenario(users=[user(snr_db=0)]))[0]
    second = expand(scenario(trials=9, name="other", users=[user(snr_db="-0.0", mcs_table=1)]))[0]
    assert first.digest == second.digest != expand(scenario(users=[user(snr_db=0.1)]))[0].digest
