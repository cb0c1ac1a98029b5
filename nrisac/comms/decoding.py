"""What becomes of each slot's LLRs."""

import numpy as np

from nrisac.arrays import Array
from nrisac.comms.link import DataLink, Sent


class Decoding:
    """One transmission of n blocks: which are `lost`, and their `wrong` payload bits, both [n]."""

    def __init__(self, link: DataLink, sent: Sent) -> None:
        self._link, self._blocks = link, sent.blocks
        self.lost, self.wrong = np.ones(len(sent.blocks), bool), np.zeros(len(sent.blocks), int)

    def attempt(self, chosen: Array, llr: Array, likeliest: bool) -> None:
        """Decode the `chosen` slots. One that never passes keeps its `likeliest` attempt's bits."""
        chain = self._link.chain
        decoded = chain.decode(llr, self._link.decoder)
        self.lost[chosen], errors = chain.count_errors(self._blocks[chosen], decoded)
        self.wrong[chosen] = np.where(
            self.lost[chosen] & (not likeliest), self.wrong[chosen], errors
        )
