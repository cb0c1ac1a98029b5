"""Random numbers that depend on the seed, a stream's name and the chunk, and nothing else."""

import zlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Streams:
    """The draws of one chunk of `trials` trials."""

    seed: int
    chunk: int
    trials: int

    def __call__(self, name: str) -> np.random.Generator:
        """A generator at the start of the named stream."""
        sequence = np.random.SeedSequence(
            self.seed, spawn_key=(zlib.crc32(name.encode()), self.chunk)
        )
        return np.random.Generator(np.random.SFC64(sequence))
