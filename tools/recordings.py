"""Measures `process` on radios with two clocks, and on files that the project does not hold.

python tools/recordings.py errors
python tools/recordings.py memory [GIGABYTES]
python tools/recordings.py estimates FILE...
python tools/recordings.py dense FILE (of tools/trace_references.py)
"""

import resource
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import nrisac
from nrisac.exchange.readers.paths import read_paths
from nrisac.setup.point import set_up

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.channel.test_ray_traced import PANEL, echo_response
from tests.exchange.radio import CASE, ECHOES, record, samples_of, write
from tests.helpers import error_db, radar

DWELLS = 400
APART = {"offset_hz": 140e3, "drift_ppm": -20, "direct": 400}
RADIOS = {
    "one clock, no direct path": {"direct": 0},
    "20 ppm": APART,
    "20 ppm, direct path 7 dB over the stronger echo": APART | {"direct": 1.1},
    "at 10 Msample/s": APART | {"rate": 10e6},
    "at 12 Msample/s, filtered, with image and DC": APART
    | {"rate": 12e6, "filtered": True, "image": 0.02, "dc": 300},
    "phase wander of 2 rad": APART | {"wander_rad": 2},
    "linewidth 1 Hz": APART | {"linewidth_hz": 1},
    "linewidth 10 Hz": APART | {"linewidth_hz": 10},
}


def errors(folder):
    """Each radio's RMSE of range and velocity over that with one clock, to ±0.6 dB at 95 %."""
    truth, first = np.array([echo[:2] for echo in ECHOES]), None
    print("| the radios | range, dB | velocity, dB | missed | false detections | warnings |")
    print("| --- " * 6 + "|")
    for seed, (name, radio) in enumerate(RADIOS.items()):
        path = record(folder, np.random.default_rng(seed), dwells=DWELLS, **radio)
        options = {} if radio["direct"] else {"start": 1234.37, "max_offset_ppm": 0}
        found = nrisac.process(path, CASE, **options)
        off = found.detections[["range_m", "velocity_mps"]].to_numpy()[:, None] - truth
        right = (np.abs(off) < 15).all(axis=2)
        squares = np.array([np.square(off[right[:, each], each]).mean(axis=0) for each in (0, 1)])
        first = squares if first is None else first
        range_db, velocity_db = (10 * np.log10(squares / first)).mean(axis=0).round(1) + 0.0
        counts = 2 * DWELLS - right.sum(), (~right.any(axis=1)).sum(), len(found.warnings)
        print(
            f"| {name} | {range_db} | {velocity_db} | {' | '.join(map(str, counts))} |", flush=True
        )


def memory(folder, gigabytes="2"):
    """A long recording is one short one over and over, at a rate that makes its dwells large."""
    rate, dwells = 32 * 7.68e6, 8
    samples = samples_of(np.random.default_rng(0), 0, dwells, rate=rate, offset_hz=2000)
    path = write(folder, samples[:, : dwells * 3840 * 32], rate)
    once = (data := path.with_suffix(".sigmf-data")).read_bytes()
    for size in (float(gigabytes) / 10, float(gigabytes)):
        with data.open("wb") as file:
            for _ in range(round(1e9 * size / len(once))):
                file.write(once)
        began, found = time.perf_counter(), nrisac.process(path, CASE, max_offset_ppm=2)
        print(
            f"{size:g} GB: {found.dwells} dwells, {len(found.detections)} detections in "
            f"{time.perf_counter() - began:.0f} s; the peak memory so far is "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB",
            flush=True,
        )


def estimates(_, *paths):
    for path in paths:
        found = nrisac.process(path)
        strongest = found.detections.drop_duplicates("dwell")
        print(
            f"{path}: {found.clutter_removed_db:.1f} dB removed, {len(found.detections)} "
            f"detections in {found.dwells} dwells, {found.warnings}\n",
            strongest[["time_s", "doppler_hz", "snr_db"]].round(1).to_numpy().tolist(),
        )


def dense(_, path):
    """The error that merging says it leaves, and the one that it does."""
    carrier = {"frequency_hz": 3.5e9, "num_prb": 51, "fft_size": 1024}
    for array in ({}, PANEL):
        case = radar([], carrier, top={"station": {"array": array}}, num_prb=51, paths_file=path)
        setup, whole = set_up(case), read_paths(Path(path).read_bytes())
        exact = replace(setup, sensing=replace(setup.sensing, paths=whole))
        responses = (echo_response(each, 30e3 * np.arange(-306, 306)) for each in (setup, exact))
        print(*setup.resolver.doubts, f"Measured: {error_db(*responses):.1f} dB", sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as scratch:
        globals()[sys.argv[1]](Path(scratch), *sys.argv[2:])
