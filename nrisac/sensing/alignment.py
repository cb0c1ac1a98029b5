"""Aligns snapshots of a channel that each have their own delay, phase and gain.

    measured[l, p, f] = gain[l] exp(-j 2 pi frequency[f] delay[l]) channel[l, p, f]

The static paths are the reference. Each snapshot's delay and gain are fitted to their mean by least
squares, as in the range alignment of inverse SAR (Wang and Kasilingam, Global range alignment for
ISAR, 2003). That fit also takes away whatever part of a mover looks like the static paths. So
strong movers are fitted too, and the snapshots are aligned again on all of them together.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from nrisac.arrays import TINY, Array, cis, squared
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.fit.pursuit import add_strong
from nrisac.sensing.model.echo_model import EchoModel

_POINTS_PER_CELL, _NEWTON_STEPS, _ROUNDS, _MOST_ROUNDS = 4, 3, 3, 30
# A mover joins the alignment from this power over the noise on.
_LEAST_MOVER, _MOST_MOVERS = 30, 6
# Of a mover's energy. It holds back the part of its gain that alignment has all but erased.
_RIDGE = 0.02
# An earlier peak is a static path if it has so many times the power of any sidelobe.
_OVER_SIDELOBES = 4


@dataclass(frozen=True, eq=False)
class Subcarriers:
    """F measured frequencies, as `cycles` [F] for a delay of one cell, from the band's centre.

    They lie on or near the `bins` [F] of an even band of `width` subcarriers.
    Delays repeat, or nearly so, after `period` cells.
    """

    cycles: Array
    bins: Array
    width: int
    period: float

    def even(self, values: Array) -> Array:
        """[..., width] from [..., F], zero where nothing was measured."""
        band = np.zeros((*values.shape[:-1], self.width), values.dtype)
        band[..., self.bins] = values
        return band

    def profile(self, values: Array) -> tuple[Array, Array]:
        """The power [..., D] of values [..., F] over one period, and its delays [D] in cells."""
        reach = max(round(self.period * _POINTS_PER_CELL / 2), 1)
        points = np.arange(-reach, reach)
        power = squared(fft.ifft(self.even(values), _POINTS_PER_CELL * self.width))
        return power.take(points, axis=-1, mode="wrap"), points / _POINTS_PER_CELL


@dataclass(frozen=True)
class Aligned:
    """`channel` [L, P, F] is what was measured, without its `delays` [L] in cells and `gains`."""

    channel: Array
    delays: Array
    gains: Array

    def __getitem__(self, snapshots: Array) -> "Aligned":
        return Aligned(self.channel[snapshots], self.delays[snapshots], self.gains[snapshots])


def on_the_static_paths(measured: Array, band: Subcarriers, static: Array | None) -> Aligned:
    """For snapshots [L, P, F]. An earlier `static` channel [P, F] keeps its delay and phase."""
    if static is None:
        energies = squared(measured).sum(axis=(1, 2))
        static = measured[np.argsort(energies)[len(measured) // 2]]
    found = Aligned(measured, np.zeros(len(measured)), np.ones(len(measured)))
    for _ in range(_ROUNDS):
        power, delays = band.profile((measured * static.conj()).sum(axis=1))
        found = _fitted(measured, band, static[None], delays[power.argmax(axis=1)])
        static = np.average(found.channel, 0, squared(found.gains) + TINY)
    return found


def _fitted(measured: Array, band: Subcarriers, model: Array, delays: Array) -> Aligned:
    """On a model [L or 1, P, F], by Newton's steps from these delays."""
    products, slope = (measured * model.conj()).sum(axis=1), 2j * np.pi * band.cycles
    for _ in range(_NEWTON_STEPS):
        turned = products * cis(np.outer(delays, band.cycles))
        value, first, second = (turned @ slope**order for order in range(3))
        curvature = (second * value.conj()).real + squared(first)
        step = (first * value.conj()).real / (np.abs(curvature) + TINY**2)
        delays = delays + np.clip(step, -0.25, 0.25)
    back = cis(np.outer(delays, band.cycles))
    gains = (products * back).sum(axis=1) / squared(model).sum(axis=(1, 2)) + TINY
    return Aligned(measured * (back / gains[:, None])[:, None], delays, gains)


