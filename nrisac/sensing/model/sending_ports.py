"""What each port of the station has sent, and what that adds up to in a direction."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrisac.arrays import Array
from nrisac.sensing.model.stream import Stream
from nrisac.waveform.ofdm import Grid


@dataclass(frozen=True, eq=False)
class SendingPorts:
    """`ports` are `places` streams for each polarisation in turn.

    Whatever its direction, a static echo is a sum of those of the streams that are `removed`.
    """

    ports: tuple[Stream, ...]
    removed: tuple[Stream, ...]
    places: int

    def take(self, trials: Array) -> "SendingPorts":
        ports = tuple(port.take(trials) for port in self.ports)
        if self.removed is not self.ports:
            return replace(
                self, ports=ports, removed=tuple(own.take(trials) for own in self.removed)
            )
        same = all(new is old for new, old in zip(ports, self.ports, strict=True))
        return self if same else replace(self, ports=ports, removed=ports)

    def cyclic(self) -> "SendingPorts":
        return replace(self, ports=tuple(replace(port, echoing=None) for port in self.ports))

    @cached_property
    def _sent(self) -> Array:
        """[B or 1, P, L, M]."""
        shape = max(len(port.sent) for port in self.ports), *self.ports[0].power.shape[1:]
        return np.stack([np.broadcast_to(port.sent, shape) for port in self.ports], axis=1)

    @cached_property
    def _known(self) -> Array:
        return np.stack([port.echoing.grid.values for port in self.ports if port.echoing], axis=1)

    def mixed(self, polarisation: int, weights: Array, cyclic: bool = False) -> Stream:
        """The sums under weights [B or 1, n, places], as a stream of B x n dwells."""
        own = slice(polarisation * self.places, (polarisation + 1) * self.places)

        def summed(values: Array) -> Array:
            flat = values[:, own].reshape(len(values), self.places, -1)
            sums = weights.astype(np.result_type(flat.dtype, np.complex64)) @ flat
            return np.asarray(sums.reshape(-1, *values.shape[2:]))

        first, echoing = self.ports[0], None
        if first.echoing and not cyclic:
            grid = Grid(summed(self._known), first.echoing.grid.subcarriers)
            echoing = replace(first.echoing, grid=grid)
        return replace(first, sent=summed(self._sent), echoing=echoing, static_pattern=None)
