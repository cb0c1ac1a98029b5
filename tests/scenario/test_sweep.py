import numpy as np
import pytest
from matplotlib.figure import Figure

import nrisac
from nrisac import ScenarioError, plot
from nrisac.scenario.sweep import expand
from tests.helpers import link, radar, run, scenario, user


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


JOINT = {"sensing.power_offset_db, sensing.snr_db": [[0, -10], [20, -30]], "seed": [1, 2]}


def test_keys_vary_together_and_keep_their_own_columns(tmp_path):
    results = run(radar(trials=2, top={"sweep": JOINT}), tmp_path)
    rows = results.select("sensing", "snr_db")
    assert rows[results.swept_keys].to_numpy().tolist() == [
        [0, -10, 1],
        [0, -10, 2],
        [20, -30, 1],
        [20, -30, 2],
    ]
    assert set(rows.value) == {-10}
    axes = plot.metric(results, "sensing", "range_rmse_m", Figure().subplots())
    assert [len(bars[0].get_xdata()) for bars in axes.containers] == [2, 2]


def test_a_change_to_one_of_them_leaves_the_other_varying():
    case = radar(top={"sweep": JOINT}).with_values({"sensing.snr_db": 5})
    assert case.sweep == {"sensing.power_offset_db": [0, 20], "seed": [1, 2]}


def test_a_comma_in_a_name_joins_nothing():
    case = link(name="a, b", top={"sweep": {"users.a, b.snr_db, seed": [[1, 2]]}})
    assert expand(case)[0].swept == {"users.a, b.snr_db": 1, "seed": 2}


@pytest.mark.parametrize("rows", [[1, 2], [[1, 2], [3]], {"start": 0, "stop": 1, "step": 1}])
def test_keys_that_vary_together_need_whole_rows(rows):
    with pytest.raises(nrisac.ScenarioError, match="is not a row of 2 values"):
        expand(radar(top={"sweep": {"seed, sensing.snr_db": rows}}))
