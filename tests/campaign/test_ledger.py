import errno
import os
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pandas as pd
import pytest

import nrisac
from nrisac.campaign import folder, workers
from nrisac.campaign.runner import running
from tests.helpers import ROOT, cli, paper, python, radar

SNRS = {"sensing.snr_db": [-24, -22]}


def collect(case, out, **options):
    """A run into a ledger, without the figures."""
    with running(case, out, **{"workers": 1} | options) as results:
        return results


def stored_chunks(out):
    try:
        with closing(
            sqlite3.connect(f"file:{out / 'run.sqlite'}?mode=ro", uri=True, timeout=30)
        ) as ledger:
            return ledger.execute("SELECT count(*) FROM chunks").fetchone()[0]
    except sqlite3.OperationalError:
        return 0


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def tasks(monkeypatch):
    seen, original = [], workers.run_task
    monkeypatch.setattr(workers, "run_task", lambda task: seen.append(task) or original(task))
    return seen


def test_more_trials_and_more_points_reuse_what_is_there(tmp_path, tasks):
    collect(paper(5000, top={"sweep": SNRS}), tmp_path)
    tasks.clear()
    wider = paper(9000, top={"sweep": {"sensing.snr_db": [-26, -24, -22]}, "name": "renamed"})
    extended = collect(wider, tmp_path)
    assert [(task.chunk, task.trials, len(task.physics)) for task in tasks] == [
        (0, 4096, 1),
        (1, 4096, 3),
        (2, 808, 3),
    ]
    tasks.clear()
    collect(wider, tmp_path)
    assert not tasks
    for other in (collect(wider, None), nrisac.load_results(tmp_path)):
        pd.testing.assert_frame_equal(extended.metrics, other.metrics, check_exact=True)


def test_repeated_sweep_values_finish(tmp_path):
    sweep = {"sensing.snr_db": [-24, -24], "stop.max_trials": [10, 5000]}
    rows = collect(paper(top={"sweep": sweep}), tmp_path).select("sensing", "delay_error_rate")
    assert list(rows.trials) == [10, 5000] * 2 and rows.value[1] == rows.value[3]


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"seed": 2}, "seed: stored 1, now 2"),
        ({"sensing.power_offset_db": 3}, "power_offset_db: stored the default, now 3"),
        ({"sweep": {"sensing.snr_db": [-24, -10]}}, "snr_db: stored -22.0, now"),
    ],
)
def test_another_scenario_is_refused_with_the_difference(tmp_path, change, difference):
    case = paper(top={"sweep": SNRS})
    collect(case, tmp_path)
    before = (tmp_path / "run.sqlite").read_bytes()
    with pytest.raises(nrisac.RunError, match=difference):
        collect(case.with_values(change), tmp_path)
    assert (tmp_path / "run.sqlite").read_bytes() == before


def test_another_model_version_is_read_but_not_extended(tmp_path, monkeypatch):
    collect(paper(), tmp_path)
    monkeypatch.setattr(folder, "MODEL_VERSION", 999)
    with pytest.raises(
        nrisac.RunError, match=r"model version \d+, and this nrisac has version 999"
    ):
        collect(paper(), tmp_path)
    assert nrisac.load_results(tmp_path).complete


def test_a_folder_in_use_or_with_other_results_is_refused(tmp_path):
    with running(paper(), tmp_path / "busy", 1), pytest.raises(nrisac.RunError, match="in use"):
        collect(paper(), tmp_path / "busy")
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(nrisac.RunError, match="holds results.csv"):
        collect(paper(), tmp_path)
    with pytest.raises(nrisac.RunError, match="cannot write"):
        collect(paper(), tmp_path / "results.csv" / "below")


def edit(statement):
    def apply(path):
        with closing(sqlite3.connect(path)) as ledger, ledger:
            ledger.execute(statement)

    return apply


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (lambda path: path.write_bytes(b"not a database" * 100), "damaged"),
        (edit("UPDATE chunks SET tally = replace(tally, '64', '65')"), "checksum"),
        (edit("UPDATE meta SET value = replace(value, '120', '240')"), "checksum"),
        (edit("DELETE FROM meta WHERE key = 'points'"), "damaged"),
        (edit("DELETE FROM meta"), "damaged"),
        (edit("PRAGMA user_version = 99"), "format version 99"),
    ],
)
def test_a_damaged_ledger_is_named_and_left_alone(tmp_path, damage, message):
    collect(paper(), tmp_path)
    damage(tmp_path / "run.sqlite")
    before = (tmp_path / "run.sqlite").read_bytes()
    for action in (lambda: collect(paper(), tmp_path), lambda: nrisac.load_results(tmp_path)):
        with pytest.raises(nrisac.RunError, match=message):
            action()
    assert (tmp_path / "run.sqlite").read_bytes() == before


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """A scenario file of 120 short chunks, and the results.csv of running it in one go."""
    place = tmp_path_factory.mktemp("unbroken")
    nrisac.save_scenario(paper(120 * 4096, snr_db=-22), place / "case.yaml")
    nrisac.run(place / "case.yaml", place / "out", workers=1)
    return place / "case.yaml", (place / "out/results.csv").read_bytes()


