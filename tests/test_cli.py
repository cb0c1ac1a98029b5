import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest

import nrisac
from nrisac.cli import app
from nrisac.setup import sweep as points
from tests.helpers import ROOT, both, cli, link, python

DRONE = ROOT / "scenarios/paper_drone.yaml"
COEXISTENCE = ROOT / "scenarios/coexistence.yaml"


def test_help_check_sensing_and_the_fast_decoder_never_import_tensorflow(tmp_path):
    commands = [
        ["--help"],
        ["check", str(COEXISTENCE)],
        ["run", str(DRONE), "--set", "sweep={}", "--set", "stop.max_trials=9", "--workers", "1"],
        ["report", "results/paper_drone"],
        ["run", str(COEXISTENCE), "--decoder", "fast", "--set", "stop.max_trials=1"],
    ]
    code = (
        "import sys; from nrisac.cli import app\n"
        f"for command in {commands}: app(command, standalone_mode=False)\n"
        "print(sorted({'tensorflow', 'sionna'} & set(sys.modules)))"
    )
    printed = python(code, tmp_path)
    assert printed.endswith("[]\n")
    for words in ("PRB 20-29", "41.64 m", "±3212 m/s", "4,000 blocks", "delay_error_rate"):
        assert words in printed


def test_verify_exits_by_the_verdict_and_tensorflow_stays_quiet(tmp_path):
    common = [COEXISTENCE, "--decoder", "fast", "--out", tmp_path, "--workers", 1]
    few = cli("verify", *common, "--set", "stop.max_trials=64")
    assert (few.returncode, few.stderr) == (1, "") and "would settle it" in few.stdout
    enough = cli(
        "verify", *common, "--set", "stop.max_trials=64", "--set", "coexistence.margin=0.1"
    )
    assert enough.returncode == 0 and "The chirp and the data coexist" in enough.stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "missing.yaml"], "missing.yaml: cannot read"),
        (
            ["run", COEXISTENCE, "--set", "users.car.mcs=99"],
            "coexistence.yaml: users.1.mcs: 99 is out of range",
        ),
        (["run", COEXISTENCE, "--set", "seed"], "KEY=VALUE"),
        (["run", COEXISTENCE, "--decoder", "slow"], "sionna, fast"),
        (["verify", DRONE], "needs both"),
        (["report", "."], "holds no run.sqlite"),
        (["examples", "coexistance"], "did you mean coexistence?"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, arguments, words):
    done = cli(*arguments, cwd=tmp_path)
    assert done.returncode == 2 and words in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_examples_never_overwrite_an_edited_copy(tmp_path):
    assert cli("examples", "coexistence", cwd=tmp_path).returncode == 0
    assert (tmp_path / "coexistence.yaml").read_bytes() == COEXISTENCE.read_bytes()
    (tmp_path / "coexistence.yaml").write_text("mine")
    assert cli("examples", "coexistence", cwd=tmp_path).returncode == 2
    assert (tmp_path / "coexistence.yaml").read_text() == "mine"


def test_an_installed_wheel_works_outside_the_checkout(tmp_path):
    """In an environment of its own, which borrows only the dependencies."""

    def call(*command):
        clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        done = subprocess.run(command, cwd=tmp_path, env=clean, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    assert not [name for name in zipfile.ZipFile(wheel).namelist() if "__pycache__" in name]
    venv.create(tmp_path / "env")
    own, program = tmp_path / "env/bin/python", tmp_path / "env/bin/nrisac"
    call(sys.executable, "-m", "pip", "--python", own, "install", "--no-index", "--no-deps", wheel)
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert call(own, "-c", "import nrisac; print(nrisac.__file__)").startswith(str(packages))
    listed = call(program, "examples")
    examples = [path for path in ROOT.glob("scenarios/*.*") if path.suffix != ".npz"]
    assert all(path.name in listed for path in examples)
    call(program, "examples", "street")
    assert (tmp_path / "street_user.npz").exists()
    call(program, "examples", "roc")
    call(program, "run", "roc.yaml", "--set", "sweep={}", "--set", "stop.max_trials=9")
    assert (tmp_path / "results/roc/report.html").exists()


@pytest.mark.parametrize("command", ["check", "run", "verify"])
def test_each_sweep_point_is_set_up_once(command, tmp_path, monkeypatch):
    seen, original = [], points.set_up
    monkeypatch.setattr(points, "set_up", lambda *given: seen.append(given) or original(*given))
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    monkeypatch.chdir(tmp_path)
    case = both(trials=1, top={"name": command, "sweep": {"sensing.snr_db": [-9, -8, -7]}})
    nrisac.save_scenario(case, "case.yaml")
    app([command, "case.yaml"], standalone_mode=False)
    assert len(seen) == 3


def test_an_install_with_nowhere_to_cache_runs(tmp_path):
    """Files stand where the cache folders would go, which stops the superuser too."""
    package = shutil.copytree(
        ROOT / "nrisac", tmp_path / "nrisac", ignore=shutil.ignore_patterns("__pycache__")
    )
    for blocked in (package / "comms/__pycache__", tmp_path / "home"):
        blocked.touch()
    nrisac.save_scenario(link(2, num_prb=1), tmp_path / "case.yaml")
    elsewhere = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR")
    environment = {name: value for name, value in os.environ.items() if name not in elsewhere}
    done = cli("run", "case.yaml", cwd=tmp_path, env=environment | {"HOME": str(tmp_path / "home")})
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "results/case/report.html").exists()


def test_the_help_gives_flags_no_type(capsys):
    for command in ([], ["solve"], ["process"]):
        app([*command, "--help"], standalone_mode=False)
        shown = capsys.readouterr().out
        assert "--help" in shown and "bool" not in shown
