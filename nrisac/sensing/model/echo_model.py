"""The receiver's model of a dwell [B, P, L, M], for one port or for many.

    Y[p, q, l, m] = sum over echoes and streams of gain[s, p] steering(u, v)[q] echo_s[l, m]

A port is a polarisation p at a place q of the panel. An echo's `place` has four axes: its delay in
cells, its Doppler shift in spacings, and the sines u and v of its direction. Its gain is free for
each stream and polarisation, so the receiver needs to know neither the beams' patterns nor the
target's scattering matrix.

Where the sending ports differ, a stream is their sum toward the echo's own direction. That is the
virtual array of a MIMO radar (Li and Stoica, MIMO radar with colocated antennas, 2007).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from nrisac.arrays import ALL, TINY, Array, energy_per_trial, of_trials, squared
from nrisac.scene.view import ONE_ANTENNA, View
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.model.range_gating import GatedSource
from nrisac.sensing.model.sending_ports import SendingPorts
from nrisac.sensing.model.stream import Stream

DELAY, DOPPLER, SINES = 0, 1, slice(2, 4)
# What removal leaves of an echo, this far below it, is rounding error.
_ROUNDING, _SPANNED = 1e-11, 1e-12


@dataclass(frozen=True, eq=False)
class EchoModel:
    """A `look` is a stream that is searched, on the symbols that it fills.

    The first streams are those of the looks; the others only leak into the band.
    clutter: [B or 1, J, L x M], orthonormal; removed beside the static echoes.
    sources: for range-gated streams, the whole ones.
    whitening: [B, Q, Q], which has been applied to each polarisation of the data.
    measured_share: of the elements; the others are zero, and have no noise.
    sender: the ports of a virtual array. The streams are then those of a typical direction.
    """

    streams: tuple[Stream, ...]
    looks: tuple[Stream, ...]
    view: View = ONE_ANTENNA
    clutter: Array | None = None
    sources: tuple[GatedSource, ...] = ()
    whitening: Array | None = None
    measured_share: float = 1.0
    sender: SendingPorts | None = None
    # What holds for all trials, and is found when it is first needed.
    shared: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, dwell: Dwell, sent: Array) -> "EchoModel":
        """For one antenna, and the cyclic echoes of `sent` [B or 1, L, M]."""
        stream = Stream.of(dwell, sent)
        return cls((stream,), (stream,))

    @property
    def dwell(self) -> Dwell:
        """That of the first look, whose gate all share."""
        return self.looks[0].dwell

    @cached_property
    def axes(self) -> list[int]:
        """Those along which a place is fitted."""
        return [DELAY, DOPPLER, *(2 + np.flatnonzero(self.view.measures)).tolist()]

    @property
    def cells(self) -> Array:
        """[4] the resolution along each axis."""
        if "cells" not in self.shared:
            widest = max(look.main_lobe_cells for look in self.looks) if len(self.looks) > 1 else 1
            doppler = max(look.dwell.doppler_cell for look in self.looks)
            self.shared["cells"] = np.array(
                [widest, doppler, *np.minimum(self.view.panel.cells, 1e9)]
            )
        return np.asarray(self.shared["cells"])

    @property
    def limits(self) -> Array:
        """[2, 4] the least place that a fit may take, and the greatest."""
        dwell = self.dwell
        fastest = (dwell.max_doppler + dwell.doppler_cell / 2) * (dwell.num_bins > 1)
        low, high = dwell.min_delay - 0.5, dwell.max_delay + 0.5
        return np.array([[low, -fastest, -np.inf, -np.inf], [high, fastest, np.inf, np.inf]])

    def cells_apart(self, first: Array, second: Array) -> Array:
        """[..., 4] between places, to the nearest grating lobe."""
        apart = np.abs(first - second) / self.cells
        if self.view.has_angles:
            apart[..., SINES] = self.view.cells_apart(first[..., SINES], second[..., SINES])
        return apart

    def take(self, trials: Array) -> "EchoModel":
        """The model of some trials."""
        streams = tuple(stream.take(trials) for stream in self.streams)
        looks = tuple(
            streams[index] if look is self.streams[index] else look.take(trials)
            for index, look in enumerate(self.looks)
        )
        return replace(
            self,
            streams=streams,
            looks=looks,
            clutter=None if self.clutter is None else of_trials(self.clutter, trials),
            sources=tuple(source.take(trials) for source in self.sources),
            whitening=None if self.whitening is None else self.whitening[trials],
            sender=self.sender and self.sender.take(trials),
        )

    def cyclic(self) -> "EchoModel":
        """The model of the looks' own echoes, as if the CP covered them."""
        streams = (replace(stream, echoing=None) for stream in self.streams)
        return replace(self, streams=tuple(streams), sender=self.sender and self.sender.cyclic())

    def toward(self, index: int, sines: Array) -> Stream:
        """A stream as it leaves toward the sines [B or 1, 2]."""
        if not self.sender:
            return self.streams[index]
        return self.sender.mixed(index, self.view.panel.steering(sines[:, None]))

    def steering(self, sines: Array, slopes: bool = False) -> Array:
        """[B, K, Q] for sines [B, K, 2]; with `slopes` [B, 3, K, Q], with those by u and v."""
        panel = self.view.panel
        vectors = panel.steering(sines)
        if slopes:
            factors = np.vstack([np.ones(panel.num_places), 2j * np.pi * panel.places.T])
            vectors = vectors[:, None] * factors[:, None]
        if self.whitening is None:
            return vectors
        return vectors @ (self.whitening[:, None] if slopes else self.whitening).mT

    def without_clutter(self, data: Array) -> Array:
        """Data [B, P, L, M] less all that the receiver removes before its search; a projection."""
        stream = self.streams[0]
        if not (stream.dwell.remove_zero_doppler or stream.observed is not None):
            return self.without_mapped_clutter(data)
        data = data.copy()
        for stream in self.sender.removed if self.sender else self.streams:
            stream.remove_static(data[:, :, stream.symbols])
        return self.without_mapped_clutter(data)

    def without_mapped_clutter(self, values: Array) -> Array:
        if self.clutter is None:
            return values
        flat = values.reshape(*values.shape[:2], -1)
        basis = self.clutter.astype(values.dtype, copy=False)
        gains = (flat.conj() @ basis.mT).conj()
        return (flat - gains @ basis).reshape(-1, *values.shape[1:])

    def with_clutter_at(
        self, delays: Array, direct_path: bool = False, dtype: Any = np.complex128
    ) -> "EchoModel":
        """The model that removes more, at any gains. Its streams must cover all symbols.

        Static echoes at the `delays` [B or 1, J], in cells, leave no more than a cyclic echo.
        A `direct_path` leaves nothing, even if it lies a little off its place.
        """
        parts, origin = [], np.zeros((1, 1))
        for index, stream in enumerate(self.streams):
            assert stream.symbols == ALL
            whole = self.sources[index].whole if self.sources else stream
            gate = self.sources[index].gate if self.sources else np.asarray
            batch = max(len(whole.sent), len(whole.echoing.grid.values) if whole.echoing else 1)
            for delay in delays.T[:, :, None] if whole.echoing else ():
                at, rest = np.broadcast_arrays(delay, np.zeros((batch, 1)))
                exact = whole.echoes(at, rest, dtype)[:, 0]
                if not stream.dwell.remove_zero_doppler:
                    exact -= whole.cyclic_echoes(at, rest, dtype, False)[:, 0]
                parts.append(gate(exact))
            if direct_path:
                origin = np.zeros((batch, 1))
                columns = gate(whole.echoes(origin, origin, dtype, slopes=True)[:, :, 0])
                norms = np.linalg.norm(columns, axis=(2, 3), keepdims=True)
                parts.append(columns * (norms[:, :1] / (norms + TINY)))
        if not parts:
            return self
        batch = max(map(len, parts))
        stacked = np.hstack([np.broadcast_to(part, (batch, *part.shape[1:])) for part in parts])
        echo = max(energy_per_trial(np.abs(stream.power) ** 0.5).max() for stream in self.streams)
        rows = self.without_clutter(stacked.astype(complex)).reshape(*stacked.shape[:2], -1)
        energies, mixes = np.linalg.eigh(rows @ rows.conj().mT)
        kept = energies > _ROUNDING * echo
        if not kept.any():
            return self
        mixes = (mixes / np.sqrt(np.where(kept, energies, np.inf))[:, None])[:, :, kept.any(axis=0)]
        return replace(self, clutter=(mixes.conj().mT @ rows).astype(dtype))


def with_own_patterns(streams: Sequence[Stream]) -> tuple[Stream, ...]:
    """Streams that share elements, as a user's layers do, made orthogonal on each subcarrier.

    Removing the static echo of one after the other is then a projection.
    """
    done: list[Stream] = []
    for stream in streams:
        pattern = np.broadcast_to(stream.sent, stream.power.shape)[:, None].astype(complex)
        for other in done:
            batch = max(len(pattern), len(other.sent))
            pattern = other.remove_static(
                np.broadcast_to(pattern, (batch, *pattern.shape[1:])).copy()
            )
        # What is left of a stream that the others already span is rounding error.
        left, whole = squared(pattern).sum(axis=2, keepdims=True), stream.power.sum(axis=1)
        pattern *= left > _SPANNED * whole[:, None, None]
        done.append(
            replace(stream, sent=stream.sent + 0 * pattern[:, 0], static_pattern=pattern[:, 0])
        )
    return tuple(done)
