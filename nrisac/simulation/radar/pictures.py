"""What the report draws of the radar: the first trial's maps, and a few trials' plans."""

import numpy as np

from nrisac.arrays import Array, to_db
from nrisac.sensing.detections import Detections
from nrisac.sensing.dwell import Raster
from nrisac.sensing.estimators import grid_maps
from nrisac.sensing.maps.beams import beam_powers, beam_weights, power_map
from nrisac.sensing.maps.delay_doppler import MatchedFilter
from nrisac.sensing.observation import Observation
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.simulation.radar.scores import Report
from nrisac.simulation.tally import Tally

_DRAWN_CHUNKS, _DRAWN_TRIALS, _DRAWN_OF_THE_FIRST = 8, 2, 8
_LARGEST_MAP_SIDE, _MOST_RANGES, _ANGLES, _OTHER_ANGLES = 96, 128, 91, 31


def pictures(
    sensing: SensingSetup, chunk: int, dwell: Observation, truth: Detections, report: Report
) -> Tally:
    arrays, has_angles = {}, sensing.radar.view.has_angles
    if has_angles and report.detected and chunk < _DRAWN_CHUNKS:
        for trial in range(min(len(dwell.data), _DRAWN_TRIALS if chunk else _DRAWN_OF_THE_FIRST)):
            for name, own in (("truth", truth), ("detected", report.detected)):
                arrays[f"plan_{name}/{chunk}/{trial}"] = np.round(
                    own.positions_m[trial, own.used[trial]], 2
                )
    if chunk:
        return Tally(arrays=arrays)
    first = dwell if "fine_maps" in dwell.shared and not sensing.on_grid else dwell.single(0)
    maps = grid_maps(first) if sensing.on_grid else first.fine_maps
    raster, cell = maps[0].raster, sensing.joint_radar.units.metres / sensing.units.metres
    # Each picture is the most over the looks, and over the axes that it does not show.
    alike = [
        look
        if np.array_equal(look.raster.dopplers, raster.dopplers) and look.raster.size == raster.size
        else power_map(first.data[:1], first.model.take(np.arange(1)), raster, look=look.look)
        for look in maps
    ]
    powers = [look.power[0].max(axis=0) for look in alike]
    arrays |= snapshot(np.max(powers, axis=0), raster, truth, cell)
    if has_angles:
        arrays |= _by_angle(dwell.single(0), raster, powers, truth, cell)
    return Tally(arrays=arrays)


def _by_angle(
    dwell: Observation, raster: Raster, powers: list[Array], truth: Detections, cell: float
) -> dict[str, Array]:
    """The map over range and angle, at each range's strongest velocity in the looks' `powers`."""
    view, axis = dwell.model.view, int(not dwell.model.view.measures[0])
    counts = np.roll([_ANGLES, _OTHER_ANGLES], axis).tolist()
    angles = [
        np.linspace(low, high, n) for (low, high), n in zip(view.gate_deg, counts, strict=True)
    ]
    directions = view.panel.toward(*np.meshgrid(*angles, indexing="ij")).swapaxes(0, axis)
    sines = view.panel.sines(directions.reshape(-1, 3))
    weights = beam_weights(dwell.model, sines)
    by_angle = np.zeros(1)
    for number, (look, power) in enumerate(zip(dwell.model.looks, powers, strict=True)):
        strongest = power.argmax(axis=0), np.arange(power.shape[1])
        if view.two_way:
            beams = power_map(dwell.data, dwell.model, raster, look=number).power[0][:, *strongest]
            own = beams[view.nearest_beams(sines)]
        else:
            own = beam_powers(MatchedFilter()(dwell.data, look, raster)[:, :, *strongest], weights)
        by_angle = np.maximum(by_angle, own.reshape(_ANGLES, _OTHER_ANGLES, -1).max(axis=1))
    pool, step = -(-len(raster.delays) // _MOST_RANGES), cell / raster.delay_oversampling
    by_angle = np.maximum.reduceat(by_angle, np.arange(0, len(raster.delays), pool), axis=1)
    return {
        "angle_map_db": np.round(to_db(by_angle), 1),
        "angle_map_extent": np.array(
            [-step / 2, step * (pool * len(by_angle.T) - 0.5), *view.gate_deg[axis]]
        ),
        "angle_map_truth": np.array(
            [truth.delay[0], view.angles_deg(truth.directions[0])[:, axis]]
        ),
    }


def snapshot(power: Array, raster: Raster, truth: Detections, cell: float = 1) -> dict[str, Array]:
    """The first trial's map [A, D] in dB, reduced by maxima to a size fit for the ledger.

    `cell` is the raster's delay cell, in those of the sensing band.
    """
    delays, dopplers, step = raster.delays, raster.dopplers, raster.doppler_step
    rows = np.rint((dopplers - dopplers[0]) / step).astype(int)
    whole = np.zeros((rows[-1] + 1, len(delays)), power.dtype)
    whole[rows] = power
    extent = []
    for axis, (first, spacing) in enumerate(
        ((dopplers[0], step), (0.0, cell / raster.delay_oversampling))
    ):
        pool = -(-whole.shape[axis] // _LARGEST_MAP_SIDE)
        whole = np.maximum.reduceat(whole, np.arange(0, whole.shape[axis], pool), axis)
        extent += [first - spacing / 2, first + spacing * (pool * whole.shape[axis] - 0.5)]
    return {
        "map_db": np.round(to_db(whole), 1),
        "map_extent": np.array(extent),
        "map_truth": np.array([truth.delay[0], truth.doppler[0]]),
    }
