"""Figures of a single sweep point: its resource grid, its maps and its plan view."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from nrisac.arrays import Array
from nrisac.campaign.progress import PointProgress
from nrisac.campaign.results import Results
from nrisac.grid.allocation import Band, name_prbs
from nrisac.grid.timing import GUARD, directions
from nrisac.report.style import COLOURS, USER_COLOURS, for_paper, literal, place_legend
from nrisac.scene.site import Site
from nrisac.scene.view import View
from nrisac.sensing.observation import Units
from nrisac.setup.point import Setup

_MAP_SPAN_DB = 60
_MOST_LEGEND_ENTRIES, _MOST_NAMED_SLOTS = 14, 40
_OTHER_STATIONS = "#8c3b00", "#f2b380"
_HATCHES = "", "..", "\\\\", "xx", "--", "oo", "||"
_GUARD, _SWITCHING = "0.8", "0.35"


def draw_grid(axes: Axes, setup: Setup) -> None:
    numerology, allocation = setup.numerology, setup.allocation
    entries: list[tuple[int, Patch]] = []

    def draw(band: Band, colour: str, label: str) -> None:
        spans = [(run[0], len(run)) for run in band.symbol_runs]
        # A white edge would hide a narrow run.
        edge = 0.8 * (min(length for _, length in spans) > numerology.num_symbols / 100)
        style: dict[str, Any] = {"facecolor": colour, "edgecolor": "white", "linewidth": edge}
        # In grey print, the colours look alike.
        hatch = _HATCHES[len(entries) % len(_HATCHES)] if for_paper() else ""
        style["hatch"] = hatch + "//" * (band.load < 1)
        opacity = 0.6 if setup.scenario.carrier.allow_overlap or setup.is_spatial else 1
        axes.broken_barh(spans, (band.prbs.start, len(band.prbs)), alpha=opacity, zorder=2, **style)
        words = f"{label}: {name_prbs(band.prbs)}" + (
            f", load {band.load:g}" if band.load < 1 else ""
        )
        entries.append((band.prbs.start, Patch(label=words, **style)))

    for prb in allocation.guard_prbs:
        sensed = allocation.sensing.symbol_runs if allocation.sensing else []
        axes.broken_barh([(run[0], len(run)) for run in sensed], (prb, 1), facecolor=_GUARD, lw=0)
    letters = directions(setup.scenario.carrier)
    switching = [symbol for symbol, letter in enumerate(letters) if letter == GUARD]
    for symbols, colour in ((allocation.guard_symbols, _GUARD), (switching, _SWITCHING)):
        axes.broken_barh([(s, 1) for s in symbols], (0, numerology.num_prb), facecolor=colour, lw=0)
    if setup.sensing and setup.sensing.dedicated:
        draw(setup.sensing.band, COLOURS[1], literal(setup.sensing.ambiguity.label, 24))
    for number, band in enumerate(allocation.others, 1):
        if band != allocation.sensing:
            draw(band, _OTHER_STATIONS[number % 2], f"station {number}")
    for index, user in enumerate(setup.users):
        draw(
            user.band,
            USER_COLOURS[index % len(USER_COLOURS)],
            literal(user.name, 24) + " (uplink)" * user.uplink,
        )
    handles = [patch for _, patch in sorted(entries, key=lambda entry: -entry[0])][
        :_MOST_LEGEND_ENTRIES
    ]
    if allocation.guard_prbs or allocation.guard_symbols:
        handles.append(Patch(facecolor=_GUARD, label="guard"))
    if switching:
        handles.append(Patch(facecolor=_SWITCHING, label="TDD guard period"))
    if (tdd := setup.scenario.carrier.tdd) and numerology.num_slots <= _MOST_NAMED_SLOTS:
        slots, top = np.arange(numerology.num_slots), axes.secondary_xaxis("top")
        names = [tdd.pattern[slot % len(tdd.pattern)] for slot in slots]
        top.set_xticks((slots + 0.5) * numerology.symbols_per_slot, names)
        top.tick_params(length=0)
    if for_paper():
        place_legend(axes, handles=handles, handlelength=1.5)
    else:
        axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes.set(
        xlim=(0, numerology.num_symbols),
        ylim=(0, numerology.num_prb),
        xlabel="symbol",
        ylabel="PRB",
    )
    axes.locator_params(integer=True)
    axes.grid(False)


def draw_range_velocity(axes: Axes, units: Units, arrays: dict[str, Array]) -> None:
    scales = np.array([units.metres, units.mps])
    extent = np.roll(arrays["map_extent"], 2) * scales.repeat(2)
    _draw_map(axes, arrays["map_db"], extent, arrays["map_truth"] * scales[:, None])
    axes.set_ylabel("velocity, m/s")


def draw_range_angle(axes: Axes, units: Units, view: View, arrays: dict[str, Array]) -> None:
    scales = np.array([units.metres, 1])
    extent = arrays["angle_map_extent"] * scales.repeat(2)
    _draw_map(axes, arrays["angle_map_db"], extent, arrays["angle_map_truth"] * scales[:, None])
    axes.set_ylabel(f"{'azimuth' if view.measures[0] else 'elevation'}, degrees")


def _draw_map(axes: Axes, level_db: Array, extent: Array, truth: Array) -> None:
    top = max(level_db.max(), 12)
    image = axes.imshow(
        level_db, origin="lower", aspect="auto", interpolation="nearest", extent=tuple(extent),
        vmin=max(top - _MAP_SPAN_DB, -3), vmax=top,
    )  # fmt: skip
    if truth.size:
        axes.plot(*truth, "o", ms=11, mfc="none", mec="red", mew=1.3, label="true target")
        place_legend(axes, below=True)
    axes.figure.colorbar(image, ax=axes, label="power over noise, dB")
    axes.set_xlabel("range, m")
    axes.grid(False)


def draw_plan(axes: Axes, site: Site, arrays: dict[str, Array], side: bool = False) -> None:
    """Truth and detections from above, or their heights."""
    truth, detected = (
        np.vstack([each.reshape(-1, 3) for name, each in arrays.items() if name.startswith(kind)])
        for kind in ("plan_truth", "plan_detected")
    )
    marks: list[tuple[Array, str, dict[str, Any]]] = [
        (truth, "true target", {"marker": "o", "ms": 9, "mfc": "none", "color": COLOURS[0]}),
        (detected, "detection", {"marker": "x", "ms": 5, "color": COLOURS[1]}),
        (site.sender_m[None], "station", {"marker": "^", "ms": 8, "color": "black"}),
        *[(site.receiver_m[None], "receiver", {"marker": "s", "ms": 7, "color": COLOURS[2]})]
        * bool(site.baseline_m),
    ]
    for points, label, style in marks:
        ground_m = np.hypot(*(points - site.sender_m)[:, :2].T)
        x, y = (ground_m, points[:, 2]) if side else points[:, :2].T
        axes.plot(x, y, ls="none", label=label, **style)
    axes.set_xlabel("ground distance from the station, m" if side else "x, m")
    axes.set_ylabel("height, m" if side else "y, m")
    axes.set_aspect("equal", "datalim")
    place_legend(axes, below=True)


def mapped_point(results: Results) -> PointProgress | None:
    """Of the points that have a map, the one whose echo stands highest in it."""

    def echo_level(progress: PointProgress) -> float:
        setup = progress.setup
        return setup.sensing.joint_radar.integrated(setup.echo_snr) if setup.sensing else 0

    mapped = [progress for progress in results.points if "map_db" in progress.tally.arrays]
    return max(mapped, key=echo_level, default=None)
