"""This tree beside the released commit, each in fresh processes that take turns on one core."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

from measure import harness, runs

ROOT = Path(__file__).parents[2]
RELEASED = "8cff0d3"
_TIMING = """
import json, sys, timeit, nrisac
for case in json.loads(sys.argv[1]):
    print(min(timeit.repeat(lambda: nrisac.run(case, workers=1), number=1, repeat=4)))
"""


def _seconds(tree: Path | str, cases: list[dict[str, Any]]) -> list[float]:
    """The best of four runs of each case, the first of which compiles."""
    done = subprocess.run(
        [sys.executable, "-c", _TIMING, json.dumps(cases)],
        cwd=tree,
        check=True,
        capture_output=True,
        text=True,
        preexec_fn=lambda: os.sched_setaffinity(0, harness.CORES[:1]),
    )
    return [float(line) for line in done.stdout.split()]


def beside_the_release() -> None:
    cases = {"20 PRB": runs.link("fast", 4096), "273 PRB": runs.link("fast", 256, 273)}
    archive = subprocess.check_output(["git", "archive", RELEASED], cwd=ROOT)
    with (
        tempfile.TemporaryDirectory() as released,
        tarfile.open(fileobj=io.BytesIO(archive)) as tar,
    ):
        tar.extractall(released, filter="data")
        turns = [_seconds(tree, list(cases.values())) for tree in (released, ROOT) * 2]
    for index, name in enumerate(cases):
        old, new = (min(each[index] for each in turns[first::2]) for first in (0, 1))
        print(
            f"link, {name}: {old / new:.2f} times as fast as {RELEASED} ({new:.2f} s, {old:.2f} s)"
        )
