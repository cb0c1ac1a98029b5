"""Redraws the README's picture, and the figures that the manual's own examples save."""

import contextlib
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from matplotlib import pyplot

import nrisac
from nrisac.cli import app
from nrisac.examples import copy_example
from nrisac.study import COLOURS

DOCS = Path(__file__).parents[1] / "docs"
PAGES = [page for page in sorted(DOCS.glob("**/*.md")) if "savefig" in page.read_text("utf-8")]
BLOCK = re.compile(r"^```(sh|python|yaml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def overview() -> None:
    boost = "sensing.power_offset_db"
    scenario = nrisac.Scenario(
        seed=1,
        carrier={"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": 30},
        sensing={"num_prb": 10, "position": "centre", "chirp_rate": 1, "power_offset_db": 3},
        users=[{"name": name, "mcs": 10, "snr_db": 4.2, "cfo_hz": 1000} for name in "AB"],
        decoder="fast",
        stop={"max_trials": 2048},
    )
    results = nrisac.run(scenario.with_values({"sweep": {boost: list(range(0, 37, 3))}}))
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3), layout="constrained")
    nrisac.plot.spectrogram(scenario, left, colour_bar=False)
    left.child_axes[0].set_yticks([-3.6, 0, 3.6], ["5G data", "radar\nchirp", "5G data"])
    left.set(title="One signal carries data and a radar chirp", ylabel="frequency, MHz")
    for arm, label, colour, line in (
        ("joint", "beside the chirp", COLOURS[1], "o-"),
        ("alone", "without it", COLOURS[0], "--"),
    ):
        rows = results.select("B", "bler", arm)
        right.plot(rows[boost], 100 * rows.value, line, color=colour, label=label, ms=4)
    right.set(xlabel="chirp power over the data, dB", ylabel="data blocks lost, %")
    right.set_title("They coexist until the chirp is too strong")
    right.legend(title="a user that is 1 kHz off frequency", alignment="left")
    figure.savefig(DOCS / "figures/overview.png", dpi=120)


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
            shutil.copy(figure, DOCS / "figures")


if __name__ == "__main__":
    if not sys.argv[1:]:
        overview()
    # Workers stay in the folder in which they started.
    with tempfile.TemporaryDirectory() as scratch:
        for page in [DOCS / name for name in sys.argv[1:]] or PAGES:
            examples_of(page, Path(scratch, page.stem))
