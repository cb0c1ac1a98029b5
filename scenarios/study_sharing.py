"""Study: four ways for a user and a radar to share an array's power."""

import functools
import itertools
import math

import pandas as pd

import nrisac
from nrisac.study import COLOURS, Study, draw_estimates

study = Study("sharing", __doc__)
PRBS, SLOTS, MCS = 12, 4, "users.0.mcs"
channel = {"model": "CDL-D", "delay_spread_s": 30e-9, "speed_mps": 3}
base = nrisac.Scenario(
    seed=1,
    carrier={
        "frequency_hz": 7e9,
        "subcarrier_spacing_hz": 30e3,
        "num_prb": PRBS,
        "num_symbols": 14 * SLOTS,
    },
    station={"array": {"columns": 8}},
    link_budget={"transmit_power_dbm": 20},
    sensing={
        "num_prb": PRBS,
        "own_data": "use",
        "max_speed_mps": 60,
        "targets": [{"range_m": 150, "velocity_mps": 20, "rcs_m2": 0.04}],
    },
    users=[{"name": "user", "mcs": 0, "mcs_table": 2, "path_loss_db": 104, "channel": channel}],
    decoder="fast",
    stop={"max_trials": 4 if study.quick else 192},
)


def ways(share: float) -> dict[str, dict]:
    """Each gives sensing this share of the energy; the user's own beam gives up as much SNR."""
    ratio_db = 10 * math.log10(share / (1 - share))
    return {
        "frequency": {"sensing.num_prb": round(share * PRBS)},
        "time": {
            "sensing.slots": list(range(round(share * SLOTS))),
            "users.0.share_chirp_band": True,
        },
        "space": {
            "scheduler.policy": "spatial",
            "station.precoder": "zero_forcing",
            "sensing.power_offset_db": ratio_db,
        },
        "own beam": {
            "sensing.num_prb": 0,
            "station.precoder": "tradeoff",
            "station.options.tradeoff.user_share": 1 - share,
        },
    }


@functools.cache
def measured(way: str, share: float, apart_deg: float, age_ms: float) -> list[dict]:
    aim = {"sensing.beam.azimuth_deg": apart_deg, "sensing.targets.0.azimuth_deg": apart_deg}
    scenario = base.with_values(ways(share)[way] | aim | {"station.csi_age_s": age_ms / 1e3})
    # The MCS with the most throughput is chosen on other trials, and without the costly radar.
    trial = {"seed": 2, "stop.max_trials": 2 if study.quick else 48, "sensing.targets": []}
    trial |= {"sensing.max_speed_mps": 1, "sensing.max_range_m": 10}
    trial["sweep"] = {MCS: [11] if study.quick else [15, 17, 19, 21, 23, 25]}
    rates = study.run(scenario.with_values(trial)).select("user", "throughput_bps")
    results = study.run(scenario.with_values({MCS: (mcs := int(rates[MCS][rates.value.idxmax()]))}))
    rows = results.metrics.query("arm == 'joint' and metric in @METRICS")
    return rows[["metric", "value", "ci_low", "ci_high"]].assign(mcs=mcs).to_dict("records")


METRICS = {
    "throughput_bps": "throughput, Mbit/s",
    "detection_probability": "detection probability",
    "on_peak_azimuth_rmse_deg": "azimuth RMSE, degrees",
}
USUAL = {"share": 0.5, "apart_deg": 40, "age_ms": 0}
SWEPT = {"share": [0.25, 0.5, 0.75], "apart_deg": [2, 5, 10, 20, 40], "age_ms": [0, 1, 3, 10]}
rows = []
for against, values in SWEPT.items():
    for way, value in itertools.product(ways(0.5), [USUAL[against]] if study.quick else values):
        at = USUAL | {against: value}
        # Steered beams use no channel knowledge.
        known = at | ({"age_ms": 0} if way in ("frequency", "time") else {})
        rows += [{"against": against, "way": way} | at | row for row in measured(way, **known)]
table = pd.DataFrame(rows)
study.table("sharing", table, show=False)
table.loc[table.metric == "throughput_bps", ["value", "ci_low", "ci_high"]] /= 1e6

THROUGHPUT, DETECTION, ANGLE = METRICS
LABELS = METRICS | {
    "apart_deg": "angle from the user to the target, degrees",
    "age_ms": "age of the CSI, ms",
}
PANELS = [
    ("share", THROUGHPUT, DETECTION),
    ("apart_deg", "apart_deg", THROUGHPUT),
    ("age_ms", "age_ms", THROUGHPUT),
    ("share", THROUGHPUT, ANGLE),
    ("apart_deg", "apart_deg", DETECTION),
    ("age_ms", "age_ms", DETECTION),
]
with study.figure("sharing", rows=2, columns=3) as panels:
    for axes, (against, x, y) in zip(panels.flat, PANELS, strict=True):
        for way, colour, marker in zip(ways(0.5), COLOURS, "os^D", strict=False):
            own = table[(table.against == against) & (table.way == way)]
            along = own.value[own.metric == x] if x in METRICS else own[x][own.metric == y]
            style = {"color": colour, "marker": marker, "mfc": "none", "label": way}
            draw_estimates(axes, along, own[own.metric == y], **style)
        axes.set(xlabel=LABELS[x], ylabel=LABELS[y])
    axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
