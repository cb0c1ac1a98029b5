"""Every public name is documented, and its examples run on what docs/api.md sets up."""

import doctest
import inspect
import re
import sys

import pytest
from jupyter_client.manager import run_kernel
from matplotlib import pyplot

import nrisac
from tests.helpers import ROOT

REFERENCE = (ROOT / "docs/api.md").read_text(encoding="utf-8")
NAMES = [
    *nrisac.__all__,
    *(f"plot.{name}" for name in nrisac.plot.__all__),
    "study.Study",
    "study.draw_estimates",
    "testing.assert_coexists",
]


@pytest.fixture(scope="module")
def given():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("loky.cpu_count", lambda: 1)
        patch.setattr(sys, "argv", ["example"])
        exec(re.search(r"```python\n(.*?)```", REFERENCE, re.DOTALL)[1], names := {})
        yield names


@pytest.mark.parametrize("name", NAMES)
def test_it_has_its_arguments_result_and_a_working_example(name, given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = eval(f"nrisac.{name}")
    assert f"::: nrisac.{name}\n" in REFERENCE and ">>>" in thing.__doc__
    if inspect.isfunction(thing):
        signature = inspect.signature(thing)
        assert all(re.search(rf"\n[ *]+{each}: ", thing.__doc__) for each in signature.parameters)
        assert ("Returns:" in thing.__doc__) == (signature.return_annotation is not None)
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(thing, name, globs=given):
        runner.run(example)
    pyplot.close("all")
    assert runner.tries and not runner.failures


def test_a_study_runs_in_a_kernel_and_shows_its_figure_and_tables(tmp_path):
    code = f"""
import nrisac
study = nrisac.study.Study("mine", workers=1)
case = nrisac.load_scenario({str(ROOT / "scenarios/roc.yaml")!r}, {{"stop.max_trials": 9}})
results = study.run(case)
with study.figure("roc") as ax:
    nrisac.plot.roc(results, ax)
display(case, results)
"""
    shown = []
    with run_kernel(cwd=str(tmp_path)) as kernel:
        reply = kernel.execute_interactive(code, timeout=200, output_hook=shown.append)
    assert reply["content"]["status"] == "ok", reply["content"]
    kinds = [set(each["content"]["data"]) for each in shown if each["msg_type"] == "display_data"]
    assert kinds == [{"image/png"}, *[{"text/html", "text/plain"}] * 2]
    assert (tmp_path / "results/mine/roc.pdf").exists()
