"""What `process` writes: the detections, the map and its picture."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nrisac.errors import RunError
from nrisac.exchange.output import write_csv, write_file
from nrisac.exchange.processing import Processed
from nrisac.report.style import house_style, save_figure
from nrisac.report.summary import TextTable, shown

_MAP_SPAN_DB = 60
_MOST_ROWS = 20


def detections_table(found: Processed) -> TextTable:
    rows = [[shown(value, 5) for value in row] for row in found.detections.itertuples(index=False)]
    return TextTable("Detections", list(found.detections), rows).head(_MOST_ROWS)


def summary(found: Processed) -> str:
    start = f"{found.start_sample:.2f}".rstrip("0").rstrip(".")
    origin = ", where the strongest static path arrives; ranges count from it" * found.start_found
    rest = f" The last {found.unused_samples} samples are no whole dwell." * bool(
        found.unused_samples
    )
    skipped = (
        f" {found.skipped_dwells} more had lost the direct path and were left out; if there are "
        "gaps between dwells, give --period."
    ) * bool(found.skipped_dwells)
    counts = f"{len(found.detections)} detections in {found.dwells} dwells"
    return f"{counts} from sample {start}{origin}.{skipped}{rest}"


def require_free(folder: Path) -> None:
    for name in ("detections.csv", "map.npz"):
        if (folder / name).exists():
            raise RunError(f"{folder} already holds {name}; remove it, or choose another folder")


def write_processed(found: Processed, folder: Path) -> None:
    write_csv(folder / "detections.csv", found.detections)
    arrays = io.BytesIO()
    np.savez(
        arrays, map_db=found.map_db, ranges_m=found.ranges_m, velocities_mps=found.velocities_mps
    )
    write_file(folder / "map.npz", arrays.getvalue())
    with house_style():
        draw_processed((figure := Figure(figsize=(7, 3.8))).subplots(), found)
        save_figure(figure, folder, "map")


def draw_processed(axes: Axes, found: Processed) -> None:
    top = max(found.map_db.max(), 12)
    image = axes.pcolormesh(
        found.ranges_m, found.velocities_mps, found.map_db, shading="nearest",
        vmin=max(top - _MAP_SPAN_DB, -3), vmax=top, rasterized=True,
    )  # fmt: skip
    if len(table := found.detections):
        axes.plot(
            table.range_m, table.velocity_mps, "o", ms=8, mfc="none", mec="red", label="detection"
        )
        axes.legend(loc="upper right")
    axes.figure.colorbar(image, ax=axes, label="power over noise, dB")
    title = f"Mean of {found.dwells} dwells" if found.dwells > 1 else "One dwell"
    axes.set(xlabel="range, m", ylabel="velocity, m/s", title=title)
    axes.grid(False)
