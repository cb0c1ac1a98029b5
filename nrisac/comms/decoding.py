"""What becomes of each slot's LLRs."""

import copy
from typing import Self

import numpy as np

from nrisac.arrays import Array
from nrisac.comms import qam
from nrisac.comms.link import DataLink, Sent


class Decoding:
    """n blocks that are each sent once. Every array is [n], and zero for an idle slot.

    lost: the blocks that have not yet passed in this round.
    first_lost, wrong: whether the first transmission failed, and its wrong payload bits.
    wrong_uncoded: the wrong hard decisions of that transmission, ahead of the decoder.
    transmissions, never_delivered: how many a block had, and whether all failed.
    delivered: the blocks delivered for each slot used.
    """

    def __init__(self, link: DataLink, sent: Sent) -> None:
        self._link, self._blocks, count = link, sent.blocks, len(sent.blocks)
        self._active, self._on_air = sent.active, sent.bits
        self.wrong_uncoded = np.zeros(count, int)
        self.lost, self.first_lost, self.never_delivered = (sent.active.copy() for _ in range(3))
        self.wrong, self.transmissions = np.zeros(count, int), sent.active.astype(int)
        self.delivered, self.finished = np.zeros(count), False

    def copy(self) -> Self:
        twin = copy.copy(self)
        arrays = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        vars(twin).update(copy.deepcopy(arrays))
        return twin

    def begin_round(self, sent: Sent) -> None:
        self.lost[:] = self._active

    def attempt(self, chosen: Array, llr: Array, likeliest: bool) -> None:
        """Decode the `chosen` slots. One that never passes keeps its `likeliest` attempt's bits."""
        self._score(chosen, self._link.chain.decode(llr, self._link.decoder), llr, likeliest)

    def _score(self, chosen: Array, decoded: Array, llr: Array, likeliest: bool) -> None:
        lost, errors = self._link.chain.count_errors(self._blocks[chosen], decoded)
        uncoded = qam.wrong_decisions(llr, self._on_air, chosen, self._link.format.modulation_order)
        self.wrong_uncoded[chosen] = np.where(
            lost & (not likeliest), self.wrong_uncoded[chosen], uncoded
        )
        self.lost[chosen] = self.first_lost[chosen] = lost
        self.wrong[chosen] = np.where(lost & (not likeliest), self.wrong[chosen], errors)

    def end_round(self) -> None:
        self.never_delivered, self.delivered, self.finished = (
            self.lost,
            1.0 * self._active - self.lost,
            True,
        )
