"""Study: from the ideal station to a real one, an effect at a time, and what each remedy costs."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import numpy as np
import pandas as pd

import nrisac
from nrisac.study import COLOURS, Study

study = Study("station", __doc__)
PRB, ISOLATION_DB, DRONE_M2 = 24, 80, 0.002
drops, ladder_drops = (2, 1) if study.quick else (32, 16)

BANDS = {  # carrier in Hz, spacing in Hz, power in dBm, antenna gain in dBi, the user's loss in dB
    "4 GHz": (4e9, 30e3, 40, 12, 125),
    "28 GHz": (28e9, 120e3, 33, 23, 125),
}
SIGNALS = {
    "chirp": {"sensing.waveform": "chirp"},
    "PRS": {"sensing.waveform": "prs"},
    "data": {"sensing.num_prb": 0, "sensing.own_data": "use"},
}
LOADS = {"full": 1.0, "light": 0.2}
STEPS = {  # each keeps those before it
    "ideal": {},
    "TDD": {"carrier.tdd": "DDDSU"},
    "urban clutter": {"sensing.environment": "uma", "sensing.target_multipath": False},
    "wind": {"sensing.clutter": [{"range_m": 70, "rcs_m2": 10, "wind_mps": 5}]},
    "leak": {"impairments.isolation_db": ISOLATION_DB, "impairments.leak_delay_s": 10e-9},
    "amplifier": {"impairments.amplifier": {"backoff_db": 9}},
    "phase noise": {"impairments.phase_noise": "38.803"},
    "transmit noise": {"impairments.transmit_noise_dbc": -45},
    "saturation": {"impairments.saturation_dbm": -28},
}
OWN_SYMBOLS = {
    "sensing.num_prb": PRB,
    "sensing.symbols": [8, 9, 10, 11, 12, 13],
    "users.*.share_chirp_band": True,
}
REMEDIES = {
    "2 guard PRB": {"sensing.guard_prb": 2},
    "own symbols": OWN_SYMBOLS,
    "own symbols, 1 guard": OWN_SYMBOLS | {"sensing.guard_symbols": 1},
    "cancel": {"sensing.own_data": "cancel"},
    "extended CP": {"carrier.cp_length": "extended", "carrier.num_symbols": 60},
    "8 adaptive beams": {"station.array": {"columns": 8}},
}
NOISE_DBC = [-100, -45] if study.quick else [-100, -80, -70, -60, -50, -45, -40, -30]
LADDER_M = 20 * 1.6 ** np.arange(8)


def drone(range_m, velocity_mps):
    position = [float(range_m), 0, 25]
    return {"position_m": position, "velocity_vector_mps": [velocity_mps, 0, 0], "rcs_m2": DRONE_M2}


def scenario(band, signal, load, step, remedy):
    frequency_hz, spacing_hz, power_dbm, gain_dbi, loss_db = BANDS[band]
    # Eight ports divide one aperture among them.
    port_dbi = gain_dbi - 9 * (remedy == "8 adaptive beams")
    ideal = nrisac.Scenario(
        seed=1,
        carrier={
            "frequency_hz": frequency_hz,
            "subcarrier_spacing_hz": spacing_hz,
            "num_prb": PRB,
            "num_symbols": 70,
        },
        station={"position_m": [0, 0, 25]},
        link_budget={
            "transmit_power_dbm": power_dbm,
            "transmit_gain_dbi": gain_dbi,
            "receive_gain_dbi": port_dbi,
        },
        sensing={
            "num_prb": PRB // 2,
            "targets": [drone(120, 24)],
            "max_range_m": 600,
            "max_speed_mps": 50,
            "remove_zero_doppler": True,
            "detection": {"false_alarm_rate": 1e-6},
        },
        users=[
            {
                "name": "user",
                "mcs": 10,
                "path_loss_db": loss_db,
                "load": LOADS[load],
                "ptrs": band == "28 GHz",
            }
        ],
        # So few drops rule out no smaller rise; the SINR loss is the finer test.
        coexistence={"margin": 0.2, "max_sinr_loss_db": 1},
        decoder="fast",
        stop={"max_trials": drops},
    )
    changes = dict(SIGNALS[signal])
    for name in list(STEPS)[: list(STEPS).index(step) + 1]:
        changes |= STEPS[name]
    return ideal.with_values(changes | REMEDIES.get(remedy, {}))


def detection_range_m(case):
    """Where half of the drones are found, from a ladder of ranges (Spearman and Karber)."""
    speeds = np.resize([24, -38, 41, -22, 33], len(LADDER_M)).tolist()
    ladder = case.with_values({"sensing.targets": list(map(drone, LADDER_M, speeds))})
    rungs = nrisac.detect(ladder, ladder_drops).truth.detected.sum() / ladder_drops
    return LADDER_M[0] * (LADDER_M[1] / LADDER_M[0]) ** (rungs - 0.5)


def measure(band, signal, load, step, remedy="none"):
    case = scenario(band, signal, load, step, remedy)
    # Without a band there is no rival, and so no verdict: the run only counts the throughput.
    plain = {"sensing.environment": "free_space"} if signal == "data" else {}
    results = nrisac.run(case.with_values(plain), workers=1)
    joint = results.metrics.query("arm == 'joint'").set_index(["link", "metric"]).value
    verdicts = set(results.coexistence.verdict)
    worst = next((v for v in ("interferes", "inconclusive", "coexists") if v in verdicts), "")
    return {
        "band": band,
        "signal": signal,
        "load": load,
        "step": step,
        "remedy": remedy,
        "verdict": worst,
        "loss_median_db": joint.get(("sensing", "sinr_loss_median_db"), np.nan),
        "loss_p90_db": joint.get(("sensing", "sinr_loss_p90_db"), np.nan),
        "range_m": detection_range_m(case),
        "throughput_mbps": joint["user", "throughput_bps"] / 1e6,
    }


def under_transmit_noise(signal, level_dbc):
    """The radar has symbols of its own, in free space, behind an amplifier that is driven hard."""
    waveform, _, known = signal.partition(", ")
    case = scenario("4 GHz", waveform, "full", "amplifier", "own symbols, 1 guard").with_values(
        {
            "sensing.environment": "free_space",
            "sensing.clutter": [],
            "sensing.own_data": "cancel" if known else "ignore",
            "impairments.amplifier.backoff_db": 6,
            "impairments.transmit_noise_dbc": level_dbc,
        }
    )
    return {"signal": signal, "transmit_noise_dbc": level_dbc, "range_m": detection_range_m(case)}


def table_of(function, cases):
    columns = list(zip(*cases, strict=True))
    if study.workers == 1:
        return pd.DataFrame(map(function, *columns))
    with ProcessPoolExecutor(study.workers, get_context("spawn")) as pool:
        return pd.DataFrame(pool.map(function, *columns))


def priced(remedies, steps):
    """Against the same step without a remedy. Range goes as the fourth root of the SINR."""
    keys = ["band", "signal", "load", "step"]
    before = remedies[keys].merge(steps)
    return remedies.assign(
        p90_saved_db=before.loss_p90_db - remedies.loss_p90_db,
        range_gain_db=40 * np.log10(remedies.range_m / before.range_m),
        throughput_cost=1 - remedies.throughput_mbps / before.throughput_mbps,
    )


def draw_steps(steps):
    measures = {"range_m": "detection range, m", "loss_p90_db": "SINR loss at 90 %, dB"}
    with study.figure("station", 2, 2, sharex=True, sharey="row") as panels:
        for (band, signal, load), rows in steps.groupby(["band", "signal", "load"], sort=False):
            column, colour = list(BANDS).index(band), COLOURS[list(SIGNALS).index(signal)]
            style = {"color": colour, "ls": "-" if load == "full" else ":"}
            style["marker"] = "os^"[list(SIGNALS).index(signal)]
            for axes, (name, label) in zip(panels[:, column], measures.items(), strict=True):
                axes.plot(rows.step, rows[name], label=f"{signal}, {load} load", **style)
                axes.set_ylabel(label * (column == 0))
                axes.tick_params("x", rotation=60)
            panels[0, column].set_title(band)
        panels[0, 0].set_ylim(0)
        panels[0, 0].figure.legend(
            *panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3
        )


def main():
    bands, loads, names = list(BANDS), list(LOADS), list(STEPS)
    if study.quick:
        bands, loads, names = bands[:1], loads[:1], ["ideal", "urban clutter"]
    steps = table_of(measure, product(bands, SIGNALS, loads, names))
    study.table("steps", steps.drop(columns="remedy"))
    draw_steps(steps)

    # Guards and cancelling part a band from the data, so they need a band.
    cases = list(product(bands, ["chirp", "PRS"], loads, ["urban clutter"], REMEDIES))
    cases += product(bands, ["data"], loads, ["urban clutter"], list(REMEDIES)[-2:])
    cases += product(bands, ["chirp"], ["full"], ["saturation"], REMEDIES)
    cases = cases[:3] if study.quick else cases
    study.table("remedies", priced(table_of(measure, cases), steps))

    noise = table_of(
        under_transmit_noise, product(["chirp", "PRS", "PRS, amplifier known"], NOISE_DBC)
    )
    study.table("transmit_noise", noise)
    with study.figure("transmit_noise") as axes:
        for colour, (signal, rows) in zip(
            COLOURS, noise.groupby("signal", sort=False), strict=False
        ):
            axes.plot(rows.transmit_noise_dbc, rows.range_m, "o-", color=colour, label=signal)
        axes.set(xlabel="transmit noise, dBc", ylabel="detection range, m", ylim=(0, None))
        axes.legend()


if __name__ == "__main__":
    main()
