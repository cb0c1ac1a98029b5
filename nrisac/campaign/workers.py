"""Where chunks run: in this process, in a pool of local processes, or on a Dask cluster."""

import functools
import json
import multiprocessing
import multiprocessing.util
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import loky
import numpy as np
from threadpoolctl import threadpool_limits

from nrisac.errors import RunError
from nrisac.plugins.registry import any_name
from nrisac.scenario.schema import Scenario
from nrisac.setup.inputs import Inputs
from nrisac.setup.point import Setup, set_up
from nrisac.simulation.chunk import MODEL_VERSION, simulate_chunk

_WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # loky would take TensorFlow's arrival for a leak, and restart the compiled worker.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e12",
}
_IDLE_TIMEOUT_S = 300
_CONNECT_TIMEOUT_S = 15
_MOST_SHARED = 4


@functools.cache
def _nrisac_version() -> str:
    return metadata.version("nrisac")


@dataclass(frozen=True)
class Task:
    """One chunk for some points, each given as its canonical JSON.

    `inputs_token` names their plug-ins and files, and `inputs` holds them once a worker has asked.
    """

    physics: tuple[str, ...]
    chunk: int
    trials: int
    model_version: int = MODEL_VERSION
    nrisac_version: str = field(default_factory=_nrisac_version)
    inputs_token: str = ""
    inputs: bytes | None = None


@dataclass(frozen=True)
class Workers:
    """`capacity` is how many tasks may be in flight."""

    submit: Callable[[Task], "Future[list[str] | None]"]
    capacity: Callable[[], int]


# Starts the workers, given how many tasks there can be.
Pool = Callable[[float], AbstractContextManager[Workers]]


_shared: dict[str, Inputs] = {}


def share(inputs: Inputs, token: str | None = None) -> str:
    """Let this process's tasks find a run's plug-ins and files, by the token that is returned."""
    if not inputs.digests:
        return ""
    _shared[token := token or inputs.token] = inputs
    for old in list(_shared)[:-_MOST_SHARED]:
        _shared.pop(old, None)
    return token


@functools.lru_cache(maxsize=256)
def _setup(physics: str, inputs: Inputs | None) -> Setup:
    with any_name():
        return set_up(Scenario(**json.loads(physics)), inputs)


@functools.cache
def _keep_freed_memory() -> None:
    """glibc hands large arrays back to the system, so each chunk would fault its pages in again.

    Freeing one block just under 32 MiB raises the size up to which it keeps them.
    """
    np.empty(2**25 - 2**16, np.uint8)


def _other_version(who: str, found: tuple[str, int] | None, asked: tuple[str, int]) -> RunError:
    has = "nrisac {} with model version {}".format(*found) if found else "no usable nrisac"
    return RunError(
        f"{who} has {has}, and this run has nrisac {asked[0]} with model version {asked[1]}; "
        "install the same nrisac everywhere"
    )


def _check_cluster(client: Any) -> None:
    """Refuse before any chunk runs. `run_task` checks the workers that join later."""

    # A local function travels as code, so it also runs where nrisac is another or absent.
    def versions() -> tuple[str, int] | None:
        try:
            from nrisac.simulation import chunk

            return metadata.version("nrisac"), chunk.MODEL_VERSION
        except ImportError:
            return None

    asked = _nrisac_version(), MODEL_VERSION
    for address, found in client.run(versions, on_error="ignore").items():
        if tuple(found or ()) != asked:
            raise _other_version(f"the worker {address}", found, asked)


def run_task(task: Task) -> list[str] | None:
    """Each point's tally as JSON, or None to ask for the run's plug-ins and files."""
    own, asked = (_nrisac_version(), MODEL_VERSION), (task.nrisac_version, task.model_version)
    if own != asked:
        raise _other_version("a worker", own, asked)
    _keep_freed_memory()
    inputs = _shared.get(task.inputs_token)
    if task.inputs_token and inputs is None:
        if task.inputs is None:
            return None
        share(inputs := Inputs.unpacked(task.inputs), task.inputs_token)
    tallies = simulate_chunk(
        [_setup(physics, inputs) for physics in task.physics], task.chunk, task.trials
    )
    return [tally.to_json() for tally in tallies]


