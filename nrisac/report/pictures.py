"""Figures of a single sweep point: its resource grid, its maps and its plan view."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from nrisac.arrays import Array
from nrisac.grid.allocation import Band, name_prbs
from nrisac.report.style import COLOURS, literal
from nrisac.sensing.observation import Units
from nrisac.setup.point import Setup
from nrisac.setup.space import Space

_MAP_SPAN_DB = 60
_MOST_LEGEND_ENTRIES = 14


def grid_figure(setup: Setup) -> Figure:
    figure = Figure(figsize=(7, 3.4))
    axes = figure.subplots()
    numerology, allocation = setup.numerology, setup.allocation
    entries = []

    def draw(band: Band, colour: str, label: str) -> None:
        spans = [(run[0], len(run)) for run in band.symbol_runs]
        opacity = 0.6 if setup.scenario.carrier.allow_overlap else 1
        axes.broken_barh(
            spans, (band.prbs.start, len(band.prbs)), facecolor=colour, alpha=opacity, zorder=2
        )
        axes.hlines(
            [band.prbs.start, band.prbs.stop], 0, numerology.num_symbols, "white", lw=0.8, zorder=3
        )
        entries.append(
            (band.prbs.start, Patch(facecolor=colour, label=f"{label}: {name_prbs(band.prbs)}"))
        )

    for prb in allocation.guard_prbs:
        axes.axhspan(prb, prb + 1, facecolor="0.8", linewidth=0)
    if setup.sensing and setup.sensing.dedicated:
        draw(setup.sensing.band, COLOURS[1], literal(setup.sensing.ambiguity.label, 24))
    colours = [colour for colour in COLOURS if colour != COLOURS[1]]
    for index, user in enumerate(setup.users):
        draw(
            user.band,
            colours[index % len(colours)],
            literal(user.name, 24) + " (uplink)" * user.uplink,
        )
    handles = [patch for _, patch in sorted(entries, key=lambda entry: -entry[0])][
        :_MOST_LEGEND_ENTRIES
    ]
    handles += [Patch(facecolor="0.8", label="guard")] if allocation.guard_prbs else []
    figure.legend(handles=handles, loc="outside right upper")
    axes.set(
        xlim=(0, numerology.num_symbols),
        ylim=(0, numerology.num_prb),
        xlabel="symbol",
        ylabel="PRB",
        title="Resource grid",
    )
    axes.locator_params(integer=True)
    axes.grid(False)
    return figure


def map_figure(units: Units, arrays: dict[str, Array]) -> Figure:
    figure = Figure(figsize=(7, 3.8))
    axes, extent, scales = (
        figure.subplots(),
        arrays["map_extent"],
        np.array([units.metres, units.mps]),
    )
    _draw_map(
        axes,
        arrays["map_db"],
        np.roll(extent, 2) * scales.repeat(2),
        arrays["map_truth"] * scales[:, None],
    )
    axes.set(ylabel="velocity, m/s", title="Range-velocity map of the first trial")
    return figure


def angle_map_figure(units: Units, space: Space, arrays: dict[str, Array]) -> Figure:
    figure = Figure(figsize=(7, 3.8))
    axes, scales = figure.subplots(), np.array([units.metres, 1])
    _draw_map(
        axes,
        arrays["angle_map_db"],
        arrays["angle_map_extent"] * scales.repeat(2),
        arrays["angle_map_truth"] * scales[:, None],
    )
    angle = "azimuth" if space.view.measures[0] else "elevation"
    axes.set(ylabel=f"{angle}, degrees", title="Range-angle map of the first trial")
    return figure


def _draw_map(axes: Axes, level_db: Array, extent: Array, truth: Array) -> None:
    top = max(level_db.max(), 12)
    image = axes.imshow(
        level_db, origin="lower", aspect="auto", interpolation="nearest", extent=tuple(extent),
        vmin=max(top - _MAP_SPAN_DB, -3), vmax=top,
    )  # fmt: skip
    if truth.size:
        axes.plot(*truth, "o", ms=11, mfc="none", mec="red", mew=1.3, label="true target")
        axes.legend(loc="upper right")
    axes.figure.colorbar(image, ax=axes, label="power over noise, dB")
    axes.set_xlabel("range, m")
    axes.grid(False)


def plan_figure(space: Space, arrays: dict[str, Array]) -> Figure:
    """Truth and detections from above, and their heights."""
    figure = Figure(figsize=(9, 4.2))
    above, beside = figure.subplots(1, 2)
    site = space.site
    truth, detected = (
        np.vstack([each.reshape(-1, 3) for name, each in arrays.items() if name.startswith(kind)])
        for kind in ("plan_truth", "plan_detected")
    )
    marks = [
        (truth, "true target", {"marker": "o", "ms": 9, "mfc": "none", "color": COLOURS[0]}),
        (detected, "detection", {"marker": "x", "ms": 5, "color": COLOURS[1]}),
        (site.sender_m[None], "station", {"marker": "^", "ms": 8, "color": "black"}),
        *[(site.receiver_m[None], "receiver", {"marker": "s", "ms": 7, "color": COLOURS[2]})]
        * bool(site.baseline_m),
    ]
    for points, label, style in marks:
        above.plot(points[:, 0], points[:, 1], ls="none", label=label, **style)
        beside.plot(np.hypot(*(points - site.sender_m)[:, :2].T), points[:, 2], ls="none", **style)
    above.set(xlabel="x, m", ylabel="y, m", title="From above")
    beside.set(
        xlabel="ground distance from the station, m", ylabel="height, m", title="From the side"
    )
    for axes in (above, beside):
        axes.set_aspect("equal", "datalim")
    figure.legend(loc="outside lower center", ncols=4)
    return figure
