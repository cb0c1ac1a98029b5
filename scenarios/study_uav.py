"""Study: TR 38.765's baseline for drones, with one, two and four stations, beside data."""

import pandas as pd

import nrisac
from nrisac.study import COLOURS, Study

study = Study("uav", __doc__, resume=True)
COUNT, CLIMB = "stations.count", "sensing.fusion.climb_mps"
OBJECTIVES = {  # Table 4.2-1
    "missed_detection_rate": ("missed detections", 0.05),
    "false_alarm_type1": ("false alarms, type 1", 0.05),
    "false_alarm_type2": ("false alarms, type 2", 0.05),
    "horizontal_error_p90_m": ("horizontal error at 90 %, m", 10),
    "vertical_error_p90_m": ("vertical error at 90 %, m", 10),
    "velocity_vector_error_p90_mps": ("velocity error at 90 %, m/s", 5),
}
prb, slots, counts = (12, 8, [1, 2]) if study.quick else (273, 128, [1, 2, 4])
drops, drops_with_data, user_trials = (2, 1, 2) if study.quick else (96, 2, 384)

array = {"rows": 8, "columns": 8, "polarisations": 2, "port_rows": 4, "element": "38.901"}
baseline = nrisac.Scenario(
    seed=1,
    carrier={
        "frequency_hz": 4e9,
        "subcarrier_spacing_hz": 30e3,
        "num_prb": prb,
        "num_symbols": 14 * slots,
    },
    stations={"array": array | {"row_spacing_wavelengths": 0.8, "bearing_deg": 30}},
    link_budget={"transmit_power_dbm": 52, "noise_figure_db": 5},
    impairments={"isolation_db": 80},
    sensing={
        "num_prb": prb,
        "symbols": [13],  # 7.1 % of the resources for each station
        "environment": "uma",
        "drop": {"count": 5, "height_m": [25, 300], "speed_mps": [0, 50]},
        "max_range_m": 720,  # from a neighbour to the far corner of the sector
        "max_speed_mps": 50,
        "elevation_search_deg": [0, 90],
        "remove_zero_doppler": True,
        # Noise causes 0.01 false alarms a drop. The other value is the model's K-factor.
        "detection": {"false_alarm_rate": 3e-9, "multipath_db": 15},
        "fusion": {},
    },
    decoder="fast",
    stop={"max_trials": drops},
)

# These points share their detections. The fusion expects any climb, or nearly level flight.
fused = study.run(baseline.with_values({"sweep": {COUNT: counts, CLIMB: [None, 1]}}))
# By itself, a station needs the drones' mean RCS to choose among its grating lobes.
knowing = {
    COUNT: 1,
    "sensing.max_range_m": 400,
    "sensing.azimuth_search_deg": [-60, 60],
    "sensing.detection": {"false_alarm_rate": 7e-9, "multipath_db": 15, "expected_rcs_m2": 0.052},
}
alone = study.run(baseline.with_values(knowing))

rows = fused.metrics.query("link == 'fused'")
level = rows[CLIMB] != "none"
names = rows[COUNT].map({1: "one", 2: "two", 4: "four"})
rows = rows.assign(stations=names.where(~level, names + ", level"))
rows = pd.concat(
    [
        alone.metrics.query("link == 'fused'").assign(stations="one, RCS"),
        rows[~level | (rows[COUNT] > 1)],
    ]
)[["metric", "stations", "value", "ci_low", "ci_high"]]

# Of a single station, the TR accepts the radial velocity.
radial = "radial_velocity_error_p90_mps"
single = fused.select("sensing", radial)[:1].assign(metric=radial, stations="one", objective=5)
table = pd.concat(
    [rows[rows.metric == name].assign(objective=limit) for name, (_, limit) in OBJECTIVES.items()]
    + [single[[*rows.columns, "objective"]]]
).assign(met="open")
table.loc[(table.ci_high <= table.objective).to_numpy(), "met"] = "yes"
table.loc[(table.ci_low > table.objective).to_numpy(), "met"] = "no"
study.table("uav", table)
causes = rows[rows.metric.str.fullmatch("(missed|false)_(?!detection|dwell).*_rate|resource.*1")]
study.table(
    "causes", causes.pivot(index="metric", columns="stations", values="value").reset_index()
)

with study.figure("uav", 2, 3) as panels:
    for axes, (metric, (label, objective)) in zip(panels.flat, OBJECTIVES.items(), strict=True):
        own = table[table.metric == metric]
        spread = [own.value - own.ci_low, own.ci_high.clip(upper=100) - own.value]
        names = own.stations.str.replace(", ", "\n")
        axes.bar(names, own.value, 0.6, yerr=spread, color=COLOURS[0], capsize=3)
        axes.axhline(objective, color=COLOURS[1], ls="--", label="objective")
        axes.set(xlabel="stations", ylabel=label)
    panels[0, 0].legend()

# The first station serves two users on the symbols that no station senses on.
user = {
    "mcs": 16,
    "share_chirp_band": True,
    "path_loss_exponent": 3.9,
    "channel": {"model": "CDL-C", "delay_spread_s": 300e-9, "speed_mps": 0.83},
}
users = [
    user | {"name": "near", "distance_m": 115, "azimuth_deg": 20, "elevation_deg": -12},
    user | {"name": "far", "distance_m": 260, "azimuth_deg": -40, "elevation_deg": -5},
]
loaded = baseline.with_values(
    {"users": users, "sweep": {COUNT: counts[-1:] if study.quick else counts}}
)
# The radars' verdict needs whole drops. The users' needs many trials, but only a slot or two.
whole = study.run(loaded.with_values({"stop.max_trials": drops_with_data}))
short = {"carrier.num_symbols": 28, "sensing.drop.count": 0, "sensing.environment": "free_space"}
slot = study.run(loaded.with_values(short | {"stop.max_trials": user_trials}))
links = pd.concat(
    [
        whole.coexistence.query("link == 'fused'"),
        slot.coexistence.query("metric == 'bler'").merge(
            slot.metrics.query("metric == 'throughput_bps' and arm == 'joint'")
            .assign(throughput_mbps=lambda rows: rows.value / 1e6)
            .filter(["point", "link", "throughput_mbps"])
        ),
    ]
).rename(columns={COUNT: "stations"})
names = "stations link metric joint alone sinr_loss_db throughput_mbps trials verdict"
study.table("coexistence", links[names.split()])
