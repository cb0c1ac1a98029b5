"""Redraws the figures of the DFT-p-FDMA paper and compares its eight fluctuation gaps."""

import numpy as np
import pandas as pd

import nrisac
from nrisac.study import COLOURS, Study, draw_estimates

study = Study("paper", __doc__)
SNR, RHO, SYMBOLS = "sensing.snr_db", "sensing.targets.0.rcs_correlation", "carrier.num_symbols"
BIN = 1 / (14 * (1 + 8 / 120))  # the Doppler resolution for L = 14
PAPER_GAPS_DB = {
    "delay_error_rate": {(14, 0.99): 0.2, (14, 0.98): 0.5, (28, 0.99): 0.3, (28, 0.98): 1.4},
    "doppler_rmse": {(14, 0.99): 0.1, (14, 0.98): 0.6, (28, 0.99): 0.3, (28, 0.98): 1.7},
}
waveform = nrisac.DftPFdma(num_subcarriers=120, chirp_rate=11)


def scene(*echoes, symbols=14, rho=1.0):
    """The paper's set-up, with unit echoes given as (delay, Doppler)."""
    return nrisac.Scenario(
        seed=1,
        carrier={
            "frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": 10,
            "fft_size": 120, "cp_length": 8, "num_symbols": symbols,
        },
        sensing={
            "num_prb": 10, "chirp_rate": 11, "estimator": "peak", "snr_db": 0,
            "targets": [
                {"delay_samples": d, "normalized_doppler": nu,
                 "rcs_correlation": rho, "relative_power_db": 0}
                for d, nu in echoes
            ],
        },
    )  # fmt: skip


with study.figure("four_echoes") as axes:
    echoes = [(1, 0), (4, 0.5), (5, 1), (7, -0.75)]
    axes.stem(abs(nrisac.capture(scene(*echoes), noise=False).post_processed[0]), basefmt=" ")
    axes.plot(waveform.daft_index([d for d, _ in echoes]), [0] * 4, "r^", ms=8, label="m = -dc")
    axes.set(xlabel="DAFT index m", ylabel="magnitude", title="Four echoes in one symbol")
    axes.legend()

maps = {
    "maps_doppler": {"ν = 0.87": scene((4, 13 * BIN)), "ν = -0.94": scene((4, -14 * BIN))},
    "maps_dwell": {f"L = {n}": scene((4, 2 * BIN), (5, 2.5 * BIN), symbols=n) for n in (14, 28)},
    "maps_fluctuation": {f"ρ = {rho}": scene((2, BIN), rho=rho) for rho in (1, 0.98)},
}
for stem, scenes in maps.items():
    with study.figure(stem, columns=2, sharey=True) as panels:
        for axes, (title, scenario) in zip(panels, scenes.items(), strict=True):
            level_db = 20 * np.log10(abs(nrisac.capture(scenario, noise=False).daft_map) + 1e-9)
            image = axes.imshow(
                level_db, origin="lower", aspect="auto", interpolation="nearest", vmin=-10, vmax=36
            )
            axes.set(title=title, xlabel="Doppler bin k")
            axes.set_yticks(
                waveform.daft_index(range(9)),
                [f"{waveform.daft_index(d)} (d = {d})" for d in range(9)],
            )
            axes.grid(False)
        panels[0].set_ylabel("DAFT index m")
        axes.figure.colorbar(image, label="|W|, dB")

drone = scene((2, BIN)).with_values(
    {
        "sweep": {
            SNR: {"start": -26, "stop": -15, "step": 0.25},
            RHO: [1, 0.99, 0.98],
            SYMBOLS: [14, 28],
        },
        "stop.max_trials": 4096 if study.quick else 100_000,
    }
)
results, theory = study.run(drone), nrisac.predict(drone)


def snr_at_one_percent(curve):
    """Where the curve first falls through 0.01, interpolated on a log scale."""
    after = int(np.argmax(curve.value.to_numpy() < 0.01))
    pair = curve.iloc[[after, after - 1]]
    return np.interp(-2, np.log10(pair.value + 1e-12), pair[SNR])


gaps = []
for metric, label in (("delay_error_rate", "delay error rate"), ("doppler_rmse", "Doppler RMSE")):
    curves = dict(list(results.select("sensing", metric).groupby([SYMBOLS, RHO])))
    with study.figure(metric) as axes:
        axes.figure.set_size_inches(7, 4.4)
        for colour, ((symbols, rho), curve) in zip(COLOURS, reversed(curves.items()), strict=False):
            # With no wrong bin the RMSE is zero, which a log axis cannot show.
            shown = curve[(curve.value > 1e-6) | (metric == "delay_error_rate")].iloc[::2]
            draw_estimates(
                axes,
                shown[SNR],
                shown,
                True,
                color=colour,
                lw=0.8,
                label=f"L = {symbols}, ρ = {rho:g}",
            )
        for symbols, curve in theory[theory.metric == metric].groupby(SYMBOLS):
            axes.plot(
                curve[SNR],
                curve.value,
                "k:",
                zorder=5,
                label="theory, ρ = 1" if symbols == 14 else None,
            )
        axes.set(yscale="log", xlabel="SNR per resource element, dB", ylabel=label)
        axes.set_ylim((1e-5, 1) if metric == "delay_error_rate" else (3e-4, 0.4))
        axes.legend(
            loc="lower left",
            title="▽ no errors: upper bound" * (metric == "delay_error_rate"),
            title_fontsize=8,
        )
    for (symbols, rho), paper_db in PAPER_GAPS_DB[metric].items():
        gap_db = snr_at_one_percent(curves[symbols, rho]) - snr_at_one_percent(curves[symbols, 1])
        gaps.append([metric, symbols, rho, paper_db, round(gap_db, 2), round(gap_db - paper_db, 2)])

study.table("curves", results.metrics, show=False)
study.table(
    "gaps",
    pd.DataFrame(gaps, columns=["metric", "L", "rho", "paper_db", "nrisac_db", "difference_db"]),
)
