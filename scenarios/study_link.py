"""Study: five modulations with both equalisers, and what noise estimates by PRB buy."""

import pandas as pd

import nrisac
from nrisac.study import COLOURS, Study, draw_estimates

study = Study("link", __doc__)
WAVEFORMS = {
    "cp_ofdm": "CP-OFDM",
    "dft_s_ofdm": "DFT-s-OFDM",
    "dft_p_fdma": "DFT-p-FDMA",
    "afdm": "AFDM",
    "otfs": "OTFS",
}
WAVEFORM, CHANNEL = "users.0.waveform", "users.0.channel."
channel = {"model": "TDL-C", "delay_spread_s": 300e-9, "max_doppler_hz": 100}
scenario = nrisac.Scenario(
    seed=1,
    carrier={"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": 24},
    users=[{"name": "user", "mcs": 14, "snr_db": 14, "num_dmrs_symbols": 4, "channel": channel}],
    decoder="fast",
    stop={"max_trials": 64 if study.quick else 1024},
)
AXES = {
    "max_doppler_hz": ("maximum Doppler shift, Hz", 1, [10, 100, 500, 1000, 2000, 3000, 4000]),
    "delay_spread_s": ("delay spread, ns", 1e9, [1e-8, 3e-8, 1e-7, 3e-7, 6e-7, 1e-6, 1.5e-6]),
}

tables = []
with study.figure("link", columns=3) as (*panels, peaks):
    for axes, (key, (label, unit, values)) in zip(panels, AXES.items(), strict=True):
        sweep = {WAVEFORM: list(WAVEFORMS), CHANNEL + key: values[:: 3 if study.quick else 1]}
        rows = study.run(scenario.with_values({"sweep": sweep})).select("user", "bler")
        rows = rows.rename(columns={WAVEFORM: "waveform", CHANNEL + key: "at"}).assign(against=key)
        tables.append(rows[["against", "at", "waveform", "value", "ci_low", "ci_high"]])
        for name, colour, marker in zip(WAVEFORMS, COLOURS, "os^vD", strict=False):
            own = rows[rows.waveform == name]
            style = {"color": colour, "marker": marker, "mfc": "none", "label": WAVEFORMS[name]}
            draw_estimates(axes, own["at"] * unit, own, True, **style)
        axes.set(xlabel=label, ylabel="block error rate", xscale="log", yscale="log")
    panels[0].legend()

    # PAPR is measured ahead of an amplifier, here one that does not distort.
    sweep = {"users.0.mcs": [2, 14], WAVEFORM: list(WAVEFORMS)}
    linear = scenario.with_values({"impairments.amplifier": {"backoff_db": 40}, "sweep": sweep})
    papr = study.run(linear.with_values({"stop.max_trials": 64 if study.quick else 512}))
    papr = papr.select("transmitter", "papr_db")[["users.0.mcs", WAVEFORM, "value"]]
    for place, (name, colour) in enumerate(zip(WAVEFORMS, COLOURS, strict=False)):
        x = [group + 0.18 * (place - 2) for group in (0, 1)]
        bars = peaks.bar(x, papr.value[papr[WAVEFORM] == name], 0.17, color=colour, zorder=2)
        peaks.bar_label(bars, fmt="%.1f", fontsize=6)
    peaks.set(xticks=[0, 1], xticklabels=["QPSK", "16-QAM"], ylabel="PAPR of 1 % of symbols, dB")
study.table("link", pd.concat(tables).rename(columns={"value": "bler"}))
study.table("papr", papr.set_axis(["mcs", "waveform", "papr_db"], axis=1))

# Both equalisers in fast fading: what papers quote, and what is left of it behind the code.
fast = scenario.with_values({"carrier.num_prb": 6, "stop.max_trials": 16 if study.quick else 1024})
uncoded = {"users.0.mcs": 4, "users.0.snr_db": 20, "users.0.csi": "perfect"}
PANELS = {
    "QPSK at 20 dB, perfect CSI": ("uncoded_ber", uncoded, [1000, 3000, 6000, 9000]),
    "MCS 14 at 14 dB, perfect CSI": ("bler", {"users.0.csi": "perfect"}, [1000, 3000, 6000, 9000]),
    "MCS 14 at 14 dB, estimated CSI": ("bler", {}, [1000, 2000, 3000, 4000]),
}
tables = []
with study.figure("equalisers", columns=3) as panels:
    for axes, (title, (metric, values, dopplers_hz)) in zip(panels, PANELS.items(), strict=True):
        sweep = {
            WAVEFORM: list(WAVEFORMS),
            "users.0.equaliser": ["one_tap", "full"],
            CHANNEL + "max_doppler_hz": dopplers_hz[-1:] if study.quick else dopplers_hz,
        }
        rows = study.run(fast.with_values(values | {"sweep": sweep})).select("user", metric)
        rows = rows[[*sweep, "value", "ci_low", "ci_high"]]
        rows.columns = ["waveform", "equaliser", "doppler_hz", *rows.columns[3:]]
        tables.append(rows.assign(case=title, metric=metric))
        for (name, equaliser), own in rows.groupby(["waveform", "equaliser"], sort=False):
            place, full = list(WAVEFORMS).index(name), equaliser == "full"
            style = {"color": COLOURS[place], "marker": "os^vD"[place], "mfc": "none"}
            style |= {"label": WAVEFORMS[name]} if full else {"linestyle": ":"}
            draw_estimates(axes, own.doppler_hz / 1e3, own, True, **style)
        label = "block error rate" if metric == "bler" else "uncoded bit error rate"
        axes.set(xlabel="maximum Doppler shift, kHz", ylabel=label, yscale="log", title=title)
    axes.figure.legend(
        *axes.get_legend_handles_labels(),
        title="Solid lines have the full equaliser, and dotted ones one tap.",
        loc="outside lower center",
        ncols=5,
    )
study.table("equalisers", pd.concat(tables))

# A 1 kHz offset lets a strong chirp leak into the nearest PRBs.
beside = scenario.with_values(
    {
        "sensing": {"num_prb": 4, "snr_db": -20, "targets": [{"range_m": 100}]},
        "users.0": {"name": "user", "mcs": 10, "snr_db": 10, "cfo_hz": 1000},
        "sweep": {
            "sensing.power_offset_db": [35] if study.quick else [0, 25, 30, 35, 40],
            "users.0.noise_estimate": ["band", "prb"],
        },
        "stop.max_trials": 64 if study.quick else 1024,
    }
)
goal = {"link": "user", "metric": "bler", "target": 0.1, "workers": study.workers}
needed = nrisac.solve(beside, "users.0.snr_db", (2, 20), **goal).table.query("arm == 'joint'")
needed = needed[[*beside.swept_keys, "value", "ci_low", "ci_high"]]
study.table("noise", needed.set_axis(["boost_db", "noise", "snr_db", "ci_low", "ci_high"], axis=1))
