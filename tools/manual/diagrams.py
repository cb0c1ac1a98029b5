"""The manual's drawings that show no result."""

import numpy as np
from matplotlib.figure import Figure

from nrisac.study import COLOURS

_DATA, _RADAR, _BOTH = "#d7e9f5", "#fbe3d0", "0.92"


def _blocks(size, boxes, arrows) -> Figure:
    """`boxes` has each one's text, x, y and colour."""
    figure = Figure(figsize=size)
    ax, patches = figure.subplots(), []
    for text, x, y, colour in boxes:
        style = {"boxstyle": "round,pad=0.5", "fc": colour, "ec": "0.4"}
        patches.append(ax.text(x, y, text, ha="center", va="center", size=10, bbox=style))
    for start, end in arrows:
        ends = {"patchA": patches[start].get_bbox_patch(), "patchB": patches[end].get_bbox_patch()}
        arrow = {"arrowstyle": "-|>", "color": "0.3", **ends}
        ax.annotate("", boxes[end][1:3], boxes[start][1:3], arrowprops=arrow)
    ax.set(xlim=(-0.5, max(box[1] for box in boxes) + 0.5), ylim=(-1.6, 1.6))
    ax.axis("off")
    return figure


def signal_path() -> Figure:
    boxes = [
        ("users'\nbits", 0, 1, _DATA),
        ("radar's\nchirp", 0, -1, _RADAR),
        ("one\ngrid", 0.8, 0, _BOTH),
        ("inverse DFT,\nprefix, amplifier", 1.9, 0, _BOTH),
        ("each user's\nfading", 3, 1, _DATA),
        ("DFT, equaliser,\ndecoder", 4.2, 1, _DATA),
        ("lost\nblocks", 5.3, 1, _DATA),
        ("targets, clutter,\nleak and uplink", 3, -1, _RADAR),
        ("DFT, map,\ndetector", 4.2, -1, _RADAR),
        ("ranges and\nvelocities", 5.3, -1, _RADAR),
    ]
    arrows = [(0, 2), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (3, 7), (7, 8), (8, 9)]
    return _blocks((9.5, 2.6), boxes, arrows)


def chunks() -> Figure:
    boxes = [
        ("scenario\nand seed", 0, 0, _BOTH),
        ("a worker simulates\nchunks 0, 2, 4, ...", 1, 1, _DATA),
        ("another simulates\nchunks 1, 3, 5, ...", 1, -1, _DATA),
        ("run.sqlite\nstores each", 2, 0, _RADAR),
        ("their sum gives\ntables and report", 3, 0, _BOTH),
    ]
    return _blocks((8, 2.2), boxes, [(0, 1), (0, 2), (1, 3), (2, 3), (3, 4)])


def bistatic() -> Figure:
    figure = Figure(figsize=(6, 3.9))
    ax, places = figure.subplots(), np.array([[0, 0], [120, 90], [200, 0]])
    half_m = np.hypot(*np.diff(places, axis=0).T).sum() / 2
    turn = np.linspace(0, 2 * np.pi, 200)
    ax.plot(100 + half_m * np.cos(turn), (half_m**2 - 100**2) ** 0.5 * np.sin(turn), ":", c="0.4")
    ax.plot(*places.T, "o-", color=COLOURS[1], ms=7)
    ax.plot(*places[::2].T, "^-", color=COLOURS[0], ms=10)
    for text, x, y in (
        ("sender", 0, -14), ("receiver", 200, -14), ("target", 120, 100), ("$R_t$", 50, 52),
        ("$R_r$", 172, 48), ("direct path, $D$", 100, 8), ("the same range", 100, -82),
    ):  # fmt: skip
        ax.text(x, y, text, ha="center", va="center", size=10)
    ax.set(xlabel="x, m", ylabel="y, m", aspect="equal", ylim=(-105, 115))
    return figure


DIAGRAMS = signal_path, chunks, bistatic
