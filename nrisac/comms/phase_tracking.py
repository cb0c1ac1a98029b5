"""Phase-tracking reference signals (PT-RS), and the correction of each symbol's common phase.

Phase noise turns all subcarriers of a symbol alike, and spreads the rest between them. Pilots among
the data measure the first part (Robertson and Kaiser, 1995). The second stays, as noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrisac.arrays import Array
from nrisac.comms.slot import Slot
from nrisac.waveform.gold import gold_sequence

_DEVIATIONS = 4


@dataclass(frozen=True, eq=False)
class PhaseTracking:
    """`marks` [data rows, W] are the pilots' places among the symbols, ahead of any spreading."""

    slot: Slot
    marks: Array

    @cached_property
    def _pilots(self) -> Array:
        """[data rows, W, 1] QPSK that is the same in every symbol, and zero on the data."""
        signs = 1 - 2.0 * gold_sequence(1, 2 * self.marks.shape[1])
        values = (signs[0::2] + 1j * signs[1::2]) / np.sqrt(2)
        return np.asarray((self.marks * values)[..., None].astype(np.complex64))

    def inserted(self, symbols: Array) -> Array:
        """[n, data rows, W, layers] from the data's symbols [n, m, layers]."""
        elements = np.tile(self._pilots, (len(symbols), 1, 1, symbols.shape[2]))
        elements[:, ~self.marks] = symbols
        return elements

    def corrected(self, estimates: Array, snr: Array) -> Array:
        """Estimates [n, data rows, W, layers], with their SINRs, less the common phase.

        Each measured phase is weighed against its noise, by the variance that the slot shows. So
        without phase noise the correction does little harm. At a DMRS symbol the phase is zero.
        """
        rows = np.flatnonzero(self.marks.any(axis=1))
        columns = np.flatnonzero(self.marks[rows[0]])
        weights, own = (values[:, rows][:, :, columns] for values in (snr, estimates))
        measured = np.angle(
            (weights * own * self._pilots[rows[0], columns].conj()).sum(axis=(2, 3))
        )
        noise = 0.5 / (weights.sum(axis=(2, 3)) + 1e-30)
        # Few pilots give a rough variance, so only what tops its chance spread counts.
        chance = noise * (1 + _DEVIATIONS * np.sqrt(2 / len(rows)))
        # The channel estimate's error on these subcarriers is the same in every symbol.
        varying = measured - measured.mean(axis=1, keepdims=True) * (len(rows) > 2)
        variance = np.maximum((varying**2 - chance).mean(axis=1, keepdims=True), 0)
        phases = measured * variance / (variance + noise)
        times = np.array(self.slot.symbols)[self.slot.data_rows]
        known = np.concatenate([times[rows], self.slot.dmrs_symbols])
        order = np.argsort(known)
        lines = [np.interp(times, known[order], order == index) for index in range(len(rows))]
        return np.asarray(
            estimates * np.exp(-1j * phases @ lines).astype(np.complex64)[..., None, None]
        )
