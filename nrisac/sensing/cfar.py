"""Constant false-alarm rate thresholds along the delay axis of a power map."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from nrisac.arrays import Array
from nrisac.errors import refuse
from nrisac.scenario.schema import Detection

# A cosine taper of n terms correlates cells up to 2 (n - 1) apart and no farther. Training cells
# at these strides are independent, so the thresholds below stay exact under a window.
_STRIDES = {"none": 1, "hann": 3, "hamming": 3, "blackman": 5}
_DEFAULT_TRAINING_CELLS = 16


@dataclass(frozen=True, eq=False)
class Cfar:
    """Training cells lie at `offsets` delay cells from the cell under test, in its Doppler row.

    `correlation` [M] is that of the noise between cells, where an uneven spectrum causes any.
    """

    method: str
    false_alarm_rate: float
    offsets: tuple[int, ...]
    correlation: Array | None = None

    @property
    def rank(self) -> int:
        """OS-CFAR uses the k-th smallest training cell, at three quarters."""
        return (3 * len(self.offsets) + 2) // 4

    def crossing_probability(self, factor: float) -> float:
        """That a cell of noise exceeds `factor` x the noise estimate.

        CA: (1 + a / n)^-n. OS: prod_{i < k} (n - i) / (n - i + a).
        """
        count = len(self.offsets)
        if self.method == "ca":
            return float((1 + factor / count) ** -count)
        remaining = count - np.arange(self.rank)
        return float(np.prod(remaining / (remaining + factor)))

    @cached_property
    def factor(self) -> float:
        independent = self._factor_for(self.crossing_probability)
        if self.correlation is None:
            return independent
        # Exact for CA. OS has no closed form in correlated cells, and is raised in proportion.
        averaging = replace(self, method="ca", correlation=None).factor
        return (
            independent * self._factor_for(self._correlated_crossing(self.correlation)) / averaging
        )

    def _factor_for(self, probability: Callable[[float], float]) -> float:
        def excess(log_factor: float) -> float:
            return probability(np.exp(log_factor)) / self.false_alarm_rate - 1

        return float(np.exp(brentq(excess, -10, 50, xtol=1e-12)))

    def _correlated_crossing(self, correlation: Array) -> Callable[[float], float]:
        """|x_0|^2 - a mean |x_i|^2 is a quadratic form with one positive eigenvalue l_0.

        It exceeds zero with probability prod_j 1 / (1 - l_j / l_0) over the others.
        """
        cells = np.array([0, *self.offsets])
        values, vectors = np.linalg.eigh(correlation[(cells[:, None] - cells) % len(correlation)])
        root = vectors * np.sqrt(np.maximum(values, 1e-9))

        def probability(factor: float) -> float:
            weights = np.where(cells == 0, 1, -factor / len(self.offsets))
            *others, largest = np.linalg.eigvalsh(root.conj().T * weights @ root)
            return float(np.prod(1 / (1 - np.minimum(others, 0) / largest))) if largest > 0 else 0.0

        return probability

    def thresholds(self, power: Array, count: int) -> Array:
        """[B, A, count] for the first `count` delays of a map [B, A, M], circular in delay."""
        columns = (np.arange(count)[:, None] + self.offsets) % power.shape[-1]
        if self.method == "ca":
            return (
                self.factor * np.asarray(sum(power[..., k] for k in columns.T)) / len(self.offsets)
            )
        order = self.rank - 1
        levels = [
            np.partition(trial[:, columns], order, axis=-1)[..., order].copy() for trial in power
        ]
        return self.factor * np.array(levels)


def cfar_for(detection: Detection, num_subcarriers: int) -> Cfar:
    stride = _STRIDES[detection.window]
    nearest = max(detection.guard_cells + 1, stride)
    most = ((num_subcarriers - stride) // 2 - nearest) // stride + 1
    count = detection.training_cells or min(_DEFAULT_TRAINING_CELLS, most)
    if not 1 <= count <= most:
        raise refuse(
            "sensing.detection.training_cells",
            f"{num_subcarriers} delay cells leave room for {max(most, 0)} training cells a side "
            "with this window and guard; lower training_cells or guard_cells, or widen the band",
        )
    side = [nearest + stride * step for step in range(count)]
    return Cfar(detection.method, detection.false_alarm_rate, (*side, *(-cell for cell in side)))
