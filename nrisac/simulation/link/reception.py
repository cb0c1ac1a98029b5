"""One user's receiver in both arms, from its first transmission to its last."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from nrisac.arrays import Array, energy_per_trial
from nrisac.setup.link.users import UserSetup
from nrisac.simulation.tally import ROUNDING_OVER_NOISE, Outcomes, Tally, link_tally
from nrisac.simulation.transmitter import Transmitter
from nrisac.waveform.ofdm import Grid

# Soft bits held at once, over the points that share a chunk.
_MOST_SOFT_BITS = 2**26

Level = TypeVar("Level")


@dataclass(frozen=True)
class Heard:
    """Each arm's grid, and under perfect CSI its true response."""

    received: dict[str, Grid]
    truth: dict[str, Array]


def energy_on_band(
    user: UserSetup, subcarriers: range, grid: Grid, less: Grid | None = None
) -> Array:
    values = grid.band(subcarriers) - (less.band(subcarriers) if less else 0)
    return energy_per_trial(user.band.select(values))


def in_groups(
    levels: Sequence[Level], users: Sequence[UserSetup], trials: int
) -> Iterator[Sequence[Level]]:
    """As many at a time as have room for their soft buffers."""
    size = max(1, _MOST_SOFT_BITS // (1 + 2 * trials * sum(user.soft_bits for user in users)))
    return (levels[start : start + size] for start in range(0, len(levels), size))


class Reception:
    """Both arms share one decoding for as long as they have received the same."""

    def __init__(self, user: UserSetup, transmitter: Transmitter, arms: Sequence[str]) -> None:
        # These load Numba, which sensing alone does not need.
        from nrisac.comms.decoding import Decoding
        from nrisac.comms.harq import HarqProcesses
        from nrisac.comms.receiver import receive

        self._user, self._link = user, transmitter.links[user.stream]
        self._receive: Callable[..., None] = receive
        kind = HarqProcesses if user.retransmits else Decoding
        self._arms, self._same = arms, np.ones(1, bool)
        self._decodings = {arms[-1]: kind(self._link, transmitter.sent[user.stream])}

    @property
    def finished(self) -> bool:
        return all(each.finished for each in self._decodings.values())

    def hear(self, transmitter: Transmitter, heard: Heard) -> None:
        """One round."""
        user, link, sent = self._user, self._link, transmitter.sent[self._user.stream]
        if "alone" in self._arms:
            gap = energy_on_band(user, link.observed, *map(heard.received.__getitem__, self._arms))
            limit = ROUNDING_OVER_NOISE * len(link.observed) * len(user.band.symbols)
            self._same = self._same & (gap < limit)
            if not (self._same.all() or "joint" in self._decodings):
                self._decodings["joint"] = self._decodings["alone"].copy()
        for arm, decoding in self._decodings.items():
            if not decoding.finished:
                decoding.begin_round(sent)
                self._receive(link, heard.received[arm], sent, heard.truth.get(arm), decoding)
                decoding.end_round()

    def tally(self, leakage: tuple[Array, Array] | None) -> Tally:
        user, arms = self._user, {arm: self._outcomes(arm) for arm in self._arms}
        compared = [*user.error_rates, "undelivered"] if user.retransmits else user.error_rates
        return link_tally(user.stream, arms, compared, leakage)

    def _outcomes(self, arm: str) -> Outcomes:
        user, shared = self._user, self._decodings[self._arms[-1]]
        blocks, own = len(user.band.slots), self._decodings.get(arm, shared)

        def summed(name: str) -> Array:
            sums = (getattr(each, name).reshape(-1, blocks).sum(axis=1) for each in (shared, own))
            return np.where(self._same, *sums)

        most_repeats = max(user.settings.harq.max_transmissions - 1, 1)
        delivered, slots = summed("delivered"), blocks * user.measured_rounds
        return {
            "bler": (summed("first_lost"), blocks),
            "ber": (summed("wrong"), blocks * user.format.tb_size),
            "residual_bler": (summed("never_delivered"), blocks),
            "repeats": (summed("transmissions") - blocks, blocks * most_repeats),
            "throughput_fraction": (delivered, slots),
            "undelivered": (slots - delivered, slots),
        }
