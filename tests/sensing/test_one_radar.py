"""One antenna is the array of one port, and the receiver holds where a plain one would not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import nrisac
from nrisac.campaign.runner import plan_points
from nrisac.report.summary import caution_lines
from nrisac.sensing.maps.adaptive import whitening
from nrisac.sensing.maps.beams import beam_weights
from nrisac.setup.point import set_up
from nrisac.setup.radar.radar import Sent
from tests.helpers import (
    array_radar,
    assert_rate,
    both,
    cli,
    gaussian,
    radar,
    run,
    scenario,
    verdict,
    warned,
)

ROW = {"columns": 8}
MACRO = {"transmit_power_dbm": 46, "transmit_gain_dbi": 15, "receive_gain_dbi": 15}
DRONE_PANEL = {
    "rows": 8,
    "columns": 4,
    "port_rows": 4,
    "row_spacing_wavelengths": 0.8,
    "element": "38.901",
}


def sensed(results, metric, arm="joint"):
    return results.select("sensing", metric, arm).value.tolist()


def macro(symbols, sensing, trials=16, **top):
    carrier = {"frequency_hz": 4e9, "num_prb": 24, "fft_size": 512, "num_symbols": symbols}
    sensing = {"num_prb": 24, "remove_zero_doppler": True, "max_range_m": 300} | sensing
    sensing.setdefault("detection", {"false_alarm_rate": 1e-6})
    return scenario(
        carrier, trials, station={"array": ROW}, link_budget=MACRO, sensing=sensing, **top
    )


@pytest.mark.parametrize(
    "keys", [{}, {"slots": [0, 7]}, {"waveform": "qam", "own_data": "use"}], ids=str
)
def test_a_position_is_a_range_and_one_port_is_one_antenna(keys):
    others = [{"range_m": [120, 140], "velocity_mps": -40}, {"range_m": 160, "velocity_mps": -40}]
    keys = {"snr_db": 30, "detection": {"false_alarm_rate": 1e-6}} | keys
    carrier = {"num_symbols": 112 if "slots" in keys else 14}
    by_range, by_position, by_port = (
        run(radar([first | {"velocity_mps": -40}, *others], carrier, 8, top, **keys))
        .metrics.set_index("metric")
        .value
        for first, top in (
            ({"range_m": 100}, {}),
            ({"position_m": [60, 80, 0]}, {}),
            ({"range_m": 100}, {"station": {"array": {}}}),
        )
    )
    np.testing.assert_allclose(by_position[by_range.index], by_range, rtol=1e-3)
    measured = [name for name in by_range.index if "crb" not in name]
    np.testing.assert_allclose(by_port[measured], by_range[measured], rtol=1e-3)


def test_a_plug_in_gets_the_ports_and_may_give_angles(own_registry):
    azimuths = np.linspace(-60, 60, 241)

    @nrisac.register_estimator("beam_scan")
    def beam_scan(dwell, angles=True):
        beams = np.tensordot(dwell.steering(azimuths, 0).conj(), dwell.received, 1)
        power, ranges_m, velocities_mps = dwell.map(4)
        row, column = np.unravel_index(power.argmax(), power.shape)
        found = ranges_m[column], velocities_mps[row]
        return (
            (*found, azimuths[(abs(beams) ** 2).sum(axis=(1, 2)).argmax()] + 1) if angles else found
        )

    target = {"range_m": 100, "velocity_mps": 20, "azimuth_deg": 23.5}
    top = {"sweep": {"sensing.options.beam_scan.angles": [True, False]}}
    results = run(array_radar(ROW, [target], top, estimator="beam_scan", snr_db=10, trials=32))
    own, estimated = sensed(results, "azimuth_rmse_deg")
    assert own == pytest.approx(1) and estimated < 1.5 * sensed(results, "azimuth_crb_deg")[1]


def test_under_use_a_users_beam_lights_the_scene():
    target = {"range_m": 130, "velocity_mps": 50, "azimuth_deg": 30}
    top = {"station": {"array": ROW}, "sweep": {"users.0.azimuth_deg": [30, 0]}}
    results = run(both({"targets": [target], "own_data": "use", "snr_db": 0}, top=top, trials=96))
    bounds, alone = sensed(results, "range_crb_m"), sensed(results, "range_crb_m", "alone")
    # Beside a wide band of equal width, a beam has eight times its energy, or a null.
    assert np.divide(alone, bounds) == pytest.approx([3, 1], rel=0.03)
    low, high = np.sqrt(np.array(stats.chi2.interval(0.999, 96)) / 96)
    assert all(low < ratio < high for ratio in np.divide(sensed(results, "range_rmse_m"), bounds))


def test_an_uplink_user_arrives_from_its_direction():
    top = {"station": {"array": ROW}}
    case = both({"targets": []}, top=top, direction="uplink", azimuth_deg=30, snr_db=20)
    ports = nrisac.capture(case, noise=False).station
    assert np.angle(np.vdot(ports[:-1], ports[1:])) == pytest.approx(np.pi / 2)
    # The beam's eight ports add up to the user's SNR, on 120 of 256 bins.
    assert (abs(ports) ** 2).sum(axis=0).mean() == pytest.approx(100 * 120 / 256, rel=0.05)


def test_interference_from_one_direction_leaves_the_others_clear():
    sensing = {
        "symbols": [13],
        "max_speed_mps": 30,
        "targets": [{"range_m": 250, "velocity_mps": 20, "rcs_m2": 0.0005, "azimuth_deg": 30}],
        "clutter": [{"range_m": 600, "rcs_m2": 1000}],
    }
    users = [{"mcs": 4, "path_loss_db": 130, "share_chirp_band": True}]
    # At 22 degrees a plain beam has its highest sidelobe on the clutter, 13 dB down.
    results = run(
        macro(224, sensing, 8, users=users, sweep={"sensing.targets.0.azimuth_deg": [30, 22]})
    )
    rows = results.coexistence.query("metric == 'miss_rate'")
    # A null costs the target what the plain beam had toward the clutter: nothing, and 5 %.
    assert list(rows.sinr_loss_db) == pytest.approx([0, -10 * np.log10(0.95)], abs=0.05)
    assert min(rows.leakage_db) > 30
    assert (
        sensed(results, "missed_detection_rate")
        == [0, 0]
        == sensed(results, "false_alarms_per_dwell")
    )
    assert max(np.divide(sensed(results, "range_rmse_m"), sensed(results, "range_crb_m"))) < 2


@pytest.mark.parametrize("jammed_db", [None, 35])
def test_the_adaptive_beams_are_those_of_least_variance(jammed_db, rng):
    sensing = set_up(array_radar(ROW, [])).sensing
    model = sensing.radar.model(Sent(sensing.elements(rng, 1)[:, None]))
    jammer = np.exp(1j * np.pi * np.arange(8) * 0.1) * 10 ** ((jammed_db or -300) / 20)
    data = gaussian(rng, 64, 8, 14, 120) + jammer[:, None, None] * gaussian(rng, 64, 1, 14, 120)
    trials, matrix = whitening(data, model)
    assert len(trials) == (64 if jammed_db else 0)
    sines, covariance = np.array([[0.45, 0]]), np.eye(8) + np.outer(jammer, jammer.conj())
    wanted = model.view.panel.steering(sines)[0]
    weights = (beam_weights(replace(model, whitening=matrix), sines) @ matrix)[:, 0]
    sinr = (
        abs(weights @ wanted) ** 2
        / np.einsum("bi,ij,bj->b", weights, covariance, weights.conj()).real
    )
    best = np.vdot(wanted, np.linalg.solve(covariance, wanted)).real
    assert -0.2 < 10 * np.log10(sinr.mean() / best) < 1e-9


def test_false_alarms_are_as_set_beside_interference_from_one_direction():
    detection, top = {"false_alarm_rate": 1e-3}, {"station": {"array": ROW}}
    case = both(
        {"targets": [], "detection": detection},
        trials=192,
        top=top,
        direction="uplink",
        snr_db=60,
        cfo_hz=3000,
        azimuth_deg=20,
        mcs=0,
    )
    results = run(case)
    assert verdict(results, "sensing").sinr_loss_db > 15
    assert_rate(
        results.value("sensing", "false_alarm_rate"),
        192 * results.points[0].setup.sensing.radar.num_cells,
        1e-3,
    )


def test_other_targets_stay_out_of_the_noise_estimate():
    row = [{"range_m": 30 + 60 * i, "velocity_mps": 30, "relative_power_db": 0} for i in range(6)]
    top = {"sweep": {"sensing.detection.cancellation": [True, False]}}
    carrier = {"num_prb": 24, "fft_size": 512}
    results = run(radar(row, carrier, 24, top, num_prb=24, snr_db=-7, detection={}))
    assert sensed(results, "detection_probability") == [1, 0]
    grid = [target | {"velocity_mps": speed} for target in row for speed in (-150, -60, 30, 120)]
    detection = {"max_detections": 64, "false_alarm_rate": 1e-6}
    results = run(radar(grid, carrier, 8, num_prb=24, snr_db=-7, detection=detection))
    assert sensed(results, "detection_probability") == [1] and sensed(
        results, "false_alarms_per_dwell"
    ) == [0]


def test_check_says_where_the_fit_bounds_its_effort():
    drawn = {"range_m": [30, 330], "velocity_mps": [-250, 250], "relative_power_db": 0}
    assert warned(radar([drawn] * 24), "bounds its effort")
    assert not warned(radar([drawn] * 24, {"num_symbols": 280}), "bounds its effort")


def drones(targets, **detection):
    sensing = {
        "num_prb": 24, "symbols": [13], "max_speed_mps": 30, "targets": targets,
        "azimuth_search_deg": [-60, 60], "elevation_search_deg": [0, 90],
        "detection": {"false_alarm_rate": 1e-7, "expected_rcs_m2": 0.052} | detection,
    }  # fmt: skip
    carrier = {"frequency_hz": 4e9, "num_prb": 24, "fft_size": 512, "num_symbols": 448}
    station = {"position_m": [0, 0, 25], "array": DRONE_PANEL}
    return scenario(
        carrier, 4, station=station, link_budget={"transmit_power_dbm": 52}, sensing=sensing
    )


def test_the_multipath_filter_acts_on_the_output_and_spares_another_lobes_drone():
    near = {"range_m": 120, "velocity_mps": -10, "rcs_m2": 0.052, "elevation_deg": 14}
    far = near | {"range_m": 220, "velocity_mps": 20, "elevation_deg": 60}
    behind = near | {"range_m": 180, "velocity_mps": -5, "rcs_m2": 0.006}
    plain, filtered = (run(drones([near, far, behind], multipath_db=db)) for db in (None, 15))
    found = [
        [each.value("sensing", f"target{n}_detection_probability") for n in range(3)]
        for each in (plain, filtered)
    ]
    assert found[0][:2] == [1, 1] and found[1] == [1, 1, 0]
    assert sensed(plain, "range_rmse_m") == sensed(filtered, "range_rmse_m")
    assert len(nrisac.detect(drones([near, far, behind]), 1).detections) == 3
    assert len(nrisac.detect(drones([near, far, behind], multipath_db=15), 1).detections) == 2


@pytest.mark.parametrize(
    "detection", [{"cancellation": False}, {"cancellation": False, "method": "os"}, {}], ids=str
)
def test_cancelling_own_data_works_with_every_detector(detection):
    targets = [
        {"range_m": 60, "velocity_mps": 120},
        {"range_m": 300, "velocity_mps": -60, "relative_power_db": -46},
    ]
    detection = {"window": "blackman", "training_cells": 4} | detection
    sensing = {
        "num_prb": 4,
        "snr_db": 40,
        "max_speed_mps": 200,
        "targets": targets,
        "detection": detection,
    }
    top = {"sweep": {"sensing.own_data": ["ignore", "cancel"]}}
    results = run(both(sensing, {"num_prb": 12}, 32, top))
    ignored, cancelled = sensed(results, "target1_detection_probability")
    assert (
        ignored < 0.5
        and cancelled == sensed(results, "target1_detection_probability", "alone")[1] > 0.9
    )


def test_late_clutter_is_removed_under_a_swept_beam():
    sensing = {
        "max_speed_mps": 100,
        "beam": {"azimuth_deg": [-20, 0, 20]},
        "targets": [{"range_m": 250, "velocity_mps": 70, "rcs_m2": 1e-6, "azimuth_deg": 20}],
        "clutter": [{"range_m": 600, "rcs_m2": 1000}],
    }
    results = run(macro(84, sensing, 8))
    assert (
        sensed(results, "missed_detection_rate") == [0] == sensed(results, "false_alarms_per_dwell")
    )


def test_the_sinr_loss_beyond_the_cp_is_that_of_the_leakage():
    sensing = {"num_prb": 4, "snr_db": 35, "max_range_m": 800, "max_speed_mps": 200}
    top = {"sweep": {"sensing.targets.0.range_m": [340, 400, 600]}}
    results = run(
        both(sensing | {"targets": [{"range_m": 1, "velocity_mps": 120}]}, {"num_prb": 12}, top=top)
    )
    rows = results.coexistence.query("link == 'sensing'")
    own = nrisac.predict(results.scenario).query("link == 'sensing'").value
    assert list(rows.sinr_loss_db) == pytest.approx([10.7, 12.7, 14.2], abs=0.3)
    assert list(rows.leakage_db) == pytest.approx(list(own), abs=0.5)


def test_check_warns_of_what_the_geometry_hides():
    blind = drones([{"range_m": 250, "elevation_deg": 20}])
    assert warned(blind, "null near 39 degrees of elevation")
    for mend in ({"station.array.port_rows": 8}, {"sensing.elevation_search_deg": [0, 30]}):
        assert not warned(blind.with_values(mend), "null near")

    near = radar(
        [{"position_m": [100, 15, 0], "velocity_vector_mps": [5, -20, 0]}],
        bistatic={"position_m": [200, 0, 0]},
    )
    assert warned(near, "baseline") and not warned(
        near.with_values({"sensing.targets.0.position_m": [100, 150, 0]}), "baseline"
    )

    wide = {
        "frequency_hz": 3.5e9,
        "subcarrier_spacing_hz": 120e3,
        "num_prb": 264,
        "fft_size": 4096,
        "num_symbols": 2,
    }
    squinting = array_radar(
        {"columns": 32}, [{"range_m": 30, "azimuth_deg": 50}], carrier=wide, num_prb=264
    )
    assert warned(squinting, "differ by 8.1 rad")
    assert not warned(squinting.with_values({"sensing.targets.0.azimuth_deg": 3}), "squint")

    long = {"frequency_hz": 28e9, "subcarrier_spacing_hz": 120e3, "num_symbols": 5600}
    crossing = radar(
        [{"position_m": [20, 0, 0], "velocity_vector_mps": [0, 30, 0]}], long, symbol_step=56
    )
    assert warned(crossing, "phase by 16 rad")
    assert not warned(
        crossing.with_values({"sensing.targets.0.velocity_vector_mps": [-3, 3, 0]}), "curved"
    )


@pytest.mark.parametrize(
    ("key", "values", "cancelled"),
    [
        ("sensing.beam.azimuth_deg", [20, 5], True),
        ("sensing.targets.0.rcs_m2", [1, 2], True),
        ("station.array.columns", [4, 8], True),
        ("link_budget.transmit_power_dbm", [20, 30], True),
        ("sensing.targets.0.velocity_mps", [1, 2], False),
        ("sensing.snr_db", [1, 2], False),
    ],
)
def test_check_warns_of_a_sweep_that_snr_db_cancels(key, values, cancelled):
    top = {"sweep": {key: values}, "link_budget": {"transmit_power_dbm": 20}}
    case = array_radar(ROW, [{"range_m": 120, "azimuth_deg": 20}], top, beam={"azimuth_deg": 20})
    assert any("holds its level" in line for line in caution_lines(plan_points(case))) == cancelled


@pytest.mark.parametrize(
    "sensing",
    [{}, {"bistatic": {"position_m": [0, 100, 0], "array": {"rows": 4, "columns": 4}}}],
    ids=["monostatic", "bistatic"],
)
def test_a_detections_deviations_match_its_errors(sensing):
    targets = [
        {
            "range_m": [80, 120],
            "velocity_mps": [20, 90],
            "azimuth_deg": [10, 40],
            "elevation_deg": [5, 30],
        },
        {"position_m": [200, -60, 40], "velocity_vector_mps": [60, 0, 0], "relative_power_db": -6},
    ]
    found = nrisac.detect(
        array_radar({"rows": 4, "columns": 4}, targets, snr_db=-12, **sensing), 100
    )
    pairs = found.detections.merge(
        found.truth, on=["point", "trial", "target"], suffixes=("", "_true")
    )
    assert len(pairs) == 200 == found.truth.detected.sum()
    for name in ("range_m", "velocity_mps", "azimuth_deg", "elevation_deg", "x_m", "y_m", "z_m"):
        stem, unit = name.split("_")
        scores = (pairs[name] - pairs[f"{name}_true"]) / pairs[f"{stem}_std_{unit}"]
        low, high = stats.chi2.interval(0.9999, 200)
        assert low < (scores**2).sum() < high, name
    assert (pairs.snr_db - pairs.element_snr_db).mean() == pytest.approx(
        10 * np.log10(16 * 1680), abs=0.3
    )


def test_detect_writes_its_tables_and_keeps_earlier_ones(tmp_path):
    case = radar(
        [{"range_m": 100, "velocity_mps": 20}], top={"sweep": {"sensing.snr_db": [-60, 0]}}
    )
    nrisac.save_scenario(case, tmp_path / "case.yaml")
    first, second = (
        cli("detect", "case.yaml", "--trials", 3, "--out", "found", cwd=tmp_path) for _ in range(2)
    )
    assert "3 match one of the 6 targets" in " ".join(first.stdout.split())
    assert second.returncode and "already holds detections.csv" in " ".join(second.stderr.split())
    header = (tmp_path / "found/detections.csv").read_text().splitlines()[0]
    assert header.startswith("point,sensing.snr_db,trial,station,time_s,range_m,velocity_mps,")


@pytest.mark.parametrize(
    "sensing",
    [{}, {"bistatic": {"position_m": [0, -40, 0], "array": {"columns": 4}}}],
    ids=["monostatic", "bistatic"],
)
def test_the_planner_moves_a_position_along_its_direction(sensing):
    target = {"position_m": [80, 30, 0], "velocity_vector_mps": [-10, 0, 0]}
    top = {
        "link_budget": {"transmit_power_dbm": 30},
        "requirements": {
            "max_range_m": 200,
            "max_speed_mps": 30,
            "range_resolution_m": 90,
            "range_error_p90_m": 15,
        },
    }
    case = both(
        {"targets": [target], "snr_db": None} | sensing,
        {"num_prb": 8},
        64,
        top | {"station": {"array": {"columns": 4}}},
        mcs=0,
        snr_db=20,
    )
    plan = nrisac.plan(case.with_values({"sensing.num_prb": 2}), workers=1)
    before, after = (
        nrisac.detect(each, 1).truth
        for each in (case.with_values({"sensing.num_prb": 2}), plan.scenario)
    )
    assert (after.range_m[0], after.velocity_mps[0]) == pytest.approx((200, 30))
    assert after.azimuth_deg[0] == pytest.approx(before.azimuth_deg[0])
    assert plan.results.value("sensing", "range_error_p90_m") < 15


def test_the_sinr_loss_is_that_in_the_targets_beam():
    """Data that leaks from the target's own direction has the array's gain, and noise has not."""
    target = {"range_m": 700, "velocity_mps": 20, "azimuth_deg": 20}
    sensing = {"targets": [target], "max_range_m": 1000, "snr_db": 20, "beam": {"azimuth_deg": 20}}
    top = {"station": {"array": {"columns": 1}}, "sweep": {"station.array.columns": [1, 8]}}
    rows = run(both(sensing, {}, 8, top, azimuth_deg=20)).coexistence.query("metric == 'miss_rate'")
    one, eight = 10 ** (rows.sinr_loss_db / 10) - 1
    assert one > 0.2 and eight == pytest.approx(8 * one, rel=0.02)


def test_a_line_array_gives_no_deviation_for_a_height(monkeypatch):
    monkeypatch.setattr("nrisac.simulation.batching._VALUES_PER_CHUNK", 2**13)
    found = nrisac.detect(array_radar(ROW, [{"range_m": 150, "elevation_deg": 30}], snr_db=0), 1)
    unknown = found.detections.filter(like="_std_").isna().iloc[0]
    assert list(unknown.index[unknown]) == ["elevation_std_deg", "z_std_m"]


def test_a_plug_ins_deviations_include_its_own_error(own_registry, monkeypatch):
    monkeypatch.setattr("nrisac.simulation.batching._VALUES_PER_CHUNK", 2**13)
    nrisac.register_detector("off", lambda dwell: ([155.0], [20.0], [22.0]))
    target = {"range_m": 150, "velocity_mps": 20, "azimuth_deg": 20}
    case = array_radar(ROW, [target], snr_db=20, detection={"method": "off"})
    found = nrisac.detect(case, 1).detections.iloc[0]
    assert (found.range_std_m, found.azimuth_std_deg) == pytest.approx((5, 2), rel=0.03)


def test_check_warns_that_phase_noise_spreads_the_direct_path():
    target = {"position_m": [120, 200, 0], "velocity_vector_mps": [-15, -60, 0]}
    case = radar([target], snr_db=-10, bistatic={"position_m": [200, 0, 0]})
    for linewidth_hz, spreads in ((1, True), (1e-5, False)):
        noisy = case.with_values({"impairments.phase_noise_linewidth_hz": linewidth_hz})
        assert bool(warned(noisy, "out of the direct path")) == spreads


@pytest.mark.parametrize(
    "sensing",
    [
        {},
        {"beam": {"azimuth_deg": [-20, 20]}},
        {"bistatic": {"position_m": [0, -150, 0], "array": {"rows": 2, "columns": 4}}},
    ],
    ids=["wide", "swept", "bistatic"],
)
def test_a_recording_of_all_ports_gives_what_detect_does(sensing, tmp_path, monkeypatch):
    monkeypatch.setattr("nrisac.simulation.batching._VALUES_PER_CHUNK", 2**13)
    target = {"position_m": [140, 50, 40], "velocity_vector_mps": [-40, 0, 0]}
    case = array_radar({"rows": 2, "columns": 4}, [target], snr_db=0, **sensing)
    nrisac.export_iq(case, tmp_path)
    columns = ["range_m", "velocity_mps", "x_m", "y_m", "z_m", "snr_db"]
    expected = nrisac.detect(case, 1).detections[columns].to_numpy()
    for given in (None, case):
        found = nrisac.process(tmp_path / "station_rx.sigmf-meta", given).detections
        assert found[columns].to_numpy() == pytest.approx(expected, abs=0.3)
    with pytest.raises(nrisac.RunError, match="8 channel.s. for the 4 ports"):
        other = array_radar({"columns": 4}, [target])
        nrisac.process(tmp_path / "station_rx.sigmf-meta", other)


def test_an_echo_in_a_full_list_is_not_its_own_noise(monkeypatch):
    monkeypatch.setattr("nrisac.simulation.batching._VALUES_PER_CHUNK", 2**11)
    targets = [{"range_m": 150, "velocity_mps": 0}] + [
        {
            "range_m": 42 + 83.3 * (index % 4),
            "velocity_mps": 85.7 * (index // 4 - 3),
            "relative_power_db": -25,
        }
        for index in range(28)
        if index // 4 != 3
    ]
    case = radar(targets, snr_db=15, detection={"max_detections": 1})
    strongest = nrisac.detect(case, 1).detections.snr_db[0]
    # The others stay in the residual, where they add about twice the noise.
    assert strongest == pytest.approx(15 + 10 * np.log10(1680 / (1 + 24 * 0.1)), abs=3)
