"""Vegetation in the wind, and a clutter map that is learned."""

import numpy as np
import pytest
from scipy import signal

import nrisac
from nrisac.channel.wind import Wind
from tests.helpers import both, numerology, radar, run, verdict, warned


def test_the_winds_spectrum_has_billingsleys_tail_in_every_trial(rng):
    grid = numerology(frequency_hz=4e9)
    wind, times = Wind.of(5, grid), 30.0 * np.arange(2048)
    assert 10 * np.log10(wind.steady_share / (1 - wind.steady_share)) == pytest.approx(3.4, abs=0.1)
    gains = wind.gains(times, 32, rng)
    shifts, density = signal.periodogram(gains, 1 / 30, ("kaiser", 18), detrend=False)
    speeds = abs(shifts) * grid.mps_per_doppler
    for speed, level_db in ((1, -33), (2, -62), (3, -90)):
        beyond_db = 10 * np.log10(density[:, speeds > speed].sum(axis=1) / (30 * 2048))
        assert np.median(beyond_db) == pytest.approx(level_db, abs=1.5) and np.ptp(beyond_db) < 10
    measured = np.mean(gains[:, 40:] * gains[:, :-40].conj())
    assert measured == pytest.approx(wind.correlation(40 * 30.0), abs=0.05)


@pytest.mark.parametrize(
    ("motion", "lowest_db", "highest_db"),
    [({"wind_mps": 5}, -68, -56), ({"velocity_spread_mps": 0.12}, -300, -110)],
)
def test_trees_reach_speeds_that_a_gaussian_spectrum_does_not(motion, lowest_db, highest_db):
    carrier = {"frequency_hz": 4e9, "num_symbols": 14 * 2048, "num_prb": 4, "fft_size": 64}
    settings = {"symbols": [0], "remove_zero_doppler": True, "max_speed_mps": 6, "num_prb": 4}
    settings["clutter"] = [{"range_m": 100, "rcs_m2": 1e6} | motion]
    case = radar([{"range_m": 100, "velocity_mps": 1}], carrier, 1, **settings)
    heard = nrisac.capture(case, noise=False).post_processed
    shifts_hz, density = signal.periodogram(heard.T, 2000, ("kaiser", 18), detrend=False)
    beyond = density[:, abs(shifts_hz) * 3e8 / 4e9 / 2 > 2].sum() / density.sum()
    assert lowest_db < 10 * np.log10(beyond) < highest_db
    assert warned(case, "the clutter that moves")


LATE = {"remove_zero_doppler": True, "own_data": "cancel", "max_speed_mps": 100, "snr_db": -10}
LATE |= {"targets": [{"range_m": 250, "velocity_mps": 60}], "detection": {"false_alarm_rate": 1e-6}}
LATE |= {"clutter": [{"range_m": 600, "rcs_m2": 1e8}, {"range_m": 830, "rcs_m2": 1e7}]}


def loss_db(top=(), **changes):
    return verdict(
        run(both(LATE | changes, {"num_symbols": 28}, 8, top)), "sensing"
    ).sinr_loss_db.max()


@pytest.mark.parametrize("top", [{}, {"station": {"array": {"columns": 2, "polarisations": 2}}}])
def test_a_learned_map_without_drift_is_nearly_the_survey(top):
    assert loss_db(top, own_data="ignore") > 3
    assert loss_db(top, clutter_map="learned", clutter_learning={"drift_m": 0}) < 0.1


def test_what_a_learned_map_leaves_grows_with_the_square_of_the_drift():
    less, more = (
        10 ** (loss_db(clutter_map="learned", clutter_learning={"drift_m": drift_m}) / 10) - 1
        for drift_m in (0.02, 0.08)
    )
    assert more / less == pytest.approx(16, rel=0.05) and loss_db() < 1e-3


def test_more_dwells_learn_a_better_map():
    few, many = (
        loss_db(clutter_map="learned", clutter_learning={"drift_m": 0, "dwells": dwells})
        for dwells in (1, 100)
    )
    assert few / many == pytest.approx(100, rel=0.1)
    assert warned(radar(clutter_map="learned"), "clutter_map has no effect")


def test_without_multipath_an_urban_target_has_the_loss_of_its_line_of_sight():
    top = {"station": {"position_m": [0, 0, 25]}, "link_budget": {"transmit_power_dbm": 40}}
    drone = {"position_m": [200, 0, 25], "velocity_vector_mps": [40, 0, 0]}
    free = radar([drone], {"frequency_hz": 4e9}, top=top, snr_db=None, remove_zero_doppler=True)
    urban = free.with_values({"sensing.environment": "uma", "sensing.target_multipath": False})
    in_free_space, in_the_city = (
        nrisac.detect(each, 3).truth.element_snr_db for each in (free, urban)
    )
    # TR 36.777, table B-2, against 32.45 dB and an exponent of 2
    one_way_db = 28 + 22 * np.log10(200) - 32.448 - 20 * np.log10(200)
    np.testing.assert_allclose(in_free_space - in_the_city, 2 * one_way_db, atol=0.01)


@pytest.mark.parametrize("second_m", [630, 700])
def test_a_learned_map_parts_two_close_echoes(second_m):
    clutter = [{"range_m": range_m, "rcs_m2": 1e8} for range_m in (600, second_m)]
    learned = {"clutter_map": "learned", "clutter_learning": {"drift_m": 0}}
    assert loss_db(num_prb=4, clutter=clutter, **learned) < 0.1


def test_check_warns_of_clutter_beyond_a_learned_map():
    far = LATE | {"clutter": [{"range_m": 4000, "rcs_m2": 1e12}]}
    surveyed, learned = (both(far | {"clutter_map": kind}) for kind in ("surveyed", "learned"))
    assert warned(learned, "not all in") and not warned(surveyed, "not all in")
