"""Study: amplifier back-off for chirp and OFDM sensing, alone and beside data."""

import itertools

import pandas as pd

import nrisac
from nrisac.study import COLOURS, Study, draw_estimates

study = Study("backoff", __doc__)
SATURATION_DBM = 36  # one amplifier throughout, so backing off costs transmit power
BACKOFFS_DB = [0, 9] if study.quick else [-3, 0, 3, 6, 9, 12]
base = nrisac.Scenario(
    seed=1,
    carrier={"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": 20},
    link_budget={
        "transmit_power_dbm": SATURATION_DBM,
        "transmit_gain_dbi": 5,
        "receive_gain_dbi": 5,
    },
    sensing={
        "num_prb": 10,
        "detection": {},
        "targets": [{"range_m": 208, "velocity_mps": 43, "rcs_m2": 0.1}],
    },
    decoder="fast",
    stop={"max_trials": 32 if study.quick else 1024},
)
DATA = [{"name": "user", "mcs": 22, "path_loss_db": 113, "channel": {"model": "TDL-C"}}]
SHOWN = {
    ("sensing", "detection_probability"): "detection probability",
    ("transmitter", "evm"): "EVM",
    ("user", "bler"): "BLER of a 64-QAM user",
}

runs = {}
for waveform, users, backoff_db in itertools.product(["chirp", "ofdm"], [[], DATA], BACKOFFS_DB):
    changes = {
        "sensing.waveform": waveform,
        "users": users,
        "impairments.amplifier.backoff_db": backoff_db,
        "link_budget.transmit_power_dbm": SATURATION_DBM - backoff_db,
    }
    runs[waveform, "beside data" if users else "alone", backoff_db] = study.run(
        base.with_values(changes)
    )
table = pd.concat(
    {case: run.metrics.query("arm == 'joint'") for case, run in runs.items()},
    names=["waveform", "load", "backoff_db"],
).reset_index()

with study.figure("backoff", 2, 2) as panels:
    ccdf, *curves = panels.flat
    for colour, ((waveform, load), rows) in zip(
        COLOURS, table.groupby(["waveform", "load"]), strict=False
    ):
        peaks = runs[waveform, load, 0].papr_ccdf
        ccdf.semilogy(peaks.papr_db, peaks.probability, color=colour, label=f"{waveform}, {load}")
        ccdf.vlines(peaks.papr_db.max(), 1e-4, peaks.probability.min(), color=colour)
        for axes, ((link, metric), label) in zip(curves, SHOWN.items(), strict=True):
            curve = rows[(rows.link == link) & (rows.metric == metric)]
            if len(curve):
                draw_estimates(axes, curve.backoff_db, curve, metric == "bler", color=colour)
            axes.set(
                xlabel="input back-off, dB",
                ylabel=label,
                yscale="linear" if link == "sensing" else "log",
            )
    ccdf.set(xlabel="PAPR, dB", ylabel="share of symbols above", ylim=(1e-4, 1.5))
    ccdf.figure.legend(loc="outside upper center", ncols=4)

wanted = ["papr_db", "evm", "out_of_band_db", "detection_probability", "bler"]
wide = table[table.metric.isin(wanted)].pivot(
    index=["waveform", "load", "backoff_db"], columns="metric", values="value"
)
study.table("backoff", wide[wanted].reset_index())
