"""What two radios do to every path alike, measured on the paths themselves.

These are the drift of the sample clock, the oscillators' phase, the filters' gain, and spurs. Each
is fitted to the residual of the echoes found so far, and then the next echo is added: the cyclic
refinement of `pursuit`, with more parameters. An echo that comes too early would stand in for a
distortion.

The phase over time and the gain over frequency are real-valued series of cosines, with a Wiener
filter on the coefficients. Their spectra are measured octave by octave, against the other
quadrature: noise and echoes fill both quadratures alike, and a distortion fills only one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, interpolate, special
from scipy.sparse import linalg

from nrisac.arrays import TINY, Array, energy_per_trial, squared
from nrisac.exchange.recordings.demodulation import Heard
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.fit.pursuit import add_strong
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

# A fit chooses its precision for unit noise, so the band is scaled to lie 120 dB over that.
SCALE = 1e6
_MOST_ECHOES, _MOST_ROUNDS, _WIENER_STEPS = 9, 20, 6
# How often an octave of mere noise passes for a distortion.
_FALSE_ALARMS = 1e-4
# An echo is added once it has this share of the energy by which the distortions last changed.
_SHARE_OF_A_CHANGE = 0.1
_MEDIAN_OF_A_SQUARE, _RIDGE = 0.455, 1e-5
# Evening out a filter by more than this would raise too much noise.
_MOST_LOG_GAIN = 1.0
# Static echoes fill so many cosines over the symbols, while the walk is still being found.
_STATIC_ORDERS = 2


@dataclass
class Distortions:
    """Of B dwells.

    phases: [B, L, N] in radians. log_gains: [B, M]. walks: [B] in cells to a time of 1 / spacing.
    """

    phases: Array
    log_gains: Array
    walks: Array

    @classmethod
    def none(cls, heard: Heard) -> "Distortions":
        batch = len(heard.windows)
        return cls(
            np.zeros((batch, *heard.windows.shape[-2:])),
            np.zeros((batch, len(heard.subcarriers))),
            np.zeros(batch),
        )

    def __getitem__(self, dwells: Array | slice) -> "Distortions":
        return Distortions(self.phases[dwells], self.log_gains[dwells], self.walks[dwells])

    def factors(self, dwell: Dwell) -> Array:
        """[B, L, M], which undo the walk and the gains."""
        ramps = dwell.ramp(-np.outer(self.walks, dwell.centred_times))
        return np.asarray(ramps * np.exp(-self.log_gains)[:, None])

    def undone(self, heard: Heard, dwell: Dwell) -> Array:
        """[B, C, 3, L, M]."""
        return np.asarray(heard.band(self.phases) * self.factors(dwell)[:, None, None])


class Spurs:
    """The mirror image and the DC offset of `Heard`, and the sender's carrier on subcarrier 0."""

    def __init__(self, parts: Array, subcarriers: range) -> None:
        """From the band of each dwell with its spurs, [B, 3, L, M]."""
        carrier = np.broadcast_to(np.equal(subcarriers, 0), parts[:, :1].shape)
        self._columns = np.hstack([parts[:, 1:], carrier]).reshape(len(parts), 3, -1)

    def gains(self, values: Array, first: int = 0) -> Array:
        """[B, 3] that best fit values [B, L, M], with those before the `first` at zero."""
        columns = self._columns[:, first:]
        # An offset outside the band leaves next to nothing in it, and needs no gain.
        gram = columns.conj() @ columns.mT + _RIDGE * values[0].size * np.eye(3 - first)
        found = np.linalg.solve(gram, columns.conj() @ values.reshape(len(values), -1, 1))
        return np.pad(found[..., 0], ((0, 0), (first, 0)))

    def removed(self, values: Array, gains: Array) -> Array:
        return np.asarray(values - (gains[:, None] @ self._columns).reshape(values.shape))


def without_offsets(parts: Array, subcarriers: range) -> Array:
    """[B, L, M] from [B, 3, L, M], roughly: an echo loses its share of those subcarriers."""
    spurs = Spurs(parts, subcarriers)
    return spurs.removed(parts[:, 0], spurs.gains(parts[:, 0], 2))


