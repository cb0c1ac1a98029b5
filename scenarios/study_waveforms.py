"""Study: six sensing waveforms side by side, with one receiver, at equal energy and saturation."""

import time

import pandas as pd

import nrisac
from nrisac.study import COLOURS, Study, draw_estimates

study = Study("waveforms", __doc__)
WAVEFORMS = {
    "chirp, c = 1": {"sensing.chirp_rate": 1},
    "chirp, auto": {},
    "Zadoff-Chu": {"sensing.waveform": "zadoff_chu"},
    "PRS, comb 2": {"sensing.waveform": "prs"},
    "known QPSK": {"sensing.waveform": "ofdm"},
    "64-QAM data": {"sensing.waveform": "qam"},
}
if study.quick:
    WAVEFORMS = {name: WAVEFORMS[name] for name in ("chirp, c = 1", "known QPSK")}
CLASSIC = {"QPSK, classic receiver": {"sensing.waveform": "ofdm", "sensing.receiver": "classic"}}
SATURATION_DBM, REGROWTH_DB = 36, -30
BESIDE = {"users": [{"name": "user", "mcs": 10, "snr_db": 20}]}
base = nrisac.Scenario(
    seed=1,
    carrier={"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": 20},
    sensing={"num_prb": 10, "snr_db": 15, "targets": [{"range_m": [50, 300]}]},
    decoder="fast",
    stop={"max_trials": 64 if study.quick else 512},
)


def solved(scenario, key, between, link, metric, target, arm="joint"):
    found = nrisac.solve(
        scenario, key, between, link=link, metric=metric, target=target, workers=study.workers
    )
    return found.table.set_index("arm").loc[arm]


def with_interval(name, row):
    return {name: row.value, f"{name}_low": row.ci_low, f"{name}_high": row.ci_high}


def detection_range(scenario, changes):
    """Of a small drone, detected nine times in ten."""
    drone = {"range_m": 150, "velocity_mps": [-50, 50], "rcs_m2": 0.05}
    seeking = {"sensing.snr_db": None, "sensing.detection": {}, "sensing.targets": [drone]}
    key = "sensing.targets.0.range_m"
    ready = scenario.with_values(seeking | changes)
    return solved(ready, key, (80, 240), "sensing", "detection_probability", 0.9)


def budget(power_dbm):
    gains = {"transmit_gain_dbi": 5, "receive_gain_dbi": 5}
    return {"link_budget": {"transmit_power_dbm": power_dbm} | gains}


def amplified(scenario):
    """The PAPR, and the least back-off that keeps the regrowth at its limit."""
    key = "impairments.amplifier.backoff_db"
    loaded = scenario.with_values({key: 6, "sensing.targets": [], "stop.max_trials": 64})
    backoff = solved(loaded, key, (-10, 10), "transmitter", "out_of_band_db", REGROWTH_DB).value
    return study.run(loaded).value("transmitter", "papr_db"), backoff


def seconds(scenario):
    timed = scenario.with_values({"sensing.detection": {}})
    runs = []
    for _ in range(2):
        start = time.process_time()
        nrisac.run(timed, workers=1, progress=False)
        runs.append(time.process_time() - start)
    return min(runs)


rows, functions = [], {}
for name, changes in WAVEFORMS.items():
    scenario = base.with_values(changes)
    functions[name] = nrisac.ambiguity(scenario.with_values({"sensing.max_speed_mps": 700}))
    row = {"waveform": name} | nrisac.ambiguity(scenario).figures
    row["pslr_to_700_mps_db"] = functions[name].pslr_db
    row["papr_db"], row["backoff_db"] = amplified(scenario)
    row["papr_beside_db"], row["backoff_beside_db"] = amplified(scenario.with_values(BESIDE))
    row |= with_interval("range_m", detection_range(scenario, budget(30)))
    saturated = {"impairments.amplifier.backoff_db": row["backoff_db"]}
    saturated |= budget(SATURATION_DBM - row["backoff_db"])
    row |= with_interval("saturated_range_m", detection_range(scenario, saturated))
    neighbour = {"users": [BESIDE["users"][0] | {"cfo_hz": 1000}], "sensing.power_offset_db": 25}
    harmed = scenario.with_values(neighbour | {"sensing.targets": []})
    penalty = solved(harmed, "users.0.snr_db", (0, 12), "user", "bler", 0.1, "difference")
    rows.append(row | with_interval("penalty_db", penalty) | {"cost": seconds(scenario)})
table = pd.DataFrame(rows)
table["cost"] /= table.cost.min()

with study.figure("ambiguity", 1 if study.quick else 2, 2 if study.quick else 3) as panels:
    for axes, (name, function) in zip(panels.flat, functions.items(), strict=True):
        image = function.plot(axes, colour_bar=False)
        axes.set_title(name)
    axes.figure.colorbar(image, ax=panels, label="level, dB")

SPEEDS = [0, 450] if study.quick else [0, 50, 150, 250, 350, 450, 550, 650]
RANGES = [300, 900] if study.quick else [100, 300, 500, 900, 1300, 1700]
SWEEPS = {
    "velocity, m/s": ("sensing.targets.0.velocity_mps", SPEEDS, {"sensing.max_speed_mps": 700}),
    "range, m": (
        "sensing.targets.0.range_m",
        RANGES,
        {"sensing.max_range_m": 1800, "sensing.targets.0.velocity_mps": [-50, 50]},
    ),
}
curves = []
with study.figure("accuracy", 2, 2, sharey="row") as panels:
    for column, (label, (key, values, gate)) in zip(panels.T, SWEEPS.items(), strict=True):
        for colour, (name, changes) in zip(COLOURS, (WAVEFORMS | CLASSIC).items(), strict=False):
            sweep = {"sweep": {key: values, "sensing.snr_db": [-15, 15]}}
            trials = {"stop.max_trials": 32 if study.quick else 256}
            results = study.run(base.with_values(changes | gate | sweep | trials))
            errors = results.select("sensing", "range_rmse_m")
            curves.append(errors.rename(columns={key: "at"}).assign(waveform=name, axis=label))
            for axes, (snr_db, own) in zip(column, errors.groupby("sensing.snr_db"), strict=True):
                draw_estimates(axes, own[key], own, color=colour, label=name)
                axes.set(xlabel=label, yscale="log", ylabel=f"range RMSE at {snr_db:g} dB, m")
    axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
study.table("accuracy", pd.concat(curves).drop(columns="point"), show=False)
study.table("waveforms", table, show=False)
print(table.set_index("waveform").T.to_string(float_format=lambda value: f"{value:.4g}"))
