"""Each trial's Cramer-Rao bounds, for scenes in which the geometry changes them."""

import numpy as np

from nrisac.arrays import Array, squared, to_db
from nrisac.sensing.fit.normal import Normal
from nrisac.sensing.model.echo_model import SINES, EchoModel
from nrisac.sensing.model.virtual_atoms import atoms_at
from nrisac.setup.point import SENSING, Setup
from nrisac.setup.radar.radar import Radar
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.simulation.radar.scene import Scene
from nrisac.simulation.radar.scores import AXES, target_prefixes
from nrisac.simulation.radar.station import Station
from nrisac.simulation.tally import Ratio, Tally
from nrisac.simulation.transmitter import Transmitter

_MODEL_ERROR = 1e-4


def bounds_tally(
    point: Setup,
    sensing: SensingSetup,
    station: Station,
    transmitter: Transmitter,
    models: dict[str, EchoModel],
) -> Tally:
    """With the first target's level and the errors of synchronisation.

    An arm whose radar has less than the joint arm's has its name before its bounds.
    """
    values, scene, offsets = {}, station.scene, station.propagation.offsets
    if sensing.site.baseline_m:
        values["timing_squared"] = offsets.timing**2
        values["frequency_squared"] = offsets.frequency**2
    if scene and sensing.targets:
        # Data on the radar's own elements is fitted even where it is not searched.
        fits_data = point.is_spatial and sensing.knows_downlink
        for arm in point.arms[: 1 + (fits_data or sensing.radar is not sensing.joint_radar)]:
            covariances = target_covariances(point, arm, scene, transmitter, models[arm])
            variances = _variances(sensing, sensing.radar_of(arm), scene, covariances)
            variances[..., :2] += station.sync_variances[:, None]
            # No estimator errs by more than its gate, as the bound of a target in a null does.
            gate = [sensing.dwell.max_delay + 1, 2 * sensing.dwell.max_doppler, 180, 180]
            variances = np.minimum(np.abs(variances), np.square(gate))
            lead = "" if arm == "joint" else f"{arm}_"
            for name, own in zip(AXES, np.moveaxis(variances, 2, 0), strict=True):
                values[f"{lead}{name}_bound"] = own.mean(axis=1)
                prefixes = target_prefixes(len(sensing.targets))
                values |= {
                    f"{lead}{prefix}{name}_bound": one
                    for prefix, one in zip(prefixes, own.T, strict=True)
                }
        lighting = (
            sensing.site.beams[None, ..., None] if point.has_steered_beams else transmitter.lighting
        )
        parts = (scene.mean_amplitudes(own)[:, :, 0] for own in np.moveaxis(lighting, 3, 0))
        level = np.sum([squared(own).mean(axis=2) for own in parts], axis=0).max(axis=1)
        values["snr_db"] = to_db(level * point.scene_snr * sensing.boost)
    return Tally(0, {f"{SENSING}/scene/{name}": Ratio.of(own) for name, own in values.items()})


def _searched_beams(
    point: Setup, sensing: SensingSetup, transmitter: Transmitter, looks: int
) -> Array:
    """[..., looks, P]. A virtual array's model has all but the gain of one port."""
    if sensing.radar.view.two_way:
        return np.eye(sensing.radar.ports)[:: sensing.site.sender.num_places]
    if transmitter.weights is not None:
        return transmitter.weights[:, 0].mT[:, :looks]
    return point.beams.merged_weights[:looks] if point.beams else sensing.site.beams


def target_covariances(
    point: Setup, arm: str, scene: Scene, transmitter: Transmitter, model: EchoModel
) -> Array:
    """[B, targets, 4, 4] of each target's place, with the others and all gains unknown."""
    sensing = point.sensing
    assert sensing
    radar, fits_data = sensing.radar_of(arm), point.is_spatial and sensing.knows_downlink
    count = len(model.streams if fits_data else model.looks)
    beams = _searched_beams(point, sensing, transmitter, count)
    truth, looks, cells = scene.truth, beams.shape[-2], sensing.units.metres / radar.units.metres
    gains = scene.mean_amplitudes(beams) * (point.scene_snr * radar.energy) ** 0.5
    gram = atoms_at(
        model, truth.scaled(cells).places, np.complex128, _MODEL_ERROR, as_sent=True
    ).gram()[:, :looks]
    return Normal.of(gram, np.zeros((*gram.shape[:3], 1)), gains).uncertainty(model)[0]


def _variances(sensing: SensingSetup, radar: Radar, scene: Scene, covariance: Array) -> Array:
    """[B, targets, 4] along the AXES, in the cells of the sensing band."""
    truth, cells = scene.truth, sensing.units.metres / radar.units.metres
    angles = radar.view.angle_covariances(truth.directions, covariance[..., SINES, SINES])
    diagonals = (
        np.diagonal(block, axis1=2, axis2=3) for block in (covariance[..., :2, :2], angles)
    )
    return np.dstack(list(diagonals)) / [cells**2, 1, 1, 1]
