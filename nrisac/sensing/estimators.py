"""The built-in estimators: the places of a known number of targets."""

from dataclasses import replace

import numpy as np

from nrisac.plugins.registry import ESTIMATOR, register
from nrisac.sensing.detections import Detections
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.fit.pursuit import pursue
from nrisac.sensing.maps.beams import power_map
from nrisac.sensing.maps.delay_doppler import MatchedFilter
from nrisac.sensing.maps.peaks import Peaks, PowerMap
from nrisac.sensing.observation import Observation


# `strongest_peak` says that it errs only where another peak is higher, so that theory applies.
@register(ESTIMATOR, "peak", batched=True, on_grid=True, strongest_peak=True)
def peak(dwell: Observation) -> Detections:
    """For one target, the paper's grid maximum; for several, the cells nearest to their fits."""
    if dwell.num_targets != 1:
        return reported(_fitted(dwell), dwell.dwell, on_grid=True)
    found = Peaks.joined(look.highest() for look in grid_maps(dwell.without_data()))
    return Detections.at(found.places_in(found.ranked(len(dwell.data), 1)))


@register(ESTIMATOR, "refined", batched=True, strongest_peak=True)
def refined(dwell: Observation) -> Detections:
    """The joint maximum-likelihood fit of all targets."""
    return reported(_fitted(dwell), dwell.dwell, on_grid=False)


def _fitted(dwell: Observation) -> Detections:
    """It goes on from the detector's fit, if there is one."""
    count, fits = dwell.num_targets or 0, dwell.shared.pop("fits", None)
    fits = fits or Fits(dwell.data, dwell.model)
    needs_maps = not fits.count.any() or count == 1
    pursue(fits, count, dwell.fine_maps if needs_maps and fits.model.whitening is None else None)
    return Detections.of(fits).strongest(count)


def grid_maps(observation: Observation) -> list[PowerMap]:
    """The maps on whole cells, whose maximum the paper's estimator takes."""
    data, model, beyond = observation.data, observation.model, observation.dwell.beyond_span
    rasters = (look.dwell.cells if beyond else look.dwell.paper_cells for look in model.looks)
    matched = MatchedFilter(in_symbol=beyond)
    return [power_map(data, model, raster, matched, look) for look, raster in enumerate(rasters)]


def reported(found: Detections, dwell: Dwell, on_grid: bool) -> Detections:
    """Fitted places as reported: on whole cells if asked, and within the span if it aliases."""
    places, span, cell = found.places.copy(), dwell.slow_time_span, dwell.doppler_cell
    if not dwell.follows_doppler:
        places[..., 1] = (places[..., 1] + span) % (2 * span) - span
    if not on_grid:
        return replace(found, places=places)
    places[..., :2] = np.rint(places[..., :2] / [1, cell]) * [1, cell]
    # Rounding adds an error that is even over a cell.
    rounding = np.diag([1, cell**2, 0, 0]) / 12
    return replace(found, places=places, covariance=found.covariance + rounding)
