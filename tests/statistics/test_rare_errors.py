import numpy as np
import pytest

from nrisac.setup.point import set_up
from nrisac.simulation.chunk import simulate_chunk
from nrisac.simulation.tally import Tally
from nrisac.statistics.metrics import link_measures
from tests.helpers import assert_at_most_5_percent, radar, run

DRAWN = {"range_m": [60, 300], "velocity_mps": [-40, 40]}
NARROW = {"num_prb": 4, "fft_size": 128}


@pytest.mark.parametrize(
    ("model", "snr_db"), [("swerling1", 7), ("paper", -14.5), ("uav", -5), ("swerling3", -3)]
)
def test_rmse_intervals_cover_wrong_peaks_that_most_runs_never_see(model, snr_db):
    setup = set_up(radar([DRAWN | {"rcs_model": model}], NARROW, num_prb=4, snr_db=snr_db))
    runs = [simulate_chunk([setup], chunk, 100)[0] for chunk in range(200)]

    def rmse(tally):
        found = link_measures(setup, tally, 0.05, "sensing", "joint")
        return next(sizes for name, *sizes in found if name == "range_rmse_m")

    truth = rmse(sum(runs, Tally()))[0]
    values, low, high = np.transpose([rmse(tally) for tally in runs])
    assert np.median(values) < 0.93 * truth
    assert_at_most_5_percent((low > truth) | (high < truth))


@pytest.mark.parametrize(
    ("targets", "narrow"),
    [
        ([DRAWN], True),
        ([DRAWN, {"range_m": 100, "velocity_mps": -200, "relative_power_db": 0}], True),
        ([DRAWN, {"range_m": 100, "velocity_mps": 110, "relative_power_db": 0}], False),
        ([DRAWN | {"range_m": [60, 352]}], False),
    ],
)
def test_an_interval_is_narrow_only_where_theory_rules_wrong_peaks_out(targets, narrow):
    row = run(radar(targets, trials=200)).select("sensing", "range_rmse_m").iloc[0]
    assert (row.ci_high < 1.2 * row.value) == narrow


def test_gaussian_errors_have_their_90th_percentile_at_1_645_sigma():
    results = run(radar([DRAWN], trials=2000, detection={}))
    for stem, unit in (("range", "m"), ("velocity", "mps")):
        expected = 1.645 * results.value("sensing", f"{stem}_crb_{unit}")
        for kind in ("", "detected_"):
            row = results.select("sensing", f"{kind}{stem}_error_p90_{unit}").iloc[0]
            assert row.value == pytest.approx(expected, rel=0.07)
            assert row.ci_low < row.value < row.ci_high < 1.15 * row.ci_low


def test_one_echos_inter_carrier_interference_can_bury_another_that_fades():
    fading = {"velocity_mps": 60, "rcs_model": "swerling1"}
    targets = [fading | {"range_m": 60}, fading | {"range_m": 290, "relative_power_db": 0}]
    case = radar(targets, NARROW, 200, num_prb=4, snr_db=50, waveform="ofdm", receiver="classic")
    # 100,000 trials give 1.9 m, of which two wrong peaks in 10,000 make up most.
    row = run(case).select("sensing", "range_rmse_m").iloc[0]
    assert row.value < 1.5 < 1.9 < row.ci_high
