"""The README's and the docs' examples run. `console` and `py` blocks need a cluster and do not."""

import re
import shlex

import pytest
from matplotlib import pyplot

import nrisac
from nrisac.cli import app
from tests.helpers import ROOT
from tools.draw_docs import BLOCK
from tools.generate_docs import generated

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# Added to the commands, to keep them short.
SHORTER = {
    "run": ["--workers", "1", "--set", "stop.max_trials=8"],
    "solve": ["--workers", "1", "--set", "stop.max_trials=64"],
    "plan": ["--workers", "1", "--set", "stop.max_trials=64", "--set", "requirements={bler: 0.5}"],
}


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if BLOCK.search(p.read_text(encoding="utf-8"))],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    names, whole = {}, page.read_text(encoding="utf-8")
    for language, text in BLOCK.findall(whole):
        if language == "yaml":
            (tmp_path / "example.yaml").write_text(text)
            assert nrisac.load_scenario("example.yaml").carrier
        elif language == "python":
            exec(text, names)
            for name in [name for name in names if name.startswith("test_")]:
                names.pop(name)()
        else:
            for program, command, *rest in (
                shlex.split(line, comments=True) for line in text.splitlines()
            ):
                if program == "make":
                    assert f"\n{command}:" in (ROOT / "Makefile").read_text()
                else:
                    assert program == "nrisac"
                    assert not app(
                        [command, *rest, *SHORTER.get(command, ())], standalone_mode=False
                    )
    pyplot.close("all")
    if page.parent.name == "tutorials":
        shown = set(re.findall(r"figures/(\w+\.png)", whole))
        assert shown and shown == {each.name for each in tmp_path.glob("*.png")}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_every_page_is_listed(page):
    """The manual's own build checks the anchors."""
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
    listed = PAGES[0].read_text(encoding="utf-8")
    assert page == PAGES[0] or page.relative_to(ROOT).as_posix() in listed


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {nrisac.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_generated_files_are_current():
    for path, text in generated().items():
        assert path.read_text(encoding="utf-8") == text, "run python tools/generate_docs.py"
