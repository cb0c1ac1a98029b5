import sys
import threading

import numpy as np
import pandas as pd
import pytest

import nrisac
from nrisac.plugins.digest import Fingerprint
from nrisac.setup.point import set_up
from tests.campaign.test_ledger import collect, stored_chunks
from tests.campaign.test_workers import cluster  # noqa: F401
from tests.helpers import assert_rate, both, cli, link, python, radar, run

C = 299792458
MOVING = {"range_m": [50, 300], "velocity_mps": [-100, 100]}
pytestmark = pytest.mark.usefixtures("own_registry")


def on_the_map(dwell, oversampling=1):
    power, ranges, velocities = dwell.map(oversampling)
    row, column = np.unravel_index(power.argmax(), power.shape)
    return ranges[column], velocities[row]


def test_a_waveform_equal_to_a_built_in_one_gets_its_results():
    nrisac.register_waveform(
        "mine", lambda band, rate=1: 3 * nrisac.DftPFdma(band.num_subcarriers, rate).pilot
    )
    top = {
        "sweep": {
            "sensing.waveform": ["chirp", "Mine"],
            "sensing.options.mine.rate": {"start": 11, "stop": 11, "step": 1},
        }
    }
    table = run(
        both({"targets": [MOVING], "chirp_rate": 11}, trials=16, top=top, cfo_hz=900)
    ).metrics
    chirp, mine = (rows.value.to_numpy() for _, rows in table.groupby("point"))
    np.testing.assert_allclose(mine, chirp, rtol=1e-4)


def test_a_random_waveform_is_new_in_every_trial_and_reaches_its_bound():
    drawn = []

    @nrisac.register_waveform("noise")
    def noise(band, rng):
        drawn.append(rng.standard_normal((band.num_symbols, band.num_subcarriers, 2)) @ [1, 1j])
        return drawn[-1]

    results = run(radar([MOVING], trials=100, waveform="noise", snr_db=30, detection={}))
    assert len({each[0, 0] for each in drawn[-100:]}) == 100
    assert results.value("sensing", "detection_probability") == 1
    assert results.value("sensing", "range_rmse_m") == pytest.approx(
        results.value("sensing", "range_crb_m"), rel=0.25
    )


@pytest.mark.parametrize("waveform", ["chirp", "ofdm", "prs"])
def test_an_estimator_sees_the_documented_echo(waveform):
    @nrisac.register_estimator("phases")
    class FromPhases:
        def __init__(self, lag):
            self.lag = lag

        def __call__(self, dwell):
            assert (
                dwell.received.shape == dwell.sent.shape == (1, 14, 120) and dwell.num_targets == 1
            )
            z, lag = dwell.received[0] * dwell.sent[0].conj(), self.lag
            dwell.received[:] = 0
            across, along = np.vdot(z[:, :-lag], z[:, lag:]), np.vdot(z[:-lag], z[lag:])
            step_hz, step_s = (
                np.diff(dwell.frequencies_hz)[0] * lag,
                np.diff(dwell.times_s).mean() * lag,
            )
            return -np.angle(across) * C / (4 * np.pi * step_hz), np.angle(along) * C / (
                4 * np.pi * dwell.carrier_hz * step_s
            )

    target = {"range_m": [50, 300], "velocity_mps": [-10, 10]}
    case = radar(
        [target],
        snr_db=40,
        waveform=waveform,
        estimator="phases",
        options={"phases": {"lag": 4}},
        detection={},
    )
    results = run(case)
    assert (
        results.value("sensing", "range_rmse_m") < 1
        and results.value("sensing", "velocity_rmse_mps") < 0.2
    )
    assert results.value("sensing", "detection_probability") == 1


def test_an_estimator_is_swept_beside_the_built_in_one_and_may_be_batched():
    nrisac.register_estimator("grid", on_the_map, on_grid=True)

    @nrisac.register_estimator("many", on_grid=True, batched=True)
    def many(dwells):
        power, ranges, velocities = dwells.map()
        row, column = np.divmod(power.reshape(len(power), -1).argmax(axis=1), len(ranges))
        return ranges[column], velocities[row]

    case = both(
        {"snr_db": -21, "targets": [{"range_m": [50, 300]}], "max_speed_mps": 20},
        trials=200,
        top={"sweep": {"sensing.estimator": ["peak", "grid", "many"]}},
    )
    rates = run(case).select("sensing", "delay_error_rate").value
    assert 0 < rates[0] == rates[1] == rates[2]


