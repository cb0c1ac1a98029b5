"""3GPP's metrics, and what a scene in space gives besides."""

import numpy as np
import pytest

import nrisac
from nrisac.sensing.matching import associated
from tests.helpers import ROOT, array_radar, assert_rate, run

SQUARE = {"rows": 4, "columns": 4}


def test_association_is_one_to_one_and_pairs_as_many_as_it_can():
    truth, found = np.outer([0, 20, 200], [1, 0, 0]), np.outer([11, 38, 90], [1, 0, 0])
    assert [list(each) for each in associated(truth, found, 22.6)] == [[0, 1], [0, 1]]


def test_3gpps_metrics_count_what_they_say():
    """A strong target, one too weak to see, and a clutter point that is no target."""
    seen = {"range_m": 100, "velocity_mps": 20, "azimuth_deg": 0}
    weak = {"range_m": 200, "velocity_mps": -20, "relative_power_db": -60}
    case = array_radar(
        SQUARE, [seen, weak], snr_db=-5, trials=96, detection={"false_alarm_rate": 1e-9}
    )
    clean = run(case)
    cluttered = run(case.with_values({"sensing.clutter": [{"range_m": 120, "azimuth_deg": 40}]}))
    names = ("missed_detection_rate", "false_alarm_type1", "false_alarm_type2")
    assert [clean.value("sensing", name) for name in names] == [0.5, 0, 0]
    assert [cluttered.value("sensing", name) for name in names] == [0.5, 1, 0.5]
    deviation_m = 100 * np.radians(clean.value("sensing", "target0_elevation_crb_deg"))
    found = clean.value("sensing", "vertical_error_p90_m")
    assert found == pytest.approx(1.645 * deviation_m, rel=0.3)


def test_type_1_is_the_share_of_empty_drops_with_a_detection():
    target = {"range_m": 100, "velocity_mps": 20}
    case = array_radar({"columns": 4}, [target], trials=192, detection={"false_alarm_rate": 7e-4})
    found = run(case)
    alarms = 7e-4 * found.points[0].setup.sensing.radar.num_cells
    assert_rate(found.value("sensing", "false_alarm_type1"), 192, 1 - np.exp(-alarms))


@pytest.mark.rendered
def test_a_drop_in_uma_is_reported_and_reopens(tmp_path):
    case = nrisac.load_scenario(ROOT / "scenarios/drones.yaml", {"stop.max_trials": 6})
    found = run(case, tmp_path)
    assert found.value("sensing", "missed_detection_rate") < 0.6
    assert {"range_angle_map", "plan_view"} <= {each.stem for each in tmp_path.glob("figures/*")}
    assert nrisac.load_results(tmp_path).metrics.equals(found.metrics)


def test_a_data_set_holds_the_ports_with_their_phases():
    place = {"position_m": [100, 50, 20], "velocity_vector_mps": [-10, 0, 0]}
    (batch,) = nrisac.dataset(array_radar({"columns": 4}, [place], snr_db=30), 2)
    distance = np.linalg.norm(place["position_m"])
    turn = np.vdot(batch.received[:, :-1], batch.received[:, 1:])
    assert np.angle(turn) == pytest.approx(np.pi * 50 / distance, abs=1e-3)
    assert np.mean(abs(batch.received) ** 2) == pytest.approx(1001, rel=0.02)
    assert batch.truth.velocity_mps == pytest.approx(1000 / distance)
    assert batch.truth.azimuth_deg == pytest.approx(np.degrees(np.arctan(0.5)))


def test_a_data_sets_labels_have_the_drawn_level():
    place = {"range_m": 100, "azimuth_deg": 20, "rcs_model": "swerling1"}
    case = array_radar({"columns": 4}, [place], snr_db=50, beam={"azimuth_deg": [-10, 20]})
    (batch,) = nrisac.dataset(case, 8)
    level_db = 10 * np.log10(np.mean(abs(batch.received) ** 2, axis=(1, 2, 3)))
    assert batch.truth.snr_db[:, 0] == pytest.approx(level_db, abs=0.05) and np.ptp(level_db) > 5