def settled(
    parts: Array, subcarriers: range, model: EchoModel, follower: "Follower | None" = None
) -> Fits:
    """The strongest echoes in bands [B, 3, L, M], times `SCALE`. Its data has no spurs.

    A `follower` gives the first echo, and learns the other distortions on the way.
    """
    parts, trials = SCALE * parts, np.arange(len(parts))
    spurs = Spurs(parts, subcarriers)
    gains = spurs.gains(parts[:, 0], 2)
    fits = Fits(spurs.removed(parts[:, 0], gains)[:, None], model)
    if follower:
        fits.add(trials, follower.first_places)
    else:
        add_strong(fits, trials, 1)
    for _ in range(_MOST_ROUNDS):
        residual, before = fits.residual[trials, 0], fits.data[trials]
        spurs = Spurs(parts[trials], subcarriers)
        gains[trials] += (change := spurs.gains(residual))
        if follower:
            echoes = before[:, 0] - residual
            parts[trials] = SCALE * follower.step(trials, echoes, spurs.removed(residual, change))
            spurs = Spurs(parts[trials], subcarriers)
        cost = fits.cost[trials]
        fits.data[trials, 0] = spurs.removed(parts[trials, 0], gains[trials])
        fits.refine(trials)
        gained, noise = np.abs(cost - fits.cost[trials]), fits.noise[trials]
        room = _MOST_ECHOES - fits.count[trials]
        grown = add_strong(
            fits, trials[room > 0], room[room > 0], _SHARE_OF_A_CHANGE * gained[room > 0]
        )
        # Fitting mere noise gains about one element's noise for each complex parameter.
        if not len(trials := np.union1d(grown, trials[gained > 8 * noise])):
            break
    return fits


class Follower:
    """Learns the `distortions` of one channel that was `heard`.

    The walk stays within `most_walk`. Where that is zero there is one clock, and no phase drifts.
    The gain is learned only if the band is `filtered`, as it can take up half of a static echo.
    """

    def __init__(
        self,
        heard: Heard,
        dwell: Dwell,
        first_places: Array,
        phases: Array,
        most_walk: float,
        filtered: bool,
    ) -> None:
        """`first_places` [B, 1, 4] are the direct path's, and `phases` [B, L] a first guess."""
        self._heard, self._dwell, self._most_walk = heard, dwell, most_walk
        self._filtered = filtered
        self.first_places, self.distortions = first_places, Distortions.none(heard)
        # The phases, but for what a spline through the symbols' means puts within each symbol.
        self._unsmoothed = self.distortions.phases + np.unwrap(phases)[:, :, None]
        self.distortions.phases = self._smoothed(self._unsmoothed)

    def _smoothed(self, phases: Array) -> Array:
        """A slow drift then needs no cosines within the symbols, which would take up echoes too."""
        times, size = self._dwell.times, phases.shape[2]
        if len(times) < 4 or not phases.any():
            return phases.copy()
        spline = interpolate.CubicSpline(times, phases.mean(axis=2), axis=1)
        within = spline(times[:, None] + (np.arange(size) - (size - 1) / 2) / size)
        return np.asarray(phases + within - within.mean(axis=2, keepdims=True))

    def parts(self, dwells: Array | slice) -> Array:
        """[n, 3, L, M]."""
        return self.distortions[dwells].undone(self._heard[dwells], self._dwell)[:, 0]

    def step(self, dwells: Array, echoes: Array, residual: Array) -> Array:
        """One Gauss-Newton step on each, from [n, L, M]. Returns the new `parts`."""
        known, dwell = self.distortions, self._dwell
        if self._most_walk:
            slope = echoes * np.outer(dwell.centred_times, dwell.ramp_slope)
            step = (residual * slope.conj()).real.sum(axis=(1, 2)) / (
                energy_per_trial(slope) + TINY
            )
            walks = np.clip(known.walks[dwells] + step, -self._most_walk, self._most_walk)
            residual = residual - (walks - known.walks[dwells])[:, None, None] * slope
            known.walks[dwells] = walks
            residual = self._follow_phases(dwells, echoes, residual)
        if self._filtered:
            self._follow_gains(dwells, echoes, residual)
        return self.parts(dwells)

    def _follow_phases(self, dwells: Array, echoes: Array, residual: Array) -> Array:
        heard, (symbols, width) = self._heard[dwells], echoes.shape[1:]
        size = heard.windows.shape[-1]
        factors = self.distortions[dwells].factors(self._dwell) * heard.ramp
        windows = 1j * ofdm.to_windows(Grid(echoes / factors, heard.subcarriers), size)

        def effect(rows: Array, phases: Array) -> Array:
            band = ofdm.from_windows(windows[rows] * phases, heard.subcarriers).values
            return np.asarray(band * factors[rows])

        def adjoint(rows: Array, values: Array) -> Array:
            grid = Grid(values * factors[rows].conj(), heard.subcarriers)
            return np.asarray(ofdm.to_windows(grid, size) * windows[rows].conj())

        # The symbols' mean phases have octaves of their own, as a slow drift lies in the lowest.
        groups = np.tile(_octaves(size, width), (symbols, 1))
        groups[:, 0] = np.where(own := _octaves(symbols, symbols), own + groups.max(), 0)
        # On a repeating waveform, static echoes look like a phase that is the same in every symbol.
        telling = np.ones(groups.shape, bool)
        telling[: min(_STATIC_ORDERS, symbols - 1), 1:] = False
        phases, residual = _wiener_step(
            self._unsmoothed[dwells], residual, echoes, groups, effect, adjoint, telling
        )
        # A steady slope is the direct path's frequency, which the fit can take over if it is small.
        times = self._dwell.times - self._dwell.times.mean()
        slopes = phases.mean(axis=2) @ times / (times @ times + TINY)
        slopes *= np.abs(phases).max(axis=(1, 2)) < 1
        self._unsmoothed[dwells] = phases - np.outer(slopes, times)[..., None]
        self.distortions.phases[dwells] = self._smoothed(self._unsmoothed[dwells])
        return residual

    def _follow_gains(self, dwells: Array, echoes: Array, residual: Array) -> None:
        width = echoes.shape[2]
        log_gains = _wiener_step(
            self.distortions.log_gains[dwells],
            residual,
            echoes,
            _octaves(width, width),
            lambda rows, gains: echoes[rows] * gains[:, None],
            lambda rows, values: (values * echoes[rows].conj()).sum(axis=1),
        )[0]
        self.distortions.log_gains[dwells] = np.clip(log_gains, -_MOST_LOG_GAIN, _MOST_LOG_GAIN)


