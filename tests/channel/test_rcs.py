import numpy as np
import pytest
from scipy import stats

import nrisac
from nrisac.channel.rcs import draw_gains
from nrisac.scenario.sensing_keys import Target
from tests.helpers import radar


def gains(rng, doppler=0.0, **target):
    return draw_gains(Target(**target), np.array([doppler]), (20_000, 14), list(range(14)), rng)


@pytest.mark.parametrize(
    ("model", "degrees", "per_symbol"), [(1, 2, False), (2, 2, True), (3, 4, False), (4, 4, True)]
)
def test_swerling_models_are_chi_square(model, degrees, per_symbol, rng):
    power = abs(gains(rng, rcs_model=f"swerling{model}")) ** 2
    assert stats.kstest(power[:, 5] * degrees, "chi2", (degrees,)).pvalue > 1e-3
    assert np.corrcoef(power[:, 0], power[:, 1])[0, 1] == pytest.approx(1 - per_symbol, abs=0.03)


@pytest.mark.parametrize(
    ("model", "mean_dbsm", "sigma_db"), [("uav", -12.81, 3.74), ("human", -1.37, 3.94)]
)
def test_tr_38_901_targets(model, mean_dbsm, sigma_db):
    case = radar([{"range_m": 100}, {"range_m": 100, "rcs_model": model}], {"num_symbols": 1})
    levels_db = np.concatenate([batch.truth.snr_db[:, 1] for batch in nrisac.dataset(case, 8192)])
    power = 10 ** ((levels_db - mean_dbsm) / 10)
    assert np.std(levels_db) == pytest.approx(sigma_db, rel=0.03)
    assert power.mean() == pytest.approx(1, abs=4 * stats.sem(power))


def test_the_papers_process_decays_as_printed_with_unit_energy(rng):
    drawn = gains(rng, rcs_correlation=0.98)
    power, phase = abs(drawn) ** 2, np.angle(drawn) % (2 * np.pi)
    np.testing.assert_allclose(power.mean(axis=1), 1)
    assert np.mean(power[:, 13] / power[:, 0]) == pytest.approx(0.98**13, abs=1e-3)
    np.testing.assert_allclose(phase[:, 13], 0.98**13 * phase[:, 0], atol=1e-9)
