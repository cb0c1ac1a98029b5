"""The samples of a recording, read a stretch at a time."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nrisac.arrays import Array
from nrisac.errors import RunError, printable


@dataclass(frozen=True, eq=False)
class DataFile:
    """Interleaved I and Q of some `channels`, each a `component`.

    runs: [n, 3] for each unbroken run of samples its first one on the receiver's clock, which
        counts those that the file says were dropped, then their number, and their first byte.
    """

    path: Path
    component: np.dtype[Any]
    channels: int
    runs: Array

    @property
    def num_samples(self) -> int:
        return int(self.runs[-1, :2].sum())

    def _touched(self, start: int, count: int) -> Array:
        first = max(int(np.searchsorted(self.runs[:, 0], start, "right")) - 1, 0)
        return self.runs[first : np.searchsorted(self.runs[:, 0], start + count)]

    def holds(self, start: int, count: int) -> bool:
        firsts, counts, _ = self._touched(start, count).T
        shared = np.minimum(firsts + counts, start + count) - np.maximum(firsts, start)
        return bool(np.maximum(shared, 0).sum() == count)

    def read(self, start: int, count: int) -> Array:
        """[channels, count], zero where there are none."""
        parts, size = np.zeros((count, self.channels, 2)), 2 * self.channels
        middle = 2 ** (8 * self.component.itemsize - 1) if self.component.kind == "u" else 0
        for first, length, byte in self._touched(start, count).tolist():
            low, high = max(first, start), min(first + length, start + count)
            if low < high:
                offset = byte + (low - first) * size * self.component.itemsize
                values = np.fromfile(self.path, self.component, (high - low) * size, offset=offset)
                with np.errstate(invalid="ignore"):
                    parts[low - start : high - start] = values.reshape(-1, self.channels, 2)
                parts[low - start : high - start] -= middle
        return parts.view(complex)[..., 0].T


@dataclass(frozen=True, eq=False)
class Recording:
    """The channels of its `files`, one after the other. `fields` are SigMF's global ones.

    `centre_hz` is the frequency that the receiver was tuned to, if that is known.
    """

    path: Path
    files: tuple[DataFile, ...]
    rate_hz: float
    centre_hz: float | None
    fields: dict[str, Any] = field(default_factory=dict)

    @property
    def channels(self) -> int:
        return sum(file.channels for file in self.files)

    @property
    def num_samples(self) -> int:
        return min(file.num_samples for file in self.files)

    def fault(self, message: str) -> RunError:
        return fault(self.path, message)

    def holds(self, start: int, count: int) -> bool:
        """Whether all these samples are there."""
        return all(file.holds(start, count) for file in self.files)

    def read(self, start: int, count: int, channels: list[int]) -> Array:
        """[len(channels), count], zero outside the recording."""
        try:
            samples = np.vstack([file.read(start, count) for file in self.files])[channels]
        except (OSError, ValueError) as error:
            raise self.fault(f"it has changed while it was read ({error})") from None
        if not np.isfinite(samples).all():
            raise self.fault("some samples are NaN or infinite; check its data type")
        return samples


def fault(path: Path, message: str) -> RunError:
    return RunError(printable(f"{path}: {message}"))
