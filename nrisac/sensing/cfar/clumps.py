"""Under high sidelobes, one excursion of noise makes several peaks but only one detection."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from nrisac.arrays import Array, complex_noise, squared
from nrisac.sensing.cfar.thresholds import NoiseEstimate, cell_factor

POINTS_PER_CELL = 10
# A point correlated less than this with a peak of noise hardly ever crosses along with it.
_LEAST_CORRELATION = 0.4
_MOST_POINTS, _MOST_CELLS = 512, 32
_BATCHES, _DRAWS_AT_ONCE = 32, 128


def detections_per_peak(
    correlation: Array, estimate: NoiseEstimate, rate: float, merged_cells: float | None
) -> float:
    """Along one axis of a gate of G points, with the complex `correlation` at lags 0 to 2 G - 2.

    A point is drawn at random and made to cross the CFAR, which it does by itself at
    `rate`. If n points then cross, the draw has the weight 1 / n, which makes it a fair sample of
    the rare maps with any crossing. A peak within `merged_cells` of a higher one gives no
    detection; None means that cancellation takes all peaks with the highest.
    """
    points, correlation = (len(correlation) + 1) // 2, correlation / correlation[0]
    size = np.abs(correlation[:points])
    if not ((np.diff(size) > 1e-9) & (size[1:] > _LEAST_CORRELATION)).any():
        return 1.0
    later = np.sort(np.argsort(-size, kind="stable")[: _MOST_POINTS // 2])
    later = later[size[later] > _LEAST_CORRELATION]
    lags = np.concatenate([-later[:0:-1], later])
    apart = lags[:, None] - lags
    covariance = correlation[np.abs(apart)]
    covariance = np.where(apart < 0, covariance.conj(), covariance)
    # Gaps shrink to the merging distance, so that the array's neighbours are the map's.
    reach = 1 if merged_cells is None else round(merged_cells * POINTS_PER_CELL)
    column = np.append(0, np.minimum(np.diff(lags), reach + 1).cumsum())
    rng, peaks, detections = np.random.default_rng(0), 0.0, 0.0
    field = _Excursions(covariance, replace(estimate, cells=min(estimate.cells, _MOST_CELLS)), rate)
    for _ in range(_BATCHES):
        place = rng.integers(points, size=(_DRAWS_AT_ONCE, 1)) + lags
        drawn, weight = field.draw(rng)
        power, threshold = np.zeros((2, _DRAWS_AT_ONCE, column[-1] + 1))
        power[:, column], threshold[:, column] = drawn * ((place >= 0) & (place < points))
        weight = weight / np.maximum((power > threshold).sum(axis=1), 1)
        tops = _vertices(power) * _highest(power, 1)
        tops *= tops > threshold
        found = (tops > 0).any(axis=1, keepdims=True)
        if merged_cells is not None:
            found = (tops > 0) & _highest(tops, reach)
        peaks += weight @ (tops > 0).sum(axis=1)
        detections += weight @ found.sum(axis=1)
    return float(detections / peaks)


def _vertices(power: Array) -> Array:
    """The top of the parabola through each point and its neighbours, where it has both."""
    padded = np.pad(power, ((0, 0), (1, 1)))
    before, after = padded[:, :-2], padded[:, 2:]
    bend = 2 * power - before - after
    return power + (after - before) ** 2 / np.where(
        (before * after > 0) & (bend > 0), 8 * bend, np.inf
    )


def _highest(values: Array, reach: int) -> Array:
    return values >= ndimage.maximum_filter1d(values, 2 * reach + 1, mode="constant")


class _Excursions:
    """Maps of noise on points with this covariance, given that the middle one crosses."""

    def __init__(self, covariance: Array, estimate: NoiseEstimate, rate: float) -> None:
        self._estimate, self._factor = estimate, cell_factor(estimate, rate)
        # A crossing is likelier where the training cells happen to be low, so they are drawn low.
        self._tilt = rate ** (-1 / estimate.cells) - 1
        self._lobes = covariance[:, len(covariance) // 2].astype(np.complex64)
        values, vectors = np.linalg.eigh(covariance - np.outer(self._lobes, self._lobes.conj()))
        kept = values > 1e-4
        self._rest = (vectors[:, kept] * np.sqrt(values[kept])).T.astype(np.complex64)

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The power and its threshold, [2, draws, points], and the weights that undo the tilt."""
        cells = self._estimate.cells
        middle = complex_noise(rng, (_DRAWS_AT_ONCE, 1 + cells)) / np.float32(1 + self._tilt) ** 0.5
        training = squared(middle[:, 1:])
        threshold = self._factor * self._estimate.of(training)
        middle[:, 0] = np.sqrt(threshold + rng.standard_exponential(_DRAWS_AT_ONCE))
        rest = complex_noise(rng, (middle.size, len(self._rest))) @ self._rest
        power = squared(middle[..., None] * self._lobes + rest.reshape(*middle.shape, -1))
        noise = self._estimate.of(power[:, 1:].mT.reshape(-1, cells)).reshape(len(power), -1)
        weight = np.exp(self._tilt * training.sum(axis=1, dtype=float) - threshold)
        return np.array([power[:, 0], self._factor * noise]), weight
