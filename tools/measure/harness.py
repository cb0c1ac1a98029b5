"""Runs contenders in fresh processes on the same cores, and times warm-up apart from work."""

import multiprocessing
import os
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

CORES = sorted(os.sched_getaffinity(0))
_SPAWN = multiprocessing.get_context("spawn")

# Builds a step, which does some work and returns how many units it did and how many failed.
Contender = Callable[[], Callable[[], tuple[int, int]]]


@dataclass(frozen=True)
class Speed:
    per_second: float
    warm_up_s: float
    error_rate: float


def _pinned(cores: list[int], function: Callable[..., Any], *arguments: Any) -> Any:
    os.sched_setaffinity(0, cores)
    return function(*arguments)


def in_fresh_process(
    function: Callable[..., Any], *arguments: Any, cores: list[int] = CORES
) -> Any:
    with ProcessPoolExecutor(1, _SPAWN) as pool:
        return pool.submit(_pinned, cores, function, *arguments).result()


def peak_memory_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _time(contender: Contender, seconds: float, barrier: Any) -> Speed:
    start = time.perf_counter()
    step = contender()
    step()
    warm_up_s = time.perf_counter() - start
    barrier.wait(timeout=600)
    start, units, errors = time.perf_counter(), 0, 0
    while (elapsed := time.perf_counter() - start) < seconds:
        done, failed = step()
        units, errors = units + done, errors + failed
    return Speed(units / elapsed, warm_up_s, errors / units)


def speed(contender: Contender, seconds: float, groups: list[list[int]]) -> Speed:
    """Total speed of one process on each group of cores, all running at once."""
    with _SPAWN.Manager() as manager, ProcessPoolExecutor(len(groups), _SPAWN) as pool:
        barrier = manager.Barrier(len(groups))
        futures = [
            pool.submit(_pinned, cores, _time, contender, seconds, barrier) for cores in groups
        ]
        parts = [future.result() for future in futures]
    return Speed(
        sum(part.per_second for part in parts),
        max(part.warm_up_s for part in parts),
        sum(part.error_rate for part in parts) / len(parts),
    )


def on_each_core(contender: Contender, seconds: float) -> Speed:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    return speed(contender, seconds, [[core] for core in CORES])


def at_its_best(contender: Contender, seconds: float) -> Speed:
    """A baseline gets the better of one process a core and one process on all cores."""
    ways = on_each_core(contender, seconds), speed(contender, seconds, [CORES])
    return max(ways, key=lambda way: way.per_second)


def report(work: str, unit: str, ours: Speed, baseline: Speed, target: float) -> None:
    def describe(side: Speed) -> str:
        return (
            f"{side.per_second:,.0f} {unit}/s (errors {side.error_rate:.3f}, warm-up "
            f"{side.warm_up_s:.0f} s)"
        )

    ratio = ours.per_second / baseline.per_second
    print(
        f"{work}: {ratio:.1f} times (target {target:g}); {describe(ours)} against "
        f"{describe(baseline)}",
        flush=True,
    )