def test_a_detector_is_scored_like_the_built_in_ones():
    @nrisac.register_detector("known_noise")
    def known_noise(dwell):
        power, ranges, velocities = dwell.map()
        rows, columns = np.nonzero(power > -np.log(dwell.false_alarm_rate))
        return ranges[columns], velocities[rows]

    detection = {"method": "known_noise", "false_alarm_rate": 0.003}
    results = run(radar([], trials=1000, detection=detection, max_speed_mps=100))
    assert_rate(results.value("sensing", "false_alarm_rate"), 45_000, 0.003)
    assert (
        run(radar([MOVING], snr_db=-12, detection=detection)).value(
            "sensing", "detection_probability"
        )
        == 1
    )


def test_a_channel_gives_the_outage_of_its_own_fading():
    @nrisac.register_channel("rayleigh")
    def rayleigh(link, rng, paths=1):
        count = rng.integers(1, paths + 1)
        gains = rng.standard_normal((link.num_antennas, count, 2)) @ [1, 1j] / np.sqrt(2 * count)
        return gains, np.zeros(count), 0

    channel = {"model": "rayleigh", "options": {"rayleigh": {"paths": 3}}}
    bler = run(link(1024, channel=channel, csi="perfect", snr_db=10)).value("u", "bler")
    assert_rate(bler, 1024, 1 - np.exp(-(10 ** ((3.36 - 10) / 10))))


@pytest.mark.parametrize(
    ("role", "function", "words"),
    [
        ("waveform", lambda band: np.ones(119), r"shape \[119\]; they must be \[120\]"),
        ("waveform", lambda band: np.full(120, np.nan), "NaN"),
        ("waveform", lambda band: None, "not an array of numbers"),
        ("waveform", lambda band: np.ones((5, 120)), "do not divide"),
        (
            "estimator",
            lambda dwell: 1 / 0,
            r"raised ZeroDivisionError.*line \d+ of test_plugins.py",
        ),
        ("estimator", lambda dwell: sys.exit(3), "raised SystemExit"),
        ("estimator", lambda dwell: 5.0, "must return 2 values"),
        ("estimator", lambda dwell: ([1, 2], [3, 4]), r"ranges of shape \[2\]"),
        ("estimator", lambda dwell: (1, np.inf), "NaN or infinity among its velocities"),
        ("estimator", lambda dwell: (1j, 0), "real numbers"),
        ("detector", lambda dwell: ([1, 2], [3]), r"velocities of shape \[1\]"),
        ("channel", lambda link, rng: ([1], [100], [0]), "delays are in seconds"),
        ("channel", lambda link, rng: ([1, 1], [0], [0]), r"gains of shape \[2\]"),
    ],
)
def test_a_fault_is_reported_with_the_plug_ins_name(role, function, words):
    getattr(nrisac, f"register_{role}")("faulty", function)
    key = {"detector": "sensing.detection.method", "channel": "users.0.channel.model"}.get(
        role, f"sensing.{role}"
    )
    with pytest.raises(nrisac.PluginError, match=f"{role} plug-in 'faulty' .*{words}"):
        run((link(2) if role == "channel" else radar(trials=2)).with_values({key: "faulty"}))


def test_a_failure_loses_no_stored_chunk(tmp_path):
    (trouble := tmp_path / "trouble").touch()
    tmp_path /= "run"

    @nrisac.register_estimator("fragile", batched=True)
    def fragile(dwells):
        if len(dwells.received) < 256 and trouble.exists():
            raise MemoryError
        return np.zeros((2, len(dwells.received)))

    with pytest.raises(nrisac.PluginError, match="fragile"):
        collect(radar(trials=600, estimator="fragile"), tmp_path)
    assert stored_chunks(tmp_path) == 2 and nrisac.load_results(tmp_path).metrics.trials[0] == 512
    trouble.unlink()
    assert collect(radar(trials=600, estimator="fragile"), tmp_path).complete


