"""Study: TR 38.765's single-station baseline for drones, with PRS and the chirp, beside data."""

import pandas as pd

import nrisac
from nrisac.study import COLOURS, Study

study = Study("uav", __doc__)
WAVEFORM, WAVEFORMS = "sensing.waveform", {"prs": "PRS", "chirp": "chirp"}
OBJECTIVES = {  # Table 4.2-1
    "missed_detection_rate": ("missed detections", 0.05),
    "false_alarm_type1": ("false alarms, type 1", 0.05),
    "false_alarm_type2": ("false alarms, type 2", 0.05),
    "horizontal_error_p90_m": ("horizontal error at 90 %, m", 10),
    "vertical_error_p90_m": ("vertical error at 90 %, m", 10),
    "radial_velocity_error_p90_mps": ("velocity error at 90 %, m/s", 5),
}
prb, slots = (24, 16) if study.quick else (273, 128)
drops, drops_with_data, user_trials = (4, 2, 4) if study.quick else (64, 6, 384)

array = {"rows": 8, "columns": 8, "polarisations": 2, "port_rows": 4, "element": "38.901"}
baseline = nrisac.Scenario(
    seed=1,
    carrier={
        "frequency_hz": 4e9,
        "subcarrier_spacing_hz": 30e3,
        "num_prb": prb,
        "num_symbols": 14 * slots,
    },
    station={
        "position_m": [0, 0, 25],
        "array": array | {"row_spacing_wavelengths": 0.8, "bearing_deg": 30},
    },
    link_budget={"transmit_power_dbm": 52, "noise_figure_db": 5},
    impairments={"isolation_db": 80},
    sensing={
        "num_prb": prb,
        "symbols": [13],  # 7.1 % of the resources
        "environment": "uma",
        "drop": {"count": 5, "height_m": [25, 300], "speed_mps": [0, 50]},
        "max_range_m": 400,
        "max_speed_mps": 50,
        "azimuth_search_deg": [-60, 60],
        "elevation_search_deg": [0, 90],
        "remove_zero_doppler": True,
        # Noise causes 0.01 false alarms a drop. The others are the model's K-factor and mean RCS.
        "detection": {"false_alarm_rate": 7e-9, "multipath_db": 15, "expected_rcs_m2": 0.052},
    },
    decoder="fast",
    sweep={WAVEFORM: list(WAVEFORMS)},
    stop={"max_trials": drops},
)

results = study.run(baseline)
table = pd.concat(
    results.select("sensing", metric).assign(metric=metric, objective=objective)
    for metric, (_, objective) in OBJECTIVES.items()
).rename(columns={WAVEFORM: "waveform"})
table["met"] = "open"
table.loc[table.ci_high <= table.objective, "met"] = "yes"
table.loc[table.ci_low > table.objective, "met"] = "no"
study.table("uav", table[["metric", "waveform", "value", "ci_low", "ci_high", "objective", "met"]])

with study.figure("uav", 2, 3) as panels:
    for axes, (metric, (label, objective)) in zip(panels.flat, OBJECTIVES.items(), strict=True):
        rows = table[table.metric == metric]
        spread = [rows.value - rows.ci_low, rows.ci_high - rows.value]
        axes.bar(WAVEFORMS.values(), rows.value, 0.5, yerr=spread, color=COLOURS, capsize=4)
        axes.axhline(objective, color="0.2", ls="--", label="objective")
        axes.set_ylabel(label)
    panels[0, 0].legend()

# Two users share the other 13 symbols, each through its own beam.
user = {
    "mcs": 16,
    "share_chirp_band": True,
    "elevation_deg": -8,
    "channel": {"model": "CDL-C", "delay_spread_s": 300e-9, "speed_mps": 0.83},
}
loaded = baseline.with_values(
    {
        "users": [
            user | {"name": "near", "path_loss_db": 125, "azimuth_deg": 20},
            user | {"name": "far", "path_loss_db": 140, "azimuth_deg": -40},
        ]
    }
)
# The radar's verdict needs whole drops. The users' needs many trials, but only a slot or two.
whole = study.run(loaded.with_values({"stop.max_trials": drops_with_data}))
short = {"carrier.num_symbols": 28, "sensing.drop.count": 0, "sensing.environment": "free_space"}
slot = study.run(loaded.with_values(short | {"stop.max_trials": user_trials}))
links = pd.concat(
    [
        whole.coexistence.query("metric == 'miss_rate'"),
        slot.coexistence.query("metric == 'bler'").merge(
            slot.metrics.query("metric == 'throughput_bps' and arm == 'joint'")
            .assign(throughput_mbps=lambda rows: rows.value / 1e6)
            .filter(["point", "link", "throughput_mbps"])
        ),
    ]
).rename(columns={WAVEFORM: "waveform"})
names = "waveform link metric joint alone sinr_loss_db throughput_mbps trials verdict"
study.table("coexistence", links[names.split()])
