"""The stations, the fused objects and the tracks, over the truth in a plan view."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nrisac.arrays import Array
from nrisac.campaign.progress import PointProgress
from nrisac.campaign.results import Results
from nrisac.report.style import COLOURS, place_legend
from nrisac.scene.geometry import direction
from nrisac.setup.network.checks import site_numbers
from nrisac.setup.point import Setup

# The line that shows a panel's bearing, as a share of the picture.
_POINTER = 0.07


def fused_point(results: Results) -> PointProgress | None:
    """Of the points that have a picture, the first with the most stations."""
    drawn = [own for own in results.points if _of(own.tally.arrays, "fused_truth", "flight_truth")]
    return max(drawn, key=lambda own: len(own.setup.others), default=None)


def _of(arrays: dict[str, Array], *kinds: str) -> list[Array]:
    return [own.reshape(-1, 3) for name, own in arrays.items() if name.startswith(kinds)]


def draw_network(axes: Axes, progress: PointProgress, side: bool = False) -> None:
    """From above, or the heights along x."""
    arrays, shown = progress.tally.arrays, [0, 2] if side else [0, 1]

    def draw(parts: list[Array], label: str, **style: Any) -> None:
        for index, points_m in enumerate(parts):
            axes.plot(*points_m[:, shown].T, label=None if index else label, **style)

    if "flight_truth" in arrays:
        draw(list(arrays["flight_truth"]), "true flight", color=COLOURS[0], lw=5, alpha=0.3, ls="-")
        starts = [own[:1] for own in arrays["flight_truth"]]
        draw(starts, "its start", color=COLOURS[0], marker="o", ms=9, mfc="none", ls="none")
    draw(
        _of(arrays, "fused_truth"),
        "true target",
        color=COLOURS[0],
        marker="o",
        ms=9,
        mfc="none",
        ls="none",
    )
    objects = _of(arrays, "fused_objects", "flight_objects")
    draw(objects, "fused object", color=COLOURS[1], marker="x", ms=4, ls="none")
    draw(_of(arrays, "flight_track"), "track", color="0.1", lw=1.1, ls="-", marker=".", ms=2)
    _draw_stations(axes, progress.setup, shown)
    axes.set(xlabel="x, m", ylabel="height, m" if side else "y, m")
    axes.set_aspect("equal", "datalim")
    place_legend(axes, below=True, handlelength=1.5)


def _draw_stations(axes: Axes, setup: Setup, shown: list[int]) -> None:
    stations = setup.scenario.all_stations
    masts_m = np.array([own.position_m for own in stations])
    axes.plot(*masts_m[:, shown].T, "^", ms=8, color="black", label="station")
    if setup.sensing and setup.sensing.site.baseline_m:
        axes.plot(*setup.sensing.site.receiver_m[shown], "s", color=COLOURS[2], label="receiver")
    if 2 in shown:
        return
    reach_m = _POINTER * max(axes.dataLim.size)
    for mast_m, own in zip(masts_m, stations, strict=True):
        if own.array:
            tip_m = mast_m + reach_m * direction(own.array.bearing_deg, 0)
            axes.plot(*np.array([mast_m, tip_m])[:, shown].T, color="black", lw=1, ls="-")
    for number in sorted(set(site_numbers(stations))) if setup.others else ():
        place = tuple(masts_m[number, shown])
        axes.annotate(str(number), place, (-12, -9), textcoords="offset points", size=8)
