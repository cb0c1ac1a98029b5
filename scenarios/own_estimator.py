"""Plug-in: an estimator that interpolates the map's peak, beside peak and refined."""

import numpy as np

import nrisac
from nrisac.study import Study


@nrisac.register_estimator("centroid")
def centroid(dwell, oversampling=4):
    power, ranges_m, velocities_mps = dwell.map(oversampling)
    weights = np.maximum(power - power.max() / 2, 0)
    weights /= weights.sum()
    return weights.sum(axis=0) @ ranges_m, weights.sum(axis=1) @ velocities_mps


if __name__ == "__main__":
    study = Study("own_estimator", __doc__)
    scenario = nrisac.Scenario(
        carrier={"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": 10},
        sensing={
            "num_prb": 10,
            "snr_db": 0,
            "max_speed_mps": 100,
            "targets": [{"range_m": [50, 300], "velocity_mps": [-40, 40]}],
        },
        sweep={"sensing.estimator": ["centroid", "peak", "refined"], "sensing.snr_db": [-10, 10]},
        stop={"max_trials": 32 if study.quick else 1000},
    )
    results = study.run(scenario)
    compared = results.metrics.query("metric in ['on_peak_range_rmse_m', 'wrong_peak_rate']")
    study.table("own_estimator", compared.drop(columns=["point", "link", "arm"]))
    with study.figure("own_estimator") as ax:
        nrisac.plot.metric(results, "sensing", "on_peak_range_rmse_m", ax)
