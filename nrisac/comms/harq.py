"""Stop-and-wait HARQ with incremental redundancy, followed over several round trips.

Each slot of a trial starts one process. A process that ends a block starts the next one a round
trip later, so it spends more of its slots on a block in a fade, as a real one does.

After the first round, what is on the air is random bits: the wanted redundancy version under a
scrambling sequence of its own. So it does not depend on what the receiver has asked for, and all
arms and SNRs can share it. The payload does not matter, so each process keeps its first one.
"""

import numpy as np

from nrisac.arrays import Array
from nrisac.comms import qam
from nrisac.comms.block_format import REDUNDANCY_VERSIONS
from nrisac.comms.decoding import Decoding
from nrisac.comms.link import DataLink, Sent
from nrisac.scenario.user_keys import MEASURED_ROUNDS


class HarqProcesses(Decoding):
    """n processes, whose outcomes are those of each one's first block.

    Only `delivered` is of the running process: it adds up the measured rounds, in which a block's
    slots share its delivery equally.
    """

    def __init__(self, link: DataLink, sent: Sent) -> None:
        super().__init__(link, sent)
        count, form = len(sent.blocks), link.format
        self._buffers = link.chain.circular_buffers(sent.blocks)
        self._order = qam.llr_positions(form.coded_bits, form.modulation_order)
        self._soft = np.zeros((count, form.num_blocks, form.mother_bits), np.float32)
        self._passed = np.zeros((count, form.num_blocks), bool)
        self._kept: tuple[tuple[Array, Array, Array], ...] = ()
        self._round, self._began = 0, np.zeros(count, int)

    @property
    def _running(self) -> Array:
        return self._active & (self._began < MEASURED_ROUNDS.stop)

    def begin_round(self, sent: Sent) -> None:
        self._on_air, self.lost = sent.bits, self._running

    def attempt(self, chosen: Array, llr: Array, likeliest: bool) -> None:
        """If no attempt passes, the `likeliest` one's LLRs stay in the soft buffer."""
        earlier = self._round - self._began[chosen]
        for count in np.unique(earlier).tolist():
            slots = chosen[earlier == count]
            soft = self._combined(slots, llr[earlier == count], count)
            passed, decoded = self._passed[slots] & bool(count), self._blocks[slots]
            decoded[~passed] = self._link.chain.decode_blocks(soft[~passed], self._link.decoder)
            passed = (decoded == self._blocks[slots]).all(axis=2)
            if self._round:
                self.lost[slots] = ~passed.all(axis=1)
            else:
                self._score(slots, decoded, llr, likeliest)
            if likeliest:
                self._kept += ((slots, soft, passed),)

    def _combined(self, slots: Array, llr: Array, earlier: int) -> Array:
        """[n, C, length] codeword LLRs of this transmission and the `earlier` ones."""
        chain, form, version = self._link.chain, self._link.format, REDUNDANCY_VERSIONS[earlier]
        turned = self._on_air[slots] ^ chain.scrambled(self._buffers[slots], version)
        llr = llr * (1 - 2 * turned.take(self._order, axis=1).view(np.int8))
        length = form.mother_bits if earlier else form.decoded_bits
        soft = chain.recover(llr, version, length).reshape(len(slots), -1, length)
        return soft + self._soft[slots] if earlier else soft

    def end_round(self) -> None:
        for slots, soft, passed in self._kept:
            self._passed[slots] = passed
            self._soft[slots, :, : soft.shape[2]], self._soft[slots, :, soft.shape[2] :] = soft, 0
        self._kept, self._round = (), self._round + 1
        used = self._round - self._began
        ended = self._running & (~self.lost | (used == self._link.user.harq.max_transmissions))
        first = ended & (self._began == 0)
        self.transmissions[first], self.never_delivered[first] = used[first], self.lost[first]
        since, until = (
            np.clip(each, MEASURED_ROUNDS.start, MEASURED_ROUNDS.stop)
            for each in (self._began, self._round)
        )
        self.delivered += (ended & ~self.lost) * (until - since) / np.maximum(used, 1)
        self._began[ended] = self._round
        self.finished = not self._running.any()
