"""What the report draws of a scene in space: the first trial's maps, and a few trials' plans."""

import numpy as np

from nrisac.arrays import Array, to_db
from nrisac.sensing.array.cube import CubeModel
from nrisac.sensing.array.scanning import beam_powers
from nrisac.sensing.dwell import Echoes
from nrisac.setup.space import Space
from nrisac.simulation.radar.scores import snapshot
from nrisac.simulation.space_scores import Sighting

_DRAWN_CHUNKS, _DRAWN_TRIALS = 8, 2
_MOST_RANGES, _ANGLES, _OTHER_ANGLES = 128, 91, 31


def is_drawn(chunk: int, trial: int) -> bool:
    return chunk < _DRAWN_CHUNKS and trial < _DRAWN_TRIALS


def plan(chunk: int, trial: int, truth: Sighting, detected: Sighting) -> dict[str, Array]:
    return {
        f"plan_{name}/{chunk}/{trial}": np.round(each.position_m, 2)
        for name, each in (("truth", truth), ("detected", detected))
    }


def maps(space: Space, model: CubeModel, cube: Array, truth: Sighting) -> dict[str, Array]:
    """Each is the most over the looks and over the axes that it does not show."""
    view, raster = space.view, model.dwell.fine_cells
    axis = int(not view.measures[0])
    counts = np.roll([_ANGLES, _OTHER_ANGLES], axis).tolist()
    angles = [
        np.linspace(low, high, n) for (low, high), n in zip(view.gate_deg, counts, strict=True)
    ]
    directions = view.panel.toward(*np.meshgrid(*angles, indexing="ij")).swapaxes(0, axis)
    steering = view.panel.steering(view.panel.sines(directions.reshape(-1, 3)))
    by_velocity, by_angle = np.zeros(1), np.zeros(1)
    for look in space.looks:
        ports = model.port_maps(cube, look, raster)
        power = beam_powers(ports, view.panel.steering(view.sines)).max(axis=0)
        strongest = ports[:, power.argmax(axis=0), np.arange(power.shape[1])]
        around = beam_powers(strongest, steering).reshape(_ANGLES, _OTHER_ANGLES, -1).max(axis=1)
        by_velocity, by_angle = np.maximum(by_velocity, power), np.maximum(by_angle, around)
    arrays = snapshot(by_velocity, raster, Echoes(truth.delay[None], truth.doppler[None]))
    if space.has_angles:
        pool, step = -(-len(raster.delays) // _MOST_RANGES), 1 / raster.delay_oversampling
        by_angle = np.maximum.reduceat(by_angle, np.arange(0, len(raster.delays), pool), axis=1)
        arrays["angle_map_db"] = np.round(to_db(by_angle), 1)
        arrays["angle_map_extent"] = np.array(
            [-step / 2, step * (pool * len(by_angle.T) - 0.5), *view.gate_deg[axis]]
        )
        arrays["angle_map_truth"] = np.array(
            [truth.delay, view.angles_deg(truth.direction)[:, axis]]
        )
    return arrays
