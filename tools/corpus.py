"""Judges the fit on randomly drawn hard scenes, and prints the table of the validation page.

Each family draws scenes from its own seed. Each scene runs with the estimator alone, and with the
detector. To judge a change, run this before and after it.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from loky import get_reusable_executor

import nrisac

CARRIER = {"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": 10}
# The resolution of that carrier, with 14 symbols.
CELL_M, CELL_MPS = 41.64, 42.83
Scene = dict[str, Any]


def scene(cells: Any, rng: np.random.Generator, spread_db: float = 6, **sensing: Any) -> Scene:
    """Of targets at range + j velocity, in cells."""
    levels_db = np.append(0, rng.uniform(-spread_db, 0, len(cells) - 1))
    targets = [
        {
            "range_m": cell.real * CELL_M,
            "velocity_mps": cell.imag * CELL_MPS,
            "relative_power_db": db,
        }
        for cell, db in zip(np.asarray(cells).tolist(), levels_db.tolist(), strict=True)
    ]
    keys = {"num_prb": 10, "snr_db": float(rng.uniform(25, 40)), "targets": targets}
    return {"carrier": dict(CARRIER), "sensing": keys | sensing}


def line(rng: np.random.Generator, count: int, spacing: float) -> Any:
    """Mostly along one axis, and inside the gate."""
    while True:
        turn = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
        cells = spacing * np.exp(1j * turn) * (np.arange(count) - (count - 1) / 2)
        cells += complex(rng.uniform(2, 6), rng.uniform(-3, 3))
        if cells.real.min() > 0.3 and cells.real.max() < 8.2 and np.abs(cells.imag).max() < 6.3:
            return cells


def scattered(rng: np.random.Generator, count: int, box: complex, least: float) -> Any:
    """In a box about the middle of the gate, at least so many cells apart."""
    cells: list[complex] = []
    while len(cells) < count:
        new = 4.2 + complex(box.real * rng.uniform(-0.5, 0.5), box.imag * rng.uniform(-0.5, 0.5))
        if all(abs(new - other) > least for other in cells):
            cells.append(new)
    return np.array(cells)


def pairs(rng: np.random.Generator, folder: Path) -> Scene:
    waveform = str(rng.choice(["chirp", "ofdm", "prs"]))
    return scene(line(rng, 2, rng.uniform(0.3, 0.8)), rng, 15, waveform=waveform)


def rows(rng: np.random.Generator, folder: Path) -> Scene:
    count = int(rng.integers(3, 9))
    return scene(line(rng, count, rng.uniform(0.7 + 0.04 * count, 1.4)), rng)


def clouds(rng: np.random.Generator, folder: Path) -> Scene:
    waveform = str(rng.choice(["chirp", "qam"]))
    return scene(scattered(rng, int(rng.integers(4, 9)), 3 + 3j, 0.6), rng, 12, waveform=waveform)


def crowds(rng: np.random.Generator, folder: Path) -> Scene:
    return scene(scattered(rng, int(rng.integers(12, 25)), 7.6 + 12j, 0.8), rng, 30)


def bursts(rng: np.random.Generator, folder: Path) -> Scene:
    cells = scattered(rng, int(rng.integers(2, 5)), 0.6 + 1.5j, 0.25)
    drawn = scene(cells, rng, slots=[0, int(rng.integers(3, 8))])
    return drawn | {"carrier": CARRIER | {"num_symbols": 112}}


def hopping(rng: np.random.Generator, folder: Path) -> Scene:
    hops = rng.permutation(np.arange(14) % (bands := int(rng.integers(2, 5))))
    sent = np.exp(2j * np.pi * rng.random((14, 120))) * (
        np.arange(120) * bands // 120 == hops[:, None]
    )
    np.save(file := folder / f"{rng.integers(2**32)}.npy", sent)
    cells = scattered(rng, int(rng.integers(5, 11)), 7 + 11j, 1.5)
    return scene(cells, rng, 10, waveform="file", sequence_file=str(file))


def arrays(rng: np.random.Generator, folder: Path) -> Scene:
    count = int(rng.integers(3, 7))
    drawn = scene(line(rng, count, rng.uniform(0.3, 1.1)), rng, snr_db=float(rng.uniform(15, 30)))
    for target, azimuth in zip(
        drawn["sensing"]["targets"], rng.uniform(-15, 15, count), strict=True
    ):
        target["azimuth_deg"] = float(azimuth)
    return drawn | {"station": {"array": {"columns": 8}}}


FAMILIES: dict[str, Callable[[np.random.Generator, Path], Scene]] = {
    family.__name__: family for family in (pairs, rows, clouds, crowds, bursts, hopping, arrays)
}
TITLES = {
    "pairs": "pairs, 0.3 to 0.8 cells apart",
    "rows": "rows of 3 to 8",
    "clouds": "clouds of 4 to 8",
    "crowds": "crowds of 12 to 24",
    "bursts": "2 to 4 close targets under two bursts",
    "hopping": "5 to 10 under frequency hopping",
    "arrays": "rows of 3 to 6, on 8 ports",
}


def judge(name: str, scenes: int, trials: int, seed: int) -> list[float]:
    """The estimator's misplaced targets and time, and the detector's misses, ghosts and time."""
    rng, totals = np.random.default_rng([seed, list(FAMILIES).index(name)]), np.zeros(5)
    with tempfile.TemporaryDirectory() as folder:
        for number in range(scenes):
            drawn = FAMILIES[name](rng, Path(folder))
            case = nrisac.Scenario(**drawn, seed=number, stop={"max_trials": trials})
            detection = {"false_alarm_rate": 1e-6, "max_detections": 48}
            for column, keys in ((0, {}), (2, {"sensing.detection": detection})):
                start = time.process_time()
                results = nrisac.run(case.with_values(keys), workers=1)
                totals[4 if keys else 1] += time.process_time() - start
                tally = results.points[0].tally.ratios
                names = ("miss_rate", "false_alarms_per_dwell") if keys else ("wrong_peaks",)
                for offset, metric in enumerate(names):
                    totals[column + offset] += tally[f"sensing/joint/{metric}"].value / scenes
    return totals.tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help=f"any of {', '.join(FAMILIES)}; default: all")
    parser.add_argument("--scenes", type=int, default=10, help="of each family")
    parser.add_argument("--trials", type=int, default=8, help="of each scene")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    names = options.families or list(FAMILIES)
    sized = partial(judge, scenes=options.scenes, trials=options.trials, seed=options.seed)
    print("| family | misplaced, % | time, s | missed, % | false per dwell | time, s |")
    print("| --- " * 6 + "|")
    for name, totals in zip(names, get_reusable_executor().map(sized, names), strict=True):
        forms = zip(totals, (100, 1, 100, 1, 1), (1, 0, 1, 2, 0), strict=True)
        cells = (f"{value * scale:.{digits}f}" for value, scale, digits in forms)
        print(f"| {TITLES[name]} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
