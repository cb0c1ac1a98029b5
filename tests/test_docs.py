"""The README's and the docs' examples run. `console` and `py` blocks are too large for that."""

import re
import shlex

import pytest
from matplotlib import pyplot

import nrisac
from nrisac.cli import app
from nrisac.examples import shipped
from tests.helpers import ROOT
from tools.generate_docs import generated
from tools.manual import diagrams, gallery, results, tables
from tools.manual.pages import BLOCK, DRAWING, FIGURES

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


def test_one_command_redraws_every_figure_and_every_marked_table():
    texts = {page: page.read_text(encoding="utf-8") for page in PAGES}
    drawn = {own.__name__ for own in (*diagrams.DIAGRAMS, *results.RESULTS)}
    drawn |= {f"gallery/{name}" for name in gallery.SCENARIOS}
    drawn |= {name for _, figures in gallery.SCRIPTS.values() for name in figures.values()}
    drawn |= {name for page in DRAWING for name in re.findall(r'savefig\("(\w+)\.png', texts[page])}
    whole = "".join(texts.values())
    stored = {path.relative_to(FIGURES).as_posix()[:-4] for path in FIGURES.rglob("*.png")}
    assert drawn == stored == set(re.findall(r"figures/([\w/]+)\.png", whole))
    made = [own.__name__ for each in tables.OF_STUDIES.values() for own in each]
    marked = [name for name, rows in tables.MARK.findall(whole) if rows]
    assert sorted(marked) == sorted([*made, *tables.OF_TOOLS])


def test_the_gallery_has_every_shipped_file():
    assert {*gallery.SCENARIOS, *gallery.SCRIPTS, "planning", "trace_street"} == set(shipped())