def defined(source):
    exec(source, names := {"__name__": "__main__", "np": np})
    return names["f"]


@pytest.mark.parametrize(
    "source",
    [
        "def f(band): return VALUE",
        "def f(band, k=VALUE): return k",
        "K = np.array([VALUE])\ndef f(band): return [K for _ in band]",
        "def g(): return VALUE\ndef f(band): return g()",
        "import functools\n@functools.cache\ndef g(): return VALUE\ndef f(band): return g()",
        "f = (lambda k: lambda band: k)(VALUE)",
        "import functools\nf = functools.partial(lambda band, k: k, k=VALUE)",
        "class Base:\n    k = {VALUE, 'a', 'b'}\n"
        "class f(Base):\n    def __call__(self, band): return self.k",
        "import dataclasses\n@dataclasses.dataclass\nclass G:\n    k: int\n"
        "    def __call__(self, band): return self.k\nf = G(VALUE)",
        "def f(x): return f.bias\nf.bias = VALUE",
        "def a(): return 1\ndef b(): return 2\nALL = [a, b]\nUSE = ALL[VALUE - 1]\n"
        "def f(x): return ALL and USE()",
        "import functools\nclass W:\n    def __call__(self, x): return self.k\n"
        "f = functools.update_wrapper(W(), abs)\nf.k = VALUE",
        "class f:\n    @staticmethod\n    def g(): return VALUE",
    ],
)
def test_the_digest_follows_all_that_the_code_depends_on_and_nothing_else(source):
    first, moved, other = (
        Fingerprint(defined(prefix + source.replace("VALUE", value)), {}).hexdigest
        for prefix, value in (("", "1"), ("# a comment\nunused = 5\n", "1"), ("", "2"))
    )
    assert first == moved != other


def test_a_changed_plug_in_is_refused_unless_it_has_run_nothing(tmp_path):
    def attempt(source, trials=8):
        nrisac.register_estimator("mine", defined(source))
        return collect(radar(trials=trials, estimator="mine"), tmp_path)

    with pytest.raises(nrisac.PluginError):
        attempt("def f(dwell): return typo")
    attempt("def f(dwell): return 39, 43")
    assert attempt("def f(dwell): return 39, 43", 300).value("sensing", "delay_error_rate") == 0
    with pytest.raises(nrisac.RunError, match="estimator plug-in 'mine' has changed"):
        attempt("def f(dwell): return 0, 43", 600)


def test_plug_ins_reach_local_and_dask_workers_with_their_files(cluster, tmp_path):  # noqa: F811
    np.save(tmp_path / "phases.npy", np.arange(120.0) ** 2)
    nrisac.register_waveform(
        "mine", defined("def f(band, phase_file): return np.exp(1j * phase_file)")
    )
    nrisac.register_estimator(
        "grid",
        defined("def g(d): return d.max_range_m\ndef f(d, rng): return rng.random() * g(d), 0"),
    )
    options = {"mine": {"phase_file": str(tmp_path / "phases.npy")}}
    case = radar([MOVING], trials=600, waveform="mine", estimator="grid", options=options)
    expected = run(case).metrics
    for where in ({"workers": 2}, {"cluster": cluster[0]}):
        pd.testing.assert_frame_equal(nrisac.run(case, **where).metrics, expected)
    lock = threading.Lock()
    nrisac.register_estimator("grid", lambda dwell: (lock.locked(), 0))
    with pytest.raises(nrisac.PluginError, match="'grid' cannot be sent to workers"):
        nrisac.run(case, workers=2)


PLUGIN = """
import nrisac
from helper import SIGN

@nrisac.register_waveform("mine")
def mine(band):
    return nrisac.DftPFdma(band.num_subcarriers, SIGN).pilot
"""


