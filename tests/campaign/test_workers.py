import json
import subprocess
import sys
import threading
from contextlib import ExitStack

import pandas as pd
import pytest
from distributed import Client

import nrisac
from nrisac.campaign import workers
from tests.campaign.test_ledger import collect, stored_chunks, wait_until
from tests.helpers import TDL_C, both, paper, python, radar, run

CASE = both(
    {"snr_db": -21},
    channel=TDL_C,
    cfo_hz=300,
    top={"sweep": {"users.0.snr_db": [4, 10]}, "stop": {"max_trials": 2000, "min_errors": 100}},
)


@pytest.fixture(scope="module")
def on_one_worker():
    return run(CASE)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.metrics, second.metrics, check_exact=True)
    pd.testing.assert_frame_equal(first.coexistence, second.coexistence, check_exact=True)


def test_two_workers_give_the_same_results(on_one_worker):
    assert_same(nrisac.run(CASE, workers=2), on_one_worker)


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback: the address, and the three processes."""
    with ExitStack() as stack:

        def start(*arguments):
            command = [
                sys.executable,
                "-m",
                "dask",
                *arguments,
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
                "--scheduler-file",
                tmp_path / "scheduler.json",
            ]
            process = stack.enter_context(
                subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path)
            )
            stack.callback(process.kill)
            return process

        processes = [start("scheduler", "--port", "0")]
        processes += [
            start("worker", "--nthreads", "1", "--no-nanny", "--memory-limit", "0")
            for _ in range(2)
        ]
        file = tmp_path / "scheduler.json"
        wait_until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes


def kill_after_some_chunks(process, out):
    def kill():
        wait_until(lambda: stored_chunks(out) >= 4)
        seen.append(stored_chunks(out))
        process.kill()

    seen = []
    threading.Thread(target=kill, daemon=True).start()
    return seen


def test_a_cluster_gives_the_same_results_though_a_worker_and_then_the_scheduler_die(
    cluster, tmp_path, on_one_worker
):
    address, (scheduler, first_worker, _) = cluster
    at_kill = kill_after_some_chunks(first_worker, tmp_path / "a")
    assert_same(collect(CASE, tmp_path / "a", workers=None, cluster=address), on_one_worker)
    assert at_kill[0] < stored_chunks(tmp_path / "a") and first_worker.poll() is not None

    with Client(address, set_as_default=False) as client:
        assert_same(nrisac.run(paper(5000), cluster=client), run(paper(5000)))
        assert client.status == "running"

    kill_after_some_chunks(scheduler, tmp_path / "b")
    with pytest.raises(nrisac.RunError, match="cluster failed"):
        collect(radar(trials=10**6), tmp_path / "b", workers=None, cluster=address)
    assert stored_chunks(tmp_path / "b") >= 4


@pytest.mark.parametrize("other", [{"model_version": -1}, {"nrisac_version": "0.0.1"}])
def test_a_worker_of_another_version_refuses_its_task(other):
    with pytest.raises(nrisac.RunError, match="same nrisac"):
        workers.run_task(workers.Task((), 0, 1, **other))


def test_a_cluster_with_one_other_worker_is_refused_before_any_chunk(cluster, tmp_path):
    def change_model():
        from nrisac.simulation import chunk

        chunk.MODEL_VERSION = 77

    def change_package():
        from importlib import metadata

        metadata.version = lambda _: "0.0.1"

    with Client(cluster[0], set_as_default=False) as client:
        odd = min(client.nthreads())
        for change, words in ((change_model, "version 77"), (change_package, "nrisac 0.0.1")):
            client.run(change, workers=[odd])
            with pytest.raises(nrisac.RunError, match=f"{odd} has .*{words}"):
                collect(paper(), tmp_path / "out", workers=None, cluster=client)
    assert stored_chunks(tmp_path / "out") == 0


def test_a_script_needs_no_main_guard_and_may_run_in_a_child_process(tmp_path):
    nrisac.save_scenario(paper(9000), tmp_path / "case.yaml")
    (tmp_path / "script.py").write_text(
        "import nrisac\nprint(nrisac.run('case.yaml', workers=2).complete)\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert (done.stdout, done.stderr) == ("True\n", "")
    code = (
        "import nrisac; from concurrent.futures import ProcessPoolExecutor\n"
        "with ProcessPoolExecutor(1) as pool: print(pool.submit(nrisac.run, "
        "'case.yaml').result().complete)"
    )
    assert python(code, tmp_path) == "True\n"
