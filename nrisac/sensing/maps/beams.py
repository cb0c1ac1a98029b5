"""The power of the ports' matched filters in each beam. For one port, there is one beam."""

from collections.abc import Iterator

import numpy as np

from nrisac.arrays import TINY, Array, squared
from nrisac.scene.view import View
from nrisac.sensing.dwell import Raster
from nrisac.sensing.maps.delay_doppler import MatchedFilter
from nrisac.sensing.maps.peaks import PowerMap
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.sensing.model.stream import Stream

_VALUES_AT_ONCE = 2**17
_UNWINDOWED = MatchedFilter()


def beam_weights(model: EchoModel, sines: Array) -> Array:
    """[B or 1, beams, Q] of unit norm. On whitened data they are the minimum-variance weights."""
    steering = model.steering(sines[None])
    return steering.conj() / (np.linalg.norm(steering, axis=2, keepdims=True) + TINY)


def beam_powers(maps: Array, weights: Array, out: Array | None = None) -> Array:
    """[B, beams, ...] from maps [B, P, ...]. The polarisations add in power, to a mean of one.

    `out` has that shape, and its last axes must form one.
    """
    (batch, ports), (beams, places) = maps.shape[:2], weights.shape[1:]
    out = np.empty((batch, beams, *maps.shape[2:]), np.float32) if out is None else out
    if places == 1:
        out[:] = squared(maps) if ports == 1 else squared(maps).mean(axis=1, keepdims=True)
        return out
    flat = maps.reshape(batch, ports // places, places, -1, maps.shape[-1])
    weights, power = weights * (places / ports) ** 0.5, out.reshape(batch, beams, -1, copy=False)
    # In real arithmetic the squares lie side by side, which is several times faster.
    mixes_parts = np.iscomplexobj(weights)
    if mixes_parts:
        weights = np.block([[weights.real, -weights.imag], [weights.imag, weights.real]])
    real, width = weights.astype(np.float32)[:, None], flat.shape[4]
    step = _VALUES_AT_ONCE // (batch * beams * width) + 1
    for start in range(0, flat.shape[3], step):
        some = flat[:, :, :, start : start + step]
        points = np.concatenate([some.real, some.imag], 1 + mixes_parts)
        parts = real @ points.reshape(*points.shape[:3], -1)
        parts = parts.reshape(batch, -1, beams, parts.shape[3])
        np.einsum(
            "bpkn,bpkn->bkn", parts, parts, out=power[..., start * width : (start + step) * width]
        )
    return out


def mixed(data: Array, matrix: Array) -> Array:
    """Dwells [B, P, L, M] with a matrix [B or 1, Q, Q] applied to each polarisation."""
    flat = data.reshape(len(data), -1, matrix.shape[1], data[0, 0].size)
    return (matrix.astype(data.dtype)[:, None] @ flat).reshape(data.shape)


def _real_beamspace(places: int) -> Array:
    """The unitary [Q, Q] that makes every steering vector real, as a panel is centro-symmetric."""
    same, mirrored = np.eye(places), np.eye(places)[::-1]
    return np.asarray(((1 + 1j) * same + (1 - 1j) * mirrored) / 2)


def two_way_beams(
    data: Array, model: EchoModel, sines: Array, look: int
) -> Iterator[tuple[Array, Stream]]:
    """In each direction, what its beam hears [B, polarisations, L, M], and what was sent there."""
    assert model.sender
    weights, leaving = (
        beam_weights(model, sines).astype(data.dtype),
        model.view.panel.steering(sines),
    )
    by_place = data.reshape(len(data), -1, weights.shape[2], data[0, 0].size)
    for beam, own in enumerate(leaving):
        heard = (weights[:, None, [beam]] @ by_place).reshape(len(data), -1, *data.shape[2:])
        yield heard, model.sender.mixed(look, own[None, None], cyclic=True)


def power_map(
    data: Array,
    model: EchoModel,
    raster: Raster,
    matched: MatchedFilter = _UNWINDOWED,
    look: int = 0,
    view: View | None = None,
) -> PowerMap:
    """Of one look at dwells [B, P, L, M], on the beams of the model's view or of another."""
    view = view or model.view
    if model.sender:
        beams = two_way_beams(data, model, view.sines, look)
        maps = [squared(matched(own, stream, raster)).mean(axis=1) for own, stream in beams]
        return PowerMap(np.stack(maps, axis=1), raster, view, look)
    weights = beam_weights(model, view.sines)
    if view.has_angles and model.whitening is None:
        # Real weights halve the work.
        unitary = _real_beamspace(view.panel.num_places)
        data, weights = mixed(data, unitary[None]), (weights @ unitary.conj().T).real
    shape = len(data), len(view.sines), len(raster.dopplers), len(raster.delays)
    power = np.empty(shape, np.float32)
    for rows, block in matched.blocks(data, model.looks[look], raster):
        beam_powers(block, weights, power[:, :, rows])
    return PowerMap(power, raster, view, look)


def noncoherent_map(
    data: Array, model: EchoModel, raster: Raster, matched: MatchedFilter, look: int, view: View
) -> PowerMap:
    """As `power_map`, with one row: the mean over the symbols of each one's power."""
    if model.sender:
        beams = two_way_beams(data, model, view.sines, look)
        means = [squared(matched.by_symbol(*own, raster)).mean(axis=(1, 2)) for own in beams]
        return PowerMap(np.stack(means, axis=1)[:, :, None], raster, view, look)
    profiles = matched.by_symbol(data, model.looks[look], raster)
    power = beam_powers(profiles, beam_weights(model, view.sines))
    return PowerMap(power.mean(axis=2, keepdims=True), raster, view, look)


def fine_maps(data: Array, model: EchoModel) -> list[PowerMap]:
    """Of every look, on its fine cells."""
    return [
        power_map(data, model, look.dwell.fine_cells, look=number)
        for number, look in enumerate(model.looks)
    ]
