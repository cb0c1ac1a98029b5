"""What all figures share: fonts, colours, literal text, and saving."""

import functools
import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
from matplotlib import font_manager, rcsetup
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from nrisac.exchange.output import write_file

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
# The second is that of sensing.
USER_COLOURS = (COLOURS[0], *COLOURS[2:])
VERDICT_COLOURS = {"coexists": "#009E73", "inconclusive": "#E69F00", "interferes": "#D55E00"}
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
    with mpl.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        # A script that no installed font has is drawn as boxes; the page and tables show it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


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
    for kind, metadata in (("pdf", {"CreationDate": None}), ("png", {})):
        images[kind] = io.BytesIO()
        figure.savefig(images[kind], format=kind, dpi=130, metadata=metadata)
        # The layout is the slow part, and the second format needs the same one.
        figure.set_layout_engine("none")
        write_file(folder / f"{stem}.{kind}", images[kind].getvalue())
    return images["png"].getvalue()