def test_the_flag_and_a_finished_run_without_it(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code/mine.py").write_text(PLUGIN)
    (tmp_path / "code/helper.py").write_text("SIGN = 1")
    nrisac.save_scenario(radar(trials=600), tmp_path / "case.yaml")
    command = ["run", "case.yaml", "--set", "sensing.waveform=mine", "--workers", 2]
    unknown = cli(*command, cwd=tmp_path)
    assert unknown.returncode == 2 and "'mine' is not known" in unknown.stderr
    assert cli(*command, "--plugin", "code/mine.py", cwd=tmp_path).returncode == 0
    written = (tmp_path / "results/case/results.csv").read_bytes()
    assert cli(*command, "--plugin", "code/mine.py", cwd=tmp_path).returncode == 0
    (tmp_path / "code/helper.py").write_text("SIGN = -11")
    changed = cli(*command, "--plugin", "code/mine.py", cwd=tmp_path)
    assert changed.returncode == 2 and "'mine' has changed" in changed.stderr
    assert cli("report", "results/case", cwd=tmp_path).returncode == 0
    assert (tmp_path / "results/case/results.csv").read_bytes() == written


def test_an_installed_plug_in_is_found_and_loading_runs_none_of_it(tmp_path):
    (tmp_path / "pack-1.0.dist-info").mkdir()
    (tmp_path / "pack-1.0.dist-info/METADATA").write_text("Name: pack\nVersion: 1.0\n")
    (tmp_path / "pack-1.0.dist-info/entry_points.txt").write_text(
        "[nrisac.waveforms]\nflat = pack:flat\n"
    )
    (tmp_path / "pack.py").write_text("def flat(band): return [1] * band.num_subcarriers\n")
    nrisac.save_scenario(radar(trials=2), tmp_path / "case.yaml")
    code = (
        "import sys, nrisac\n"
        "case = nrisac.load_scenario('case.yaml', {'sensing.waveform': 'flat'})\n"
        "print('pack' in sys.modules, nrisac.run(case).complete, 'pack' in sys.modules)"
    )
    assert python(code, tmp_path).split() == ["False", "True", "True"]


@pytest.mark.parametrize("name", ["os.system", "evil.py", "numpy:ones"])
def test_a_scenario_names_only_what_is_registered(name):
    with pytest.raises(nrisac.ScenarioError, match="is not known"):
        radar(waveform=name)


def test_built_in_names_are_taken():
    with pytest.raises(nrisac.PluginError, match="names a built-in waveform"):
        nrisac.register_waveform("Zadoff-Chu", np.ones)


def test_the_digest_follows_the_environment_and_imports_inside_a_function(tmp_path, monkeypatch):
    def digest(source):
        return Fingerprint(defined(source), {}).hexdigest

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "outer_helper.py").write_text("from inner_helper import BIAS")
    digests = set()
    for value in "12":
        monkeypatch.setenv("BIAS", value)
        (tmp_path / "inner_helper.py").write_text(f"BIAS = {value}")
        digests.add(digest("import os\ndef f(x): return os.environ['BIAS']"))
        digests.add(digest("def f(x):\n    import outer_helper\n    return outer_helper.BIAS"))
        del sys.modules["outer_helper"], sys.modules["inner_helper"]
    assert len(digests) == 4


def test_a_default_that_a_key_would_override_is_refused():
    nrisac.register_detector("tapered", lambda dwell, window="hann": ([], []))
    with pytest.raises(nrisac.ScenarioError, match=r"detection\.window.*'hann' would be ignored"):
        run(radar(detection={"method": "tapered"}))


def test_a_drawn_waveform_has_the_bounds_and_limits_of_its_draws():
    k = np.arange(120)
    nrisac.register_waveform("hop", lambda band, rng: 1.0 * (k // 24 == rng.integers(5)))
    nrisac.register_waveform("comb", lambda band, rng: 1.0 * (k % 12 == rng.integers(12)))
    hop, narrow = (run(radar(trials=1, **keys)) for keys in ({"waveform": "hop"}, {"num_prb": 2}))
    assert hop.value("sensing", "range_crb_m") == pytest.approx(
        narrow.value("sensing", "range_crb_m") / np.sqrt(5)
    )
    assert set_up(radar(waveform="comb")).sensing.unambiguous_range_m == pytest.approx(
        C / 24 / 30e3
    )