def test_ctrl_c_and_kill_9_resume_to_the_same_csv(tmp_path, unbroken):
    import psutil

    path, expected = unbroken
    command = [sys.executable, "-m", "nrisac", "run", path, "--out", tmp_path, "--workers", "2"]
    for stop in (signal.SIGINT, signal.SIGKILL, signal.SIGKILL):
        start = stored_chunks(tmp_path)
        with subprocess.Popen(
            command, stderr=subprocess.PIPE, text=True, start_new_session=True
        ) as process:
            wait_until(lambda start=start: stored_chunks(tmp_path) >= start + 5)
            children = psutil.Process(process.pid).children()
            # A terminal sends Ctrl-C to the whole group; a kill hits the parent alone.
            (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
            message = process.communicate(timeout=60)[1]
        if stop == signal.SIGINT:
            assert process.returncode == 130 and "resumes" in message and "Traceback" not in message
        wait_until(
            lambda children=children: (
                not any(c.is_running() and c.status() != "zombie" for c in children)
            )
        )
    partial = nrisac.rebuild_report(tmp_path)
    assert not partial.complete and 0 < partial.metrics.trials[0] < 120 * 4096
    assert "unfinished" in (tmp_path / "report.html").read_text()
    assert cli(*command[3:]).returncode == 0
    assert (tmp_path / "results.csv").read_bytes() == expected


def test_a_full_disk_loses_nothing(tmp_path, unbroken):
    path, expected = unbroken
    full = cli(
        "run", path, "--out", tmp_path, "--workers", 1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000)),
    )  # fmt: skip
    assert full.returncode == 2 and "disk is full" in full.stderr and "Traceback" not in full.stderr
    assert nrisac.load_results(tmp_path).metrics.trials[0] == 4096 * stored_chunks(tmp_path) > 0
    nrisac.run(path, tmp_path, workers=1)
    assert (tmp_path / "results.csv").read_bytes() == expected


@pytest.mark.parametrize(
    "fixture", sorted(path.parent.name for path in ROOT.glob("tests/data/*/run.sqlite"))
)
def test_stored_runs_open_with_all_their_values_and_without_tensorflow(tmp_path, fixture):
    shutil.copytree(ROOT / "tests/data" / fixture, tmp_path, dirs_exist_ok=True)
    expected = {path.name: pd.read_csv(path) for path in tmp_path.glob("*.csv")}
    # Every figure is drawn, but rendering them is slow and does not depend on the version.
    unrendered = "nrisac.report.build.save_figure = lambda *_: b''"
    code = (
        "import sys, nrisac.report.build\n"
        f"{'' if fixture == 'format1' else unrendered}\n"
        "results = nrisac.rebuild_report('.')\n"
        "assert results.complete and results.scenario == nrisac.load_scenario('scenario.yaml')\n"
        "print('tensorflow' in sys.modules)"
    )
    assert python(code, tmp_path).strip() == "False"
    for name, table in expected.items():
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name)[list(table)], table, rtol=1e-9)
    said = "judged only the rise" in (tmp_path / "report.html").read_text()
    assert said == fixture.startswith("format1")


def test_the_model_version_still_gives_its_numbers():
    """A change that fails here must raise MODEL_VERSION, or old and new chunks would mix."""
    stored = nrisac.load_results(ROOT / "tests/data/model7")
    if stored.model_version != folder.MODEL_VERSION:
        pytest.fail("store a run of the new model version beside model7, and compare with it here")
    old, new = stored.metrics, collect(stored.scenario, None).metrics
    # Another processor may tip a block or two; other draws would move most rows much further.
    allowed = 0.25 * (old.ci_high - old.ci_low).fillna(0.4) + 1e-6 * old.value.abs()
    assert ((new.value - old.value).abs() <= allowed).all()


def test_chunks_in_flight_are_bounded(monkeypatch):
    from concurrent.futures import ThreadPoolExecutor
    from contextlib import nullcontext

    from nrisac.campaign import runner

    futures, most = [], []
    with ThreadPoolExecutor(1) as pool:

        def submit(task):
            futures.append(pool.submit(workers.run_task, task))
            most.append(sum(not future.done() for future in futures))
            return futures[-1]

        monkeypatch.setattr(
            runner,
            "open_workers",
            lambda *_: lambda _: nullcontext(workers.Workers(submit, lambda: 3)),
        )
        collect(radar(trials=12 * 256), None)
    assert len(futures) == 12 and max(most) == 3


@pytest.mark.filterwarnings("ignore:.*flock")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_a_stale_lock_is_named_with_its_mend(tmp_path, monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", unsupported)
    with running(paper(), tmp_path, 1), pytest.raises(nrisac.RunError, match="in use"):
        collect(paper(), tmp_path)
    (tmp_path / ".lock").write_text("4242\nnode17\n")
    with pytest.raises(nrisac.RunError, match=r"process 4242 on host node17.*delete .*\.lock"):
        collect(paper(), tmp_path)
    (tmp_path / ".lock").unlink()
    assert collect(paper(), tmp_path).complete