@functools.cache
def _keep_to_one_thread() -> None:
    threadpool_limits(1)


def _run_remotely(task: Task) -> list[str] | None:
    _keep_to_one_thread()
    return run_task(task)


def _start_worker(parent: int) -> None:
    """The parent handles Ctrl-C; a worker whose parent was killed must not linger."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def open_workers(count: int | None, cluster: Any) -> Pool:
    """Check the choice now, and start the workers later.

    `cluster` is a Dask address or client. Otherwise `count` local workers, by default one a core.
    """
    if cluster is not None and count is not None:
        raise RunError(
            "a cluster sets its own number of workers; give workers or cluster, not both"
        )
    if count is not None and count < 1:
        raise RunError(f"cannot run on {count} workers; give at least 1")

    def start(most_tasks: float) -> AbstractContextManager[Workers]:
        if cluster is not None:
            return _on_cluster(cluster)
        # A daemon, such as a worker of multiprocessing.Pool, may not have children.
        cores = 1 if multiprocessing.current_process().daemon else loky.cpu_count()
        useful = int(min(count or cores, most_tasks))
        return _in_pool(useful) if useful > 1 else _in_process()

    return start


@contextmanager
def _in_process() -> Iterator[Workers]:
    def submit(task: Task) -> "Future[list[str] | None]":
        future: Future[list[str] | None] = Future()
        future.set_result(run_task(task))
        return future

    with threadpool_limits(1):
        yield Workers(submit, lambda: 1)


@contextmanager
def _in_pool(count: int) -> Iterator[Workers]:
    # loky needs no __main__ guard in scripts, and keeps compiled workers warm between runs.
    pool = loky.get_reusable_executor(
        count,
        timeout=_IDLE_TIMEOUT_S,
        initializer=_start_worker,
        initargs=(os.getpid(),),
        env=_WORKER_ENVIRONMENT,
    )
    if multiprocessing.parent_process():
        # A child process joins its own children before loky's exit handler can stop them.
        multiprocessing.util.Finalize(None, pool.shutdown, exitpriority=100)
    try:
        yield Workers(functools.partial(pool.submit, _run_remotely), lambda: 2 * count)
    except BaseException as error:
        pool.shutdown(kill_workers=True)
        if isinstance(error, loky.BrokenProcessPool):
            raise RunError(
                "a worker process died, most often for lack of memory. Finished chunks are kept; "
                "repeat the command with fewer workers"
            ) from None
        raise


@contextmanager
def _on_cluster(cluster: Any) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise RunError(
            'a cluster needs Dask; install the extra: pip install ".[cluster]"'
        ) from None
    from distributed.client import FutureCancelledError

    with ExitStack() as stack:
        client = cluster
        if not isinstance(cluster, distributed.Client):
            try:
                client = stack.enter_context(
                    distributed.Client(cluster, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
                )
            except (OSError, ValueError, TypeError) as error:
                raise RunError(
                    f"cannot reach a Dask scheduler at {cluster} ({error}); check the address"
                ) from None
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)

        @functools.lru_cache(maxsize=1)
        def threads(_second: int) -> int:
            return sum(client.nthreads().values())

        try:
            _check_cluster(client)
            yield Workers(
                functools.partial(executor.submit, _run_remotely),
                lambda: 2 * max(1, threads(int(time.monotonic()))),
            )
        except (OSError, CancelledError, FutureCancelledError, distributed.KilledWorker) as error:
            raise RunError(
                f"the cluster failed ({type(error).__name__}: {error}). Finished chunks are kept; "
                "repeat the command once it is back"
            ) from None
