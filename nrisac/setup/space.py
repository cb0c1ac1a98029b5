"""The receiver of a scene in space: its view, its looks and their tests."""

from dataclasses import dataclass, replace

from nrisac.errors import refuse
from nrisac.scenario.sensing_keys import Sensing
from nrisac.scenario.values import ends
from nrisac.scene.bodies import Body
from nrisac.scene.site import Site
from nrisac.scene.view import View
from nrisac.sensing.array.condensing import kept_cells
from nrisac.sensing.array.cube import Look
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.theory.ambiguity import LONGEST_USEFUL_PERIOD, ambiguity_of
from nrisac.setup.beams import sweep_parts
from nrisac.setup.radar.radar import Radar, dwell_of
from nrisac.waveform.signal import Signal

# Of a cube, and of one look's maps at all ports.
_MOST_CUBE_VALUES, _MOST_MAP_VALUES = 2**25, 2**26
# Where detection is on by default, the false alarms that noise causes in a dwell.
_DEFAULT_ALARMS = 0.01


@dataclass(frozen=True, eq=False)
class Space:
    """`cfars` has a test for each look. `kept` are the delay cells of a condensed cube.

    surveyed: some draws of each target.
    """

    site: Site
    view: View
    looks: tuple[Look, ...]
    cfars: tuple[Cfar, ...]
    kept: range | None
    surveyed: list[list[Body]]

    @property
    def has_angles(self) -> bool:
        """Whether the receiver measures a direction, and so reports positions."""
        return bool(self.view.measures.any())

    @property
    def num_cells(self) -> int:
        """Those that the false-alarm rate refers to."""
        return sum(cfar.cells.size * cfar.beams for cfar in self.cfars)

    @property
    def cube_size(self) -> int:
        width = len(self.kept) if self.kept else self.looks[0].dwell.num_subcarriers
        return self.site.receiver.num_ports * self.looks[-1].symbols.stop * width


def space_of(
    settings: Sensing, site: Site, radar: Radar, signal: Signal, surveyed: list[list[Body]]
) -> Space:
    view = View(
        site.receiver, ends(settings.azimuth_search_deg), ends(settings.elevation_search_deg)
    )
    band, whole, looks = radar.band, radar.dwell, []
    if len(site.beams) > 1 and len(band.symbols) < 2 * len(site.beams):
        message = (
            f"each of {len(site.beams)} beams needs two sensing symbols; send more, or sweep fewer"
        )
        raise refuse("sensing.beam", message)
    sidelobe = _sidelobe(radar, signal)
    for part in sweep_parts(len(band.symbols), len(site.beams)):
        own = replace(band, symbols=band.symbols[part])
        dwell = dwell_of(settings, own, radar.numerology, whole.max_delay, whole)
        looks.append(
            Look(part, replace(dwell, sequence_sidelobe=sidelobe, migration=whole.migration))
        )
    assert radar.cfar  # detection is always on in space
    cfar = replace(
        radar.cfar,
        beams=view.num_cells,
        angles=view.curvatures,
        polarisations=site.receiver.polarisations,
    )
    cfars = [
        replace(cfar, dwell=look.dwell, envelope=cfar.envelope[look.symbols]) for look in looks
    ]
    if not settings.detection and (alarms := sum(each.alarms for each in cfars)) > _DEFAULT_ALARMS:
        changes = {"false_alarm_rate": cfar.settings.false_alarm_rate * _DEFAULT_ALARMS / alarms}
        changes["max_detections"] = min(max(cfar.settings.max_detections, 3 * len(surveyed)), 256)
        cfars = [replace(each, settings=cfar.settings.model_copy(update=changes)) for each in cfars]
    if not all(each.between_cells for each in cfars):
        raise refuse(
            "sensing.detection.false_alarm_rate", "noise has too few peaks for this; lower it"
        )
    return Space(site, view, tuple(looks), tuple(cfars), kept_cells(cfar, signal), surveyed)


def _sidelobe(radar: Radar, signal: Signal) -> float:
    """But for the aliases of far-apart symbols: no finer map tells them apart, and the fit does."""
    dwell = radar.dwell
    if dwell.period <= LONGEST_USEFUL_PERIOD or 2 * dwell.max_doppler <= dwell.slow_time_span:
        return dwell.sequence_sidelobe
    one_period = replace(dwell, max_doppler=dwell.slow_time_span / 2)
    return ambiguity_of(signal, one_period, radar.numerology.shortest_cp).sidelobe[0]


def check_size(space: Space, paired: bool) -> None:
    """Leakage is measured on every element, so a cube with two arms is formed whole."""
    ports, dwell = space.site.receiver.num_ports, space.looks[0].dwell
    whole = ports * space.looks[-1].symbols.stop * dwell.num_subcarriers
    if (size := whole if paired else space.cube_size) > _MOST_CUBE_VALUES:
        message = (
            f"ports x symbols x subcarriers come to {size:.3g}, over the limit of "
            f"{_MOST_CUBE_VALUES:.3g}; use fewer of one"
        )
        raise refuse("sensing", message)
    points = max(cfar.raster.size for cfar in space.cfars)
    if (size := points * max(ports, len(space.view.sines) // 2)) > _MOST_MAP_VALUES:
        message = (
            f"the ports' maps need {size:.3g} points, over the limit of {_MOST_MAP_VALUES:.3g}; "
            "lower max_speed_mps or max_range_m"
        )
        raise refuse("sensing.max_speed_mps", message)
