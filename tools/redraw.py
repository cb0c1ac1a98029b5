"""Redraws the manual's figures and its tables of results. All parts take about 90 minutes.

Trials are kept in results/, so a stopped run resumes; remove that folder after a change of the
model. The sentences around a table are yours to check.
"""

import argparse
import contextlib
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from manual import gallery, tables
from manual.diagrams import DIAGRAMS
from manual.pages import DRAWING, FIGURES, ROOT, examples_of
from manual.results import RESULTS

from nrisac.report.style import house_style

STORE = ROOT / "results"


def figure(draw) -> None:
    with house_style():
        draw().savefig(FIGURES / f"{draw.__name__}.png", dpi=120)


def script(name: str, stored: bool) -> None:
    folder, figures = gallery.SCRIPTS[name]
    if not stored:
        command = [sys.executable, ROOT / f"scenarios/{name}.py", "--resume", "--out"]
        subprocess.run([*command, STORE / folder], check=True)
    for stem, shown in figures.items():
        shutil.copy(STORE / folder / f"{stem}.png", FIGURES / f"{shown}.png")
    for table in tables.OF_STUDIES.get(folder, ()):
        tables.put(table.__name__, table(STORE / folder))


def tool(name: str, stored: bool) -> None:
    (program, *arguments), path = tables.OF_TOOLS[name], STORE / f"{name}.txt"
    if not stored:
        command = [sys.executable, ROOT / "tools" / program, *arguments]
        path.write_bytes(subprocess.check_output(command, cwd=ROOT))
    lines = path.read_text(encoding="utf-8").splitlines(keepends=True)
    tables.put(name, "".join(line for line in lines if line.startswith("|")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="groups, or their GROUP/NAME; default: all")
    parser.add_argument("--stored", action="store_true", help="take scripts and tools as last run")
    options = parser.parse_args()
    parts = {
        **{f"figures/{own.__name__}": partial(figure, own) for own in (*DIAGRAMS, *RESULTS)},
        **{f"pages/{own.stem}": partial(examples_of, own, Path(own.stem)) for own in DRAWING},
        **{f"gallery/{own}": partial(gallery.draw, own, STORE) for own in gallery.SCENARIOS},
        **{f"scripts/{own}": partial(script, own, options.stored) for own in gallery.SCRIPTS},
        **{f"tools/{own}": partial(tool, own, options.stored) for own in tables.OF_TOOLS},
    }
    if unknown := set(options.parts) - {*parts, *(name.split("/")[0] for name in parts)}:
        parser.error(f"no such part: {', '.join(sorted(unknown))}; there are {', '.join(parts)}")
    STORE.mkdir(exist_ok=True)
    # Workers stay in the folder in which they started.
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name, redraw in parts.items():
            if not options.parts or {name, name.split("/")[0]} & set(options.parts):
                print(name, flush=True)
                redraw()


if __name__ == "__main__":
    main()
