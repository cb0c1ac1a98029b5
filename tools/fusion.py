"""The fusion's errors against their bound, and its misses and false objects in hard scenes."""

import nrisac

MASTS = {30: [0, 0, 25], 150: [300, 0, 25], 270: [150, 260, 25]}
PANEL = {"rows": 4, "columns": 4}
NETWORK = nrisac.Scenario(
    seed=2,
    carrier={"frequency_hz": 4e9, "subcarrier_spacing_hz": 30e3, "num_prb": 48, "num_symbols": 112},
    stations=[{"position_m": at, "array": PANEL | {"bearing_deg": to}} for to, at in MASTS.items()],
    link_budget={"transmit_power_dbm": 46},
    sensing={
        "num_prb": 48,
        "symbol_step": 7,
        "max_speed_mps": 40,
        "elevation_search_deg": [0, 90],
        "targets": [
            {"position_m": [140, 80, 90], "velocity_vector_mps": [20, 9, 0], "rcs_m2": 0.05}
        ],
    },
    stop={"max_trials": 32},
)
DROP = {"count": 3, "site_distance_m": 400, "sector_deg": 50, "height_m": [40, 150]}
DROPPED = {"sensing.targets": [], "sensing.drop": DROP | {"speed_mps": [10, 30]}}
CITY = {"sensing.environment": "uma", "sensing.remove_zero_doppler": True}
FILTER = {"sensing.detection": {"false_alarm_rate": 1e-7, "multipath_db": 15}}
IN_LINE = [
    {"position_m": [x, 80, 90], "velocity_vector_mps": [20, 9, 0], "rcs_model": "uav"}
    for x in (115, 140, 165)
]
SCENES = {
    "one drone in free space": {"stop.max_trials": 128},
    "three drones in free space": DROPPED,
    "three drones, with no arrays": DROPPED | {"stations.*.array": None},
    "three drones in a city": DROPPED | CITY | {"stop.max_trials": 16},
    "the same, with `multipath_db: 15`": DROPPED | CITY | FILTER | {"stop.max_trials": 16},
    "the same, in line and 25 m apart": CITY
    | FILTER
    | {"sensing.targets": IN_LINE, "stop.max_trials": 16},
}

if __name__ == "__main__":
    print("| scene | trials | missed, % | false, % | position RMSE, m | velocity RMSE, m/s |")
    print("| --- " * 6 + "|")
    for name, changes in SCENES.items():
        scenario = NETWORK.with_values(changes)
        rows = nrisac.run(scenario).metrics.query("link == 'fused'").set_index("metric").value
        cells = [f"{100 * rows[own]:.0f}" for own in ("missed_detection_rate", "false_alarm_type2")]
        cells += [
            f"{rows[own.format('rmse')]:.2g} ({rows[own.format('crb')]:.2g})"
            for own in ("position_{}_m", "velocity_vector_{}_mps")
        ]
        print(f"| {name} | {scenario.stop.max_trials} | {' | '.join(cells)} |", flush=True)
