"""Random numbers that depend on the seed, a stream's name and the chunk, and nothing else."""

import zlib
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Streams:
    """The draws of one chunk of `trials` trials, in one HARQ `round`.

    A run's last chunk is shorter than the `full_size` of those before it. Each `station` has
    draws of its own, and so has each `dwell` of a track.
    """

    seed: int
    chunk: int
    trials: int
    round: int = 0
    full_size: int | None = None
    station: int = 0
    dwell: int = 0

    @property
    def first_trial(self) -> int:
        return self.chunk * (self.full_size or self.trials)

    def in_round(self, number: int) -> "Streams":
        return replace(self, round=number)

    def in_dwell(self, number: int) -> "Streams":
        return replace(self, dwell=number)

    def at_station(self, number: int) -> "Streams":
        return replace(self, station=number)

    def __call__(self, name: str) -> np.random.Generator:
        """A generator at the start of the named stream."""
        later: tuple[int, ...] = (self.round,) if self.round else ()
        if self.station or self.dwell:
            later = self.round, self.station, self.dwell
        key = zlib.crc32(name.encode()), self.chunk, *later
        sequence = np.random.SeedSequence(self.seed, spawn_key=key)
        return np.random.Generator(np.random.SFC64(sequence))
