"""The figure of the station's beams, with its users and targets."""

import numpy as np
from matplotlib.axes import Axes

from nrisac.campaign.progress import PointProgress
from nrisac.report.style import COLOURS, DASHES, USER_COLOURS, for_paper, literal, place_legend
from nrisac.scene.view import View
from nrisac.setup.beams import station_panel
from nrisac.simulation.beam_patterns import ANGLES_DEG, PATTERNS, cut_axis, steered_patterns

_SPAN_DB, _MOST_NAMED = 50, 8


def has_beams(progress: PointProgress) -> bool:
    setup = progress.setup
    if not setup.beams or station_panel(setup.scenario).num_places == 1:
        return False
    return setup.has_steered_beams or PATTERNS in progress.tally.arrays


def draw_beams(axes: Axes, progress: PointProgress) -> None:
    setup, panel = progress.setup, station_panel(progress.setup.scenario)
    gains_db = (
        steered_patterns(setup) if setup.has_steered_beams else progress.tally.arrays[PATTERNS]
    )
    axis, top_db = cut_axis(panel), float(gains_db.max()) + 4
    layers = [
        (index, user, layer)
        for index, user in enumerate(setup.users)
        for layer in range(user.settings.num_layers * (not user.uplink))
    ]
    own = len(gains_db) - len(layers)
    for beam, gain_db in enumerate(gains_db[:own]):
        axes.plot(ANGLES_DEG, gain_db, color=COLOURS[1], ls="-", label=None if beam else "sensing")
    for (index, user, layer), gain_db in zip(layers, gains_db[own:], strict=True):
        colour, named = USER_COLOURS[index % len(USER_COLOURS)], not layer and index < _MOST_NAMED
        dashes = DASHES[1 + index % (len(DASHES) - 1)] if for_paper() else "-"
        name = literal(user.name, 24) if named else None
        axes.plot(ANGLES_DEG, gain_db, color=colour, ls=dashes, label=name)
        angle = (user.settings.azimuth_deg, user.settings.elevation_deg)[axis]
        axes.axvline(angle, color=colour, linestyle=":")
        axes.plot(angle, top_db - 1.5, "v", color=colour)
    if sensing := setup.sensing:
        view, label = View(panel, (0, 0), (0, 0)), "target"
        for target in dict.fromkeys(each.draws for each in sensing.targets if each.draws):
            angles = view.angles_deg(target.position_m - sensing.site.sender_m)[..., axis]
            axes.axvspan(angles.min(), angles.max(), color="0.5", alpha=0.15, linewidth=1.5)
            axes.plot(np.median(angles), top_db - 1.5, "*", color="black", label=label)
            label = "_"
    axes.set(
        xlabel=f"{('azimuth', 'elevation')[axis]}, degrees",
        ylabel="gain, dBi",
        xlim=ANGLES_DEG[[0, -1]],
        ylim=(top_db - _SPAN_DB, top_db),
    )
    place_legend(axes)
