"""What `process` writes: the detections, the map and its picture."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nrisac.errors import RunError
from nrisac.exchange.output import write_csv, write_file
from nrisac.exchange.recordings.processed import Processed
from nrisac.report.style import house_style, save_figure
from nrisac.report.text import TextTable, shown

_MAP_SPAN_DB = 60
_MOST_ROWS = 20


def detections_table(found: Processed) -> TextTable:
    rows = [[shown(value, 5) for value in row] for row in found.detections.itertuples(index=False)]
    return TextTable("Detections", list(found.detections), rows).head(_MOST_ROWS)


def summary(found: Processed) -> str:
    counts = f"{len(found.detections)} detections in {found.dwells} dwells"
    if found.clutter_removed_db is not None:
        removed = (
            f"Removing the static paths lowered the power by {found.clutter_removed_db:.1f} dB"
        )
        if found.synchronisation is None:
            return f"{counts}. {removed}."
        spread_ns = 1e9 * found.synchronisation.delay_s.std()
        return (
            f"{counts}. The snapshots were aligned, by {spread_ns:.3g} ns RMS; ranges count from "
            f"the first strong static path. {removed}."
        )
    line = f"{counts} from sample {f'{found.start_sample:.2f}'.rstrip('0').rstrip('.')}"
    if found.start_found:
        line += ", where the direct path arrives; ranges count from it"
    if found.carrier_offset_hz is not None:
        line += (
            f". A carrier offset of {found.carrier_offset_hz:+.1f} Hz and a clock drift of "
            f"{found.clock_drift_ppm:+.2f} ppm were corrected; velocities count from that path"
        )
    if found.unused_samples:
        line += f". The last {found.unused_samples} samples are no whole dwell"
    return f"{line}."


def require_free(folder: Path) -> None:
    for name in ("detections.csv", "map.npz"):
        if (folder / name).exists():
            raise RunError(f"{folder} already holds {name}; remove it, or choose another folder")


def write_processed(found: Processed, folder: Path) -> None:
    write_csv(folder / "detections.csv", found.detections)
    lines = [summary(found), *(f"warning: {line}" for line in found.warnings)]
    write_file(folder / "summary.txt", "\n".join(lines) + "\n")
    if found.synchronisation is not None:
        write_csv(folder / "synchronisation.csv", found.synchronisation)
    if found.port_gains is not None:
        parts = {"real": found.port_gains.real, "imag": found.port_gains.imag}
        write_csv(folder / "port_gains.csv", pd.DataFrame(parts))
    axes = {"ranges_m": found.ranges_m, "velocities_mps": found.velocities_mps}
    _write_picture(found, folder, "map", draw_processed, {"map_db": found.map_db} | axes)
    if found.spectrogram:
        _write_picture(found, folder, "spectrogram", draw_spectrogram, vars(found.spectrogram))


def _write_picture(
    found: Processed,
    folder: Path,
    stem: str,
    draw: Callable[[Axes, Processed], None],
    arrays: dict[str, Any],
) -> None:
    np.savez(packed := io.BytesIO(), **arrays)
    write_file(folder / f"{stem}.npz", packed.getvalue())
    with house_style():
        draw((figure := Figure(figsize=(7, 3.8))).subplots(), found)
        save_figure(figure, folder, stem)


def draw_spectrogram(axes: Axes, found: Processed) -> None:
    if not (spectrogram := found.spectrogram):
        raise RunError("only channel estimates have a Doppler spectrogram; draw the map of IQ")
    image = axes.pcolormesh(
        spectrogram.times_s, spectrogram.dopplers_hz, spectrogram.power_db.T, shading="nearest",
        vmin=-3, vmax=spectrogram.power_db.max(initial=12), rasterized=True,
    )  # fmt: skip
    _mark(axes, found.detections.drop_duplicates("dwell"), "time_s", "doppler_hz", "strongest")
    axes.figure.colorbar(image, ax=axes, label="power over its median, dB")
    axes.set(xlabel="time, s", ylabel="Doppler shift, Hz", title="Without the static paths")
    axes.grid(False)


def _mark(axes: Axes, table: pd.DataFrame, x: str, y: str, label: str) -> None:
    if len(table):
        size = 7 if len(table) < 20 else 3
        style: dict[str, Any] = {"ms": size, "mfc": "none", "mec": "red", "mew": 0.7}
        axes.plot(table[x], table[y], "o", label=label, rasterized=len(table) > 1000, **style)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)


def draw_processed(axes: Axes, found: Processed) -> None:
    top = max(found.map_db.max(), 12)
    image = axes.pcolormesh(
        found.ranges_m, found.velocities_mps, found.map_db, shading="nearest",
        vmin=max(top - _MAP_SPAN_DB, -3), vmax=top, rasterized=True,
    )  # fmt: skip
    _mark(axes, found.detections, "range_m", "velocity_mps", "detection")
    axes.figure.colorbar(image, ax=axes, label="power over noise, dB")
    title = f"Mean of {found.dwells} dwells" if found.dwells > 1 else "One dwell"
    axes.set(xlabel="range, m", ylabel="velocity, m/s", title=title)
    axes.grid(False)
