"""The manual's pages, and the figures that their own examples save."""

import contextlib
import re
import shlex
import shutil
from pathlib import Path

import nrisac
from nrisac.cli import app
from nrisac.examples import copy_example

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
FIGURES = DOCS / "figures"
BLOCK = re.compile(r"^```(sh|python|yaml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
DRAWING = [page for page in sorted(DOCS.glob("**/*.md")) if "savefig" in page.read_text("utf-8")]


def scenario_of(name: str) -> nrisac.Scenario:
    """The one that the page gives to try."""
    blocks = BLOCK.findall((DOCS / f"{name}.md").read_text(encoding="utf-8"))
    path = Path(f"{name}.yaml")
    path.write_text(next(text for language, text in blocks if language == "yaml"))
    return nrisac.load_scenario(path)


def examples_of(page: Path, folder: Path) -> None:
    names: dict[str, object] = {}
    folder.mkdir()
    with contextlib.chdir(folder):
        for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
            if language == "python":
                exec(text, names)
            elif language == "yaml":
                Path("example.yaml").write_text(text)
            for example in re.findall(r"^nrisac examples (\w+)", text, re.MULTILINE):
                copy_example(example, Path())
            for command in re.findall(r"^nrisac (export .*)", text, re.MULTILINE):
                app(shlex.split(command), standalone_mode=False)
        for figure in Path().glob("*.png"):
            shutil.copy(figure, FIGURES)