def _octaves(count: int, used: int) -> Array:
    """[count] 1, 2, 2, 3, ... from the second cosine on; 0 for those that are not `used`."""
    orders = np.arange(count)
    return np.where(orders < used, np.frexp(orders)[1], 0)


def _wiener_step(
    values: Array,
    residual: Array,
    echoes: Array,
    groups: Array,
    effect: Callable[[Array, Array], Array],
    adjoint: Callable[[Array, Array], Array],
    telling: Array | bool = True,
) -> tuple[Array, Array]:
    """Better real `values` [n, ...] of a distortion, and the residual [n, L, M] that they leave.

    effect: what a small change of some rows' values adds to their residual.
    adjoint: the adjoint of that, before the real part is taken.
    groups: [...] the cosines of one group share a variance; those of group 0 are left out.
    telling: [...] the cosines on which those variances are measured. In the rest, the strongest
        one of the other quadrature counts as noise.
    """
    axes, everyone = tuple(range(1, values.ndim)), np.arange(len(values))

    def cosines(series: Array) -> Array:
        return fft.dctn(series, axes=axes, norm="ortho").reshape(len(series), -1)

    def series(coefficients: Array) -> Array:
        return fft.idctn(coefficients.reshape(-1, *values.shape[1:]), axes=axes, norm="ortho")

    groups, weight = groups.ravel(), energy_per_trial(echoes)[:, None] / values[0].size + TINY
    if not groups.any():
        return values, residual
    sums, known = (
        adjoint(everyone, residual) / weight.reshape(-1, *[1] * len(axes)),
        cosines(values),
    )
    slope, other = cosines(sums.real), cosines(sums.imag) ** 2
    noise = np.median(other[:, groups > 0], axis=1, keepdims=True) / _MEDIAN_OF_A_SQUARE + TINY
    members = np.equal.outer(groups, np.arange(1, groups.max() + 1))
    measured = members & np.reshape(telling, (-1, 1))
    counts = np.maximum(measured.sum(axis=0), 1)
    power, floor = (known + slope) ** 2 @ measured / counts, other @ measured / counts
    floor = np.maximum(floor, noise)
    shown = (power > floor * special.chdtri(counts, _FALSE_ALARMS) / counts).any(axis=1)
    variances = np.maximum(power - floor, 0) * shown[:, None] @ members.T
    change, rows = -known, np.flatnonzero(shown)
    if len(rows):
        doubtful = ~np.ravel(telling)
        noise = np.maximum(noise, (other * doubtful).max(axis=1, keepdims=True) * doubtful)[rows]
        penalty = noise / (variances[rows] + 1e-9 * noise)
        scale = (1 + penalty) ** -0.5

        def normal(flat: Array) -> Array:
            step = flat.reshape(scale.shape) * scale
            back = cosines(adjoint(rows, effect(rows, series(step))).real) / weight[rows]
            return np.ravel((back + penalty * step) * scale)

        wanted = (slope[rows] - penalty * known[rows]) * scale
        # The dwells share the solver's steps, so each must weigh the same.
        sizes = np.sqrt(squared(wanted).sum(axis=1, keepdims=True)) + TINY
        system = linalg.LinearOperator((wanted.size,) * 2, normal, dtype=float)
        solved = linalg.cg(system, np.ravel(wanted / sizes), rtol=1e-2, maxiter=_WIENER_STEPS)[0]
        change[rows] = solved.reshape(scale.shape) * sizes * scale
    if not change.any():
        return values, residual
    return series(known + change), residual - effect(everyone, series(change))
