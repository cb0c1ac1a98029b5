"""The interval of a mean share of each drop's detections."""

import numpy as np
import pytest

from nrisac.simulation.tally import Ratio, Tally
from nrisac.statistics.position_metrics import rate_of_detections
from nrisac.statistics.reading import Reader
from tests.helpers import assert_at_most_5_percent


def interval(false, seen):
    ratios = {
        "false_alarm_type2": Ratio.of(false / seen),
        "false_alarm_type2_pooled": Ratio.of(false, seen),
    }
    tally = Tally(len(seen), {f"fused/joint/{name}": own for name, own in ratios.items()})
    return rate_of_detections(Reader(tally, "fused", "joint", 0.05), "false_alarm_type2")[2:]


@pytest.mark.parametrize(("struck", "ghosts"), [(1, 2.5), (0.1, 8), (0.03, 1), (1, 0.05)])
def test_it_covers_the_mean(rng, struck, ghosts):
    false = rng.poisson(ghosts, (600, 64)) * (rng.random((600, 64)) < struck)
    seen = false + rng.integers(2, 6, false.shape)
    low, high = np.array([interval(*each) for each in zip(false, seen, strict=True)]).T
    mean = (false / seen).mean()
    assert_at_most_5_percent((mean < low) | (mean > high))


def test_it_is_as_wide_as_the_spread_between_drops(rng):
    false = rng.geometric(0.3, 64) - 1
    low, high = interval(false, seen := false + rng.integers(3, 6, 64))
    assert high - low == pytest.approx(2 * 1.96 * np.std(false / seen, ddof=1) / 8, rel=0.15)
