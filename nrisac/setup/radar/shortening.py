"""Which symbols of a trial must be simulated. A sparse dwell costs only those."""

import math
from dataclasses import replace

import numpy as np

from nrisac.errors import refuse
from nrisac.grid.allocation import Band
from nrisac.grid.multiplexing import SAME
from nrisac.grid.numerology import MAX_GRID_SIZE, Numerology
from nrisac.scenario.schema import Scenario
from nrisac.scene.geometry import length
from nrisac.setup.radar.sensing import SensingSetup, walk_cells


def simulated_symbols(
    scenario: Scenario, numerology: Numerology, sensing: SensingSetup | None
) -> tuple[int, ...]:
    """The sensing symbols, and those whose echoes reach into their windows.

    Users fill the other symbols, and a converter sets its gain on all of them. A spectrum of
    phase noise needs the true time between the symbols.
    """
    other = scenario.sensing and scenario.sensing.bistatic
    drifts = scenario.impairments.phase_noise or (other and other.phase_noise)
    if not sensing or scenario.users or scenario.impairments.adc or drifts or numerology.whole:
        return tuple(range(numerology.num_symbols))
    per_cell = sensing.radar.samples_per_cell
    nearest, farthest = 0.0, sensing.dwell.max_delay * per_cell - 1e-6
    for each in sensing.targets + sensing.clutter:
        walk = walk_cells(each, sensing.band, numerology) * per_cell * (sensing.epoch is not None)
        nearest, farthest = min(nearest, each.delay[0] - walk), max(farthest, each.delay[1] + walk)
    extents_surveyed = sensing.settings.track or sensing.resources.station
    if sensing.site.baseline_m or sensing.site.urban or sensing.settings.drop or extents_surveyed:
        nearest, farthest = -1, max(farthest, numerology.fft_size)
    if sensing.settings.multiplexing == SAME:
        # What it sends reaches the other stations later than its own echoes return.
        masts_m = np.array([each.position_m for each in scenario.all_stations])
        farthest += length(masts_m - masts_m[0]).max() / (2 * numerology.metres_per_sample)
    before = math.ceil(max(farthest - numerology.shortest_cp, 0) / numerology.fft_size)
    near = np.add.outer(sensing.band.symbols, np.arange(-before, 1 + (nearest < 0)))
    return tuple(np.unique(near % numerology.num_symbols).tolist())


def check_size(numerology: Numerology, symbols: int) -> None:
    if numerology.fft_size * symbols > MAX_GRID_SIZE:
        raise refuse(
            "carrier.num_symbols",
            f"fft_size x {symbols} symbols to simulate is over the limit of {MAX_GRID_SIZE}; "
            "shorten the trial",
        )


def shortened_sensing(sensing: SensingSetup, numerology: Numerology) -> SensingSetup:
    places = np.searchsorted(numerology.kept, sensing.band.symbols)
    band = Band(sensing.band.prbs, tuple(places.tolist()))
    radar = replace(sensing.radar, numerology=numerology, band=band)
    return replace(sensing, band=band, radar=radar, joint_radar=radar)
