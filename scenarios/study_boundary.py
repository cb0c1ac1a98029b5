"""Study: where coexistence ends, over frequency offset or speed, power imbalance and guard."""

import numpy as np
import pandas as pd
from matplotlib.patches import Patch

import nrisac
from nrisac.study import VERDICT_COLOURS, Study

study = Study("boundary", __doc__)
ECHO_SNR_DB = -19  # about 1 % delay errors
GUARDS = [0] if study.quick else [0, 1, 4]
base = nrisac.Scenario(
    seed=1,
    carrier={"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": 20},
    sensing={
        "num_prb": 8,
        "snr_db": ECHO_SNR_DB,
        "estimator": "peak",
        "targets": [{"range_m": 104, "velocity_mps": 43}],
    },
    users=[{"name": "user", "num_prb": 8, "mcs": 10, "snr_db": 4.2}],
    decoder="fast",
    coexistence={"max_sinr_loss_db": 1},
    stop={"max_trials": 32 if study.quick else 1024},
)
OFFSET, SPEED = "users.0.cfo_hz", "users.0.channel.speed_mps"
FADING = {"users.0.channel": {"model": "TDL-A", "delay_spread_s": 30e-9}, "users.0.snr_db": 12}
CASES = {  # victim, swept key, its values, imbalances in dB, changes to the base
    "downlink offset": ("user", OFFSET, [30, 100, 300, 1000], [0, 10, 20, 30, 40], {}),
    "downlink speed": ("user", SPEED, [1, 3, 10, 30], [0, 10, 20, 30, 40], FADING),
    "uplink offset": (
        "sensing",
        OFFSET,
        [30, 100, 300, 1000],
        [30, 40, 50, 60, 70],
        {"users.0.direction": "uplink"},
    ),
}


def measure(case, imbalance_db):
    """The imbalance is the aggressor's received energy per element over the victim's."""
    victim, key, values, _, changes = CASES[case]
    levels = {"users.0.snr_db": ECHO_SNR_DB + imbalance_db}
    if victim == "user":
        levels = {
            "sensing.power_offset_db": imbalance_db,
            "sensing.snr_db": ECHO_SNR_DB - imbalance_db,
        }
    sweep = {"sensing.guard_prb": GUARDS, key: values[::3] if study.quick else values}
    scenario = base.with_values(changes | levels | {"sweep": sweep})
    predicted = nrisac.predict(scenario).query("link == @victim and metric == 'leakage_db'")
    rows = study.run(scenario).coexistence.query("link == @victim")
    rows = rows.rename(columns={key: "offset_hz_or_speed_mps", "sensing.guard_prb": "guard_prb"})
    return rows.assign(case=case, imbalance_db=imbalance_db, analytic_db=predicted.value.to_numpy())


table = pd.concat(
    measure(case, db) for case in CASES for db in CASES[case][3][:: 4 if study.quick else 1]
)

with study.figure("boundary", len(CASES), len(GUARDS), squeeze=False) as panels:
    panels[0, 0].figure.set_size_inches(10, 7.4)
    for axes, ((case, guard), rows) in zip(
        panels.flat, table.groupby(["case", "guard_prb"]), strict=True
    ):
        y, imbalances = pd.factorize(rows.imbalance_db, sort=True)
        x, values = pd.factorize(rows.offset_hz_or_speed_mps, sort=True)
        axes.bar(x, 0.94, 0.96, y - 0.47, color=rows.verdict.map(VERDICT_COLOURS), alpha=0.6)
        for column, line, simulated, analytic in zip(
            x, y, rows.leakage_db, rows.analytic_db, strict=True
        ):
            axes.text(
                column,
                line,
                f"{round(simulated)} ({round(analytic)})",
                ha="center",
                va="center",
                size=8,
            )
        axes.set_xticks(np.arange(len(values)), [f"{value:g}" for value in values])
        axes.set_yticks(np.arange(len(imbalances)), imbalances)
        axes.set(
            title=f"{case.split()[0]}, guard {guard} PRB",
            xlabel="speed, m/s (TDL-A)" if "speed" in case else "frequency offset, Hz",
            ylabel="data over echo, dB" if "uplink" in case else "chirp over data, dB",
        )
        axes.grid(False)
    patches = [
        Patch(color=colour, alpha=0.6, label=name) for name, colour in VERDICT_COLOURS.items()
    ]
    axes.figure.legend(
        handles=patches,
        ncols=3,
        loc="outside upper center",
        title="Cells: leakage in dB, simulated (analytic)",
    )

study.table("boundary", table.drop(columns="point"), show=False)
summary = table.groupby(["case", "verdict"]).leakage_db.agg(
    points="count", least_db="min", most_db="max"
)
study.table("boundary_summary", summary.reset_index())
print(
    "simulated and analytic leakage differ by at most "
    f"{(table.leakage_db - table.analytic_db).abs().max():.2f} dB"
)
