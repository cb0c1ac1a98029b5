"""Plug-in: a quadratic-phase sequence of any rate, beside the chirp, Zadoff-Chu and PRS."""

import numpy as np

import nrisac
from nrisac.study import Study


@nrisac.register_waveform("quadratic")
def quadratic(band, rate=1.0):
    k = np.arange(band.num_subcarriers)
    return np.exp(1j * np.pi * rate * k**2 / band.num_subcarriers)


if __name__ == "__main__":
    study = Study("own_waveform", __doc__)
    scenario = nrisac.Scenario(
        carrier={"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": 10},
        sensing={
            "num_prb": 10,
            "snr_db": -10,
            "max_speed_mps": 60,
            "targets": [{"range_m": [50, 300], "velocity_mps": [-40, 40]}],
            "options": {"quadratic": {"rate": 0.9}},
        },
        impairments={"amplifier": {"backoff_db": 6}},
        sweep={"sensing.waveform": ["quadratic", "chirp", "zadoff_chu", "prs"]},
        stop={"max_trials": 32 if study.quick else 1000},
    )
    results = study.run(scenario)
    metrics = results.metrics.query(
        "metric in ['on_peak_range_rmse_m', 'wrong_peak_rate', 'papr_db']"
    )
    study.table("own_waveform", metrics.drop(columns=["point", "link", "arm"]))
    with study.figure("own_waveform") as ax:
        nrisac.plot.metric(results, "transmitter", "papr_db", ax)
