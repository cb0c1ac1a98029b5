"""Figures of a single sweep point: its resource grid and its range-velocity map."""

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from nrisac.arrays import Array
from nrisac.grid.allocation import Band, name_prbs
from nrisac.report.style import COLOURS, literal
from nrisac.sensing.observation import Units
from nrisac.setup.point import Setup

_MAP_SPAN_DB = 40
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
    metres, mps = units.metres, units.mps
    figure = Figure(figsize=(7, 3.8))
    axes = figure.subplots()
    level, extent = arrays["map_db"], arrays["map_extent"]
    top = max(level.max(), 12)
    image = axes.imshow(
        level,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(*(extent[2:] * metres), *(extent[:2] * mps)),
        vmin=max(top - _MAP_SPAN_DB * 1.5, -3),
        vmax=top,
    )
    delay, doppler = arrays["map_truth"]
    if len(delay):
        axes.plot(
            delay * metres,
            doppler * mps,
            "o",
            ms=11,
            mfc="none",
            mec="red",
            mew=1.3,
            label="true target",
        )
        axes.legend(loc="upper right")
    figure.colorbar(image, label="power over noise, dB")
    axes.set(
        xlabel="range, m", ylabel="velocity, m/s", title="Range-velocity map of the first trial"
    )
    axes.grid(False)
    return figure
