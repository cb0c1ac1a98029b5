"""Study: sensing bandwidth, duty cycle and power against throughput, with the Pareto front."""

import pandas as pd

import nrisac
from nrisac.study import Study

study = Study("tradeoff", __doc__)
channel = {"model": "TDL-C", "delay_spread_s": 100e-9, "speed_mps": 3}
scenario = nrisac.Scenario(
    seed=1,
    carrier={"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": 36, "num_symbols": 56},
    link_budget={"transmit_power_dbm": 33, "transmit_gain_dbi": 8, "receive_gain_dbi": 8},
    sensing={
        "num_prb": 8,
        "max_speed_mps": 60,
        "detection": {},
        "targets": [{"range_m": [200, 240], "velocity_mps": [10, 45], "rcs_model": "uav"}],
    },
    users=[
        {"name": "beside", "mcs": 14, "path_loss_db": 123, "channel": channel},
        {
            "name": "between",
            "mcs": 14,
            "path_loss_db": 123,
            "channel": channel,
            "share_chirp_band": True,
        },
    ],
    decoder="fast",
    sweep={
        "sensing.num_prb": [8] if study.quick else [4, 8, 16],
        "sensing.slots": [[0], [0, 1, 2]] if study.quick else [[0], [0, 1], [0, 1, 2]],
        "sensing.power_offset_db": [0, 12] if study.quick else [-6, 0, 6, 12],
    },
    stop={"max_trials": 16 if study.quick else 320},
)
results = study.run(scenario)

table = results.select("sensing", "detection_probability")[
    ["sensing.num_prb", "sensing.slots", "sensing.power_offset_db"]
]
table.columns = ["prb", "duty_cycle", "boost_db"]
table["duty_cycle"] = (table.duty_cycle.str.count(",") + 1) / 4
chirp_energy = table.prb * 10 ** (table.boost_db / 10)
table["power_share"] = chirp_energy / (chirp_energy + 36 - table.prb)
table["throughput_mbps"] = (
    sum(results.select(name, "throughput_bps").value for name in scenario.user_names) / 1e6
)
GOALS = {  # metric: label, and +1 if more is better
    "detection_probability": ("detection probability", 1),
    "detected_range_rmse_m": ("range RMSE when detected, m", -1),
    "detected_velocity_rmse_mps": ("velocity RMSE when detected, m/s", -1),
}

with study.figure("tradeoff", columns=3, sharey=True) as panels:
    for axes, (metric, (label, sign)) in zip(panels, GOALS.items(), strict=True):
        measured = results.select("sensing", metric)
        table[metric] = measured.value
        merit, rate = sign * measured.value.to_numpy(), table.throughput_mbps.to_numpy()
        # Accuracy over a few lucky detections is no merit.
        counts = (table.detection_probability >= 0.5).to_numpy() | (sign > 0)
        beaten = ((merit[:, None] <= merit) & (rate[:, None] < rate) & counts).any(axis=1)
        front = table[counts & ~beaten].sort_values(metric)
        table[f"pareto_{label.split()[0]}"] = table.index.isin(front.index)
        axes.hlines(rate, measured.ci_low, measured.ci_high, color="0.75", lw=0.8, zorder=1)
        axes.plot(front[metric], front.throughput_mbps, "k-", lw=1, zorder=1, label="Pareto front")
        for marker, (prb, rows) in zip("os^", table.groupby("prb"), strict=False):
            dots = axes.scatter(
                rows[metric], rows.throughput_mbps, 70 * rows.duty_cycle, rows.power_share,
                marker=marker, vmin=0, vmax=1, label=f"{prb} PRB",
            )  # fmt: skip
        axes.set(xlabel=label, xscale="linear" if sign > 0 else "log")
    panels[0].set_ylabel("sum throughput, Mbit/s")
    panels[0].legend(title="size: duty cycle", title_fontsize=8)
    axes.figure.colorbar(dots, label="chirp's share of the power")
study.table("tradeoff", table)

# The station knows its data. What does sensing with it add, and is a band still needed?
lean = scenario.with_values({"sweep": {}, "sensing.num_prb": 4, "sensing.slots": [0]})
unified = {
    "sensing.num_prb": 0,
    "sensing.slots": None,
    "sensing.own_data": "use",
    "users": [{"mcs": 14, "path_loss_db": 123, "channel": channel}],
}
CASES = {
    "narrow band": {},
    "narrow band and the data": {"sensing.own_data": "use"},
    "one band of cp_ofdm": unified,
    "one band of dft_p_fdma": unified | {"users.0.waveform": "dft_p_fdma"},
}
rows = []
for name, changes in CASES.items():
    found = study.run(lean.with_values(changes))
    rate = sum(found.value(user, "throughput_bps") for user in found.scenario.user_names)
    rows.append([name, rate / 1e6, *(found.value("sensing", metric) for metric in GOALS)])
study.table("own_data", pd.DataFrame(rows, columns=["case", "throughput_mbps", *GOALS]))