def first_strong_delay(static: Array, band: Subcarriers) -> float:
    """In cells: that of the earliest strong path in a channel [P, F]."""
    power, delays = band.profile(static)
    power = power.sum(axis=0)
    before, after = np.roll(power, 1), np.roll(power, -1)
    peaks = np.flatnonzero((power >= before) & (power >= after))
    response = band.profile(np.ones(len(band.bins), complex))[0]
    sidelobes = response[(np.abs(delays) >= 1) & (np.abs(delays) < band.period / 4)]
    share = min(_OVER_SIDELOBES * sidelobes.max(initial=0) / response.max(), 1)
    peaks = peaks[power[peaks] >= share * power.max()]
    lead = (delays[power.argmax()] - delays[peaks]) % band.period
    delay = delays[peaks[np.argmax(lead * (lead < band.period / 4))]]
    for step in (1 / 16, 1 / 128):
        near = delay + step * np.arange(-4, 5)
        delay = near[squared(static @ cis(np.outer(band.cycles, near))).sum(axis=0).argmax()]
    return float(delay)


def with_the_movers(rough: Aligned, band: Subcarriers, model: EchoModel) -> Aligned:
    """Aligns again, on the static paths and on the strong movers in the model's gate.

    The noise of `rough` must have about unit variance.
    """

    def data(found: Aligned) -> Array:
        return model.without_clutter(band.even(found.channel).swapaxes(0, 1)[None])

    found, one = (
        replace(rough, delays=0 * rough.delays, gains=np.ones(len(rough.gains))),
        np.arange(1),
    )
    fits = Fits(data(found), model)
    while fits.count[0] < _MOST_MOVERS and len(add_strong(fits, one, 1, _LEAST_MOVER * fits.noise)):
        # What is left of a mover would pass for further ones, at the delays of the static paths.
        for _ in range(_MOST_ROUNDS):
            before, movers = fits.cost[0], _movers(found.channel, band, fits)
            whole = movers + (found.channel - movers).mean(axis=0)
            found = _fitted(rough.channel, band, whole, found.delays)
            fits.data = data(found).astype(fits.data.dtype)
            fits.refine(one)
            if abs(before - fits.cost[0]) < fits.noise[0]:
                break
    return Aligned(found.channel, rough.delays + found.delays, rough.gains * found.gains)


def _movers(channel: Array, band: Subcarriers, fits: Fits) -> Array:
    """[L, P, F] the fitted echoes, with the gains that hold whatever the snapshots' alignment."""
    places, static = fits.places[:, : fits.count[0]], channel.mean(axis=0)
    echoes = fits.model.streams[0].echoes(places[..., 0], places[..., 1], np.complex128)[0, 0]
    echoes = echoes[..., band.bins]
    echoes -= echoes.mean(axis=1, keepdims=True)
    gains = fits.gains[0, : len(echoes), 0]
    residual = channel - static - np.einsum("kp,klf->lpf", gains, echoes)
    # A change of a snapshot's gain or delay moves it along these.
    basis = np.linalg.qr(np.stack([static, static * band.cycles], -1).reshape(-1, 2))[0]
    basis = basis.reshape(*static.shape, 2)
    along = np.einsum("klf,pfj->kplj", echoes, basis.conj(), optimize=True).reshape(gains.size, -1)
    flat = echoes.reshape(len(echoes), -1)
    products = flat.conj() @ flat.T
    gram = np.kron(products + _RIDGE * np.diag(products.diagonal()), np.eye(len(static)))
    sums = np.einsum("klf,lpf->kp", echoes.conj(), residual, optimize=True).ravel()
    sums -= along.conj() @ np.einsum("lpf,pfj->lj", residual, basis.conj(), optimize=True).ravel()
    gains = gains + np.linalg.solve(gram - along.conj() @ along.T, sums).reshape(gains.shape)
    return np.asarray(np.einsum("kp,klf->lpf", gains, echoes))
