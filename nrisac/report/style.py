"""What all figures share: fonts, colours, literal text, and saving."""

import functools
import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager, rcsetup
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from nrisac.exchange.output import write_file

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
# The second is that of sensing.
USER_COLOURS = (COLOURS[0], *COLOURS[2:])
VERDICT_COLOURS = {"coexists": "#009E73", "inconclusive": "#E69F00", "interferes": "#D55E00"}
# None is the plain dash or the dots, which mark a link alone and a bound.
DASHES = (
    "-", (0, (5, 1.2, 1, 1.2)), (0, (9, 1.5)), (0, (5, 1, 1, 1, 1, 1)), (0, (2, 1)),
    (0, (9, 1, 2, 1)), (0, (3, 3)), (0, (9, 1, 1, 1, 1, 1)),
)  # fmt: skip
# IEEE's one and two columns.
COLUMN_INCHES = {1: 3.5, 2: 7.16}
_NARROW_INCHES, _LETTER_INCHES, _HANDLE_INCHES = 5.2, 0.055, 0.45
_IN_A_COLUMN_INCHES = 3.1
_PAPER: ContextVar[bool] = ContextVar("paper", default=False)
_WIDE_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans",
    "Arial Unicode MS",
    "Microsoft YaHei",
    "WenQuanYi Zen Hei",
)


@functools.cache
def _font_families() -> list[str]:
    installed = set(font_manager.get_font_names())
    return ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)]


@contextmanager
def house_style() -> Iterator[None]:
    settings = {
        "font.family": _font_families(),
        "font.size": 9,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.titlesize": 10,
        "axes.prop_cycle": rcsetup.cycler(color=COLOURS),
        "grid.alpha": 0.25,
        "legend.fontsize": 8,
        "lines.markersize": 4,
        "figure.constrained_layout.use": True,
        "pdf.fonttype": 42,
        "text.usetex": False,
    }
    settings = {} if for_paper() else settings
    with mpl.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        # A script that no installed font has is drawn as boxes; the page and tables show it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def for_paper() -> bool:
    return _PAPER.get()


@contextmanager
def paper_style(columns: int = 1) -> Iterator[None]:
    """Give every figure that is drawn and saved inside it the form that IEEE asks for.

    Figures get a column's width and a Times-like font of 8 points, which PDF and EPS files embed.
    Lines differ in their dashes, and so stay apart in grey print. It also acts on the figures of
    a report or a study, which take two columns if they have panels side by side.

    Args:
        columns: 1 for a width of 3.5 inches, or 2 for 7.16 inches.

    Returns:
        A context manager, for `with`.

    Examples:
        >>> with nrisac.plot.paper_style():
        ...     nrisac.plot.metric(results, "car", "bler").figure.savefig("bler.pdf")
    """
    if columns not in COLUMN_INCHES:
        raise ValueError(f"a page has no {columns!r} columns; give 1 or 2")
    settings: Any = {
        "figure.figsize": (COLUMN_INCHES[columns], 2.9),
        "figure.constrained_layout.use": True,
        "font.family": ["STIXGeneral", *_font_families()],
        "mathtext.fontset": "stix",
        "font.size": 8,
        "axes.titlesize": 8,
        "axes.linewidth": 0.6,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.prop_cycle": rcsetup.cycler(color=COLOURS, linestyle=DASHES),
        "grid.color": "0.88",
        "grid.linewidth": 0.4,
        "legend.fontsize": 8,
        "legend.handlelength": 3,
        "lines.linewidth": 1,
        "lines.markersize": 4,
        "pdf.fonttype": 42,
        "ps.fonttype": 42,
        "savefig.dpi": 600,
        "savefig.bbox": "standard",
        "text.usetex": False,
    }
    token = _PAPER.set(True)
    try:
        with mpl.rc_context(settings):
            yield
    finally:
        _PAPER.reset(token)


def place_legend(axes: Axes, below: bool = False, columns: int = 3, **options: Any) -> None:
    """Outside the axes, where it covers no data, if the figure's layout can make room for it.

    It goes to the right of wide axes, and otherwise `below` them in at most so many `columns`.
    """
    figure = axes.get_figure(root=True)
    assert figure
    options = {"title_fontsize": 8} | options
    inches = figure.get_figwidth() * axes.get_position(original=True).width
    # A report's figure gets a column's width only when it is saved.
    inches = min(inches, _IN_A_COLUMN_INCHES) if for_paper() else inches
    if not figure.get_layout_engine():
        axes.legend(**options)
    elif below or for_paper() or inches < _NARROW_INCHES:
        handles = options.get("handles") or axes.get_legend_handles_labels()[0]
        lines = (line for own in handles for line in str(own.get_label()).split("\n"))
        entry_inches = _LETTER_INCHES * max(map(len, lines), default=0) + _HANDLE_INCHES
        columns = max(min(columns, int(inches / entry_inches)), 1)
        legend = axes.legend(
            loc="upper center", ncols=columns, frameon=False, columnspacing=1.2, **options
        )
        # The layout moves the label, and the legend must follow it.
        legend.get_bbox_to_anchor = functools.partial(_under_the_label, axes)  # type: ignore[method-assign]
    else:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, **options)


def _under_the_label(axes: Axes) -> Bbox:
    bottom = axes.xaxis.label.get_window_extent().y0
    return Bbox.from_extents(axes.bbox.x0, bottom, axes.bbox.x1, bottom)


def literal(text: str, longest: int = 60) -> str:
    """Users' text as a label: never mathematics, never hidden from a legend, never too long."""
    short = text if len(text) <= longest else text[: longest - 1] + "…"
    escaped = short.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def plain_log_ticks(axis: Axis) -> None:
    """Numbers as they are written, at 1, 2 and 5 or finer where the axis is short."""

    def label(value: float, _: float) -> str:
        low, high = sorted(axis.get_view_interval())
        decades = math.log10(high / low)
        digit = round(value / 10 ** math.floor(math.log10(value) + 1e-9), 6)
        if digit != 1 and (decades > 2.2 or (decades > 0.7 and digit not in (2, 5))):
            return ""
        return f"{value:,g}" if 1e-4 <= value < 1e6 else f"{value:.0e}".replace("e-0", "e-")

    axis.set_major_formatter(label)
    axis.set_minor_formatter(label)


def save_figure(figure: Figure, folder: Path, stem: str) -> bytes:
    """Write stem.png and stem.pdf; returns the PNG."""
    images = {}
    if for_paper():
        specs = (own.get_subplotspec() for own in figure.axes if own.get_label() != "<colorbar>")
        wide = any(spec and spec.colspan.start for spec in specs)
        figure.set_figwidth(COLUMN_INCHES[2 if wide else 1])
    for kind, metadata in (("pdf", {"CreationDate": None}), ("png", {})):
        images[kind] = io.BytesIO()
        figure.savefig(
            images[kind], format=kind, dpi=600 if for_paper() else 130, metadata=metadata
        )
        # The layout is the slow part, and the second format needs the same one.
        figure.set_layout_engine("none")
        write_file(folder / f"{stem}.{kind}", images[kind].getvalue())
    return images["png"].getvalue()
