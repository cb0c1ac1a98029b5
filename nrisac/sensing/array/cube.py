"""What an echo looks like in a cube [ports, L, M], and what is taken out ahead of the search.

    Y[p, q, l, m] = sum over echoes of gain[look(l), p] steering(u, v)[q] echo(delay, nu)[l, m]

p is the polarisation and q the place. A look is the part of the dwell under one transmit beam.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array, energy_per_trial, squared
from nrisac.channel.echoing import Echoing
from nrisac.sensing.array.condensing import Condenser
from nrisac.sensing.dwell import Dwell, Raster
from nrisac.sensing.maps.delay_doppler import compensated_map
from nrisac.sensing.model.echo_model import TINY, EchoModel


@dataclass(frozen=True, eq=False)
class Look:
    symbols: slice
    dwell: Dwell


class CubeModel:
    """For the elements `sent` [L, M], whose precision it keeps. `echoing` rebuilds their echoes.

    With `kept` delay cells, its cubes are condensed to those.
    """

    def __init__(
        self, looks: Sequence[Look], sent: Array, echoing: Echoing, kept: range | None
    ) -> None:
        self.looks, self.dwell, self.dtype = looks, looks[0].dwell, sent.dtype
        self._echoing, self._condenser = echoing, Condenser(sent, kept) if kept else None
        self._sent = np.ones((len(sent), len(kept)), sent.dtype) if kept else sent
        self._samples_per_cell = self.dwell.fft_size / self.dwell.num_subcarriers
        self._unwanted: list[tuple[slice, Array]] = []
        self._revisits = [
            symbols for look in looks for symbols in _revisits(look.symbols, sent, bool(kept))
        ] * self.dwell.remove_zero_doppler

    @property
    def shape(self) -> tuple[int, ...]:
        return self._sent.shape

    def condensed(self, values: Array) -> Array:
        return self._condenser(values) if self._condenser else values

    def remove_too(self, static_delays: Sequence[float], direct_path: bool) -> None:
        """Static echoes at these delays in samples, or a direct path near zero, of any gains."""
        one = np.ones(1)
        found = (self._echoing.echo(delay, 0, one) for delay in static_delays)
        echoes = [self.condensed(each) for each in found if each is not None]
        if direct_path:
            echoes += list(self.condensed(self._echoing.with_slopes(0, 0)))
        if not echoes:
            return
        whole = np.array(echoes)
        whole /= np.sqrt(energy_per_trial(whole) + TINY)[:, None, None]
        left = self.clean(whole)
        for look in self.looks:
            rows = left[:, look.symbols].reshape(len(left), -1).astype(complex)
            energies, mixes = np.linalg.eigh(rows @ rows.conj().T)
            # What removal leaves of an echo that it has emptied is rounding error.
            real = energies > max(100 * np.finfo(self.dtype).eps ** 2, 1e-14 * energies[-1])
            basis = (mixes[:, real] / np.sqrt(energies[real])).conj().T @ rows
            self._unwanted += [(look.symbols, basis.astype(self.dtype))] * len(basis[:1])

    def clean(self, values: Array) -> Array:
        """Values [n, L, M] less all that is removed: a projection, made in place."""
        for symbols in self._revisits:
            own, sent = values[:, symbols], self._sent[symbols]
            if self._condenser:
                own -= own.mean(axis=1, keepdims=True, dtype=complex).astype(self.dtype)
            else:
                sums = np.einsum("nlm,lm->nm", own, sent.conj(), dtype=complex)
                own -= (sums / (squared(sent).sum(axis=0, dtype=float) + TINY)).astype(self.dtype)[
                    :, None
                ] * sent
            if not isinstance(symbols, slice):
                values[:, symbols] = own
        for symbols, basis in self._unwanted:
            own = values[:, symbols]
            own -= (own.reshape(len(own), -1) @ basis.conj().T @ basis).reshape(own.shape)
        return values

    def echo(self, delay: float, doppler: float) -> Array:
        """[3, L, M] as `clean` leaves it, with its slopes by the delay in cells and by Doppler."""
        found = self.condensed(self._echoing.with_slopes(delay * self._samples_per_cell, doppler))
        found[1] *= self._samples_per_cell
        return self.clean(found)

    def port_maps(self, cube: Array, look: Look, raster: Raster) -> Array:
        """[ports, A, D] each port's matched filter, with noise of unit variance."""
        dwell = self._condenser.dwell(look.dwell) if self._condenser else look.dwell
        model = EchoModel(dwell, self._sent[None, look.symbols])
        return compensated_map(cube[:, look.symbols], model, raster)


def _revisits(symbols: slice, sent: Array, condensed: bool) -> list[slice | Array]:
    """The sets of symbols in which a static echo is alike. A condensed comb has one an offset."""
    used = np.abs(sent[symbols]) > 1e-6
    if not condensed or (used == used[0]).all():
        return [symbols]
    _, kinds = np.unique(np.packbits(used, axis=1), axis=0, return_inverse=True)
    return [symbols.start + np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]
