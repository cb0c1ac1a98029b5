"""This tree beside the released commit, on one core, with the two taking turns."""

import io
import json
import os
import resource
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from measure import harness, runs

ROOT = Path(__file__).parents[2]
RELEASED = "8cff0d3"
_TURNS = 25
_SERVER = """
import json, sys, time, nrisac
for line in sys.stdin:
    start = time.process_time()
    nrisac.run(json.loads(line), workers=1)
    print(time.process_time() - start, flush=True)
"""


def _pin() -> None:
    os.sched_setaffinity(0, harness.CORES[:1])


@contextmanager
def _released() -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", RELEASED], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


def _demo(released: Path, trials: int) -> dict[str, Any]:
    case = YAML(typ="safe").load(released / "scenarios/coexistence.yaml")
    return case | {"decoder": "fast", "stop": {"max_trials": trials}}


def _ask(server: subprocess.Popen[str], case: dict[str, Any]) -> float:
    assert server.stdin and server.stdout
    print(json.dumps(case), file=server.stdin, flush=True)
    return float(server.stdout.readline())


def warm() -> None:
    """The median ratio over the turns, after one that compiles."""
    with _released() as released, ExitStack() as stack:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        servers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", _SERVER], cwd=tree, preexec_fn=_pin, **pipes
                )
            )
            for tree in (released, ROOT)
        ]
        alone = {name: value for name, value in _demo(released, 1024).items() if name != "users"}
        for name, case in (
            ("link, 20 PRB", runs.link("fast", 1024)),
            ("link, 273 PRB", runs.link("fast", 128, 273)),
            ("paired demo", _demo(released, 256)),
            ("its radar alone", alone),
        ):
            turns = [[_ask(each, case) for each in servers] for _ in range(1 + _TURNS)][1:]
            low, median, high = statistics.quantiles(old / new for old, new in turns)
            each_ms = 1e3 * min(new for _, new in turns) / case["stop"]["max_trials"]
            print(
                f"{name}: {median:.2f} times as fast as {RELEASED} "
                f"(quartiles {low:.2f} and {high:.2f}); {each_ms:.2f} ms a trial",
                flush=True,
            )


def _cpu_s(tree: Path, cache: str, *arguments: Any) -> float:
    """Of a fresh Python process."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=tree, check=True, capture_output=True,
        preexec_fn=_pin, env=os.environ | {"NRISAC_CACHE_DIR": cache},
    )  # fmt: skip
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def start_up() -> None:
    """Whole commands, with their reports. Numba's cache is filled first, and XLA's is empty."""
    with _released() as released, tempfile.TemporaryDirectory() as cache:

        def command(tree: Path, case: dict[str, Any]) -> float:
            with tempfile.TemporaryDirectory() as out:
                (file := Path(out, "case.json")).write_text(json.dumps(case))
                return _cpu_s(tree, cache, "-m", "nrisac", "run", file, "--out", Path(out, "run"))

        trees, trial = (released, ROOT), _demo(released, 1)
        turns = [
            [_cpu_s(ROOT, cache, "-c", "import sionna.phy"), *(command(t, trial) for t in trees)]
            for _ in range(4)
        ]
        floor, old, new = map(statistics.median, zip(*turns[1:], strict=True))
        print(
            f"one trial of the demo: {new / floor:.2f} times `import sionna.phy` (target 1.4; "
            f"{RELEASED}: {old / floor:.2f}); {new:.1f} s against {floor:.1f} s",
            flush=True,
        )
        sweep = runs.link("sionna", 100) | {"sweep": {"users.0.mcs": [2, 6, 10, 14, 18, 22]}}
        old, first, again = (command(tree, sweep) for tree in (*trees, ROOT))
        print(
            f"six MCS on Sionna's decoder: {first / old:.2f} of {RELEASED}'s time (target 0.5), "
            f"and {again / old:.2f} on a repeat; {first:.0f} and {again:.0f} s against {old:.0f} s"
        )
