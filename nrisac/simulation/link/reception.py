"""One user's receiver in both arms, from its first transmission to its last."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from nrisac.arrays import Array, energy_per_trial
from nrisac.channel.inter_carrier import TrueChannel
from nrisac.setup.link.users import UserSetup
from nrisac.simulation.tally import ROUNDING_OVER_NOISE, Outcomes, Tally, link_tally
from nrisac.simulation.transmitter import Transmitter
from nrisac.waveform.ofdm import Grid

# Soft bits held at once, over the points that share a chunk.
_MOST_SOFT_BITS = 2**26

Level = TypeVar("Level")


@dataclass(frozen=True)
class Heard:
    """Each arm's grid, and under perfect CSI its true channel."""

    received: dict[str, Grid]
    truth: dict[str, TrueChannel]


def energy_on_band(
    user: UserSetup, active: Array, subcarriers: range, grid: Grid, less: Grid | None = None
) -> Array:
    """[B] in the slots that are `active` [B, slots of the trial]."""
    values = user.band.select(grid.band(subcarriers) - (less.band(subcarriers) if less else 0))
    if user.band.load < 1:
        slots = np.array(user.band.symbols) // user.band.symbols_per_slot
        values = values * active[:, None, slots, None]
    return energy_per_trial(values)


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

        self._user, self._active = user, transmitter.active[user.stream]
        self._receive: Callable[..., None] = receive
        kind = HarqProcesses if user.retransmits else Decoding
        self._arms, self._same = arms, np.ones(1, bool)
        self._decodings = {
            arms[-1]: {
                name: kind(transmitter.links[name], transmitter.sent[name])
                for name in user.named_groups
            }
        }

    @property
    def finished(self) -> bool:
        return all(each.finished for own in self._decodings.values() for each in own.values())

    def hear(self, transmitter: Transmitter, heard: Heard) -> None:
        """One round."""
        user, observed = self._user, transmitter.links[self._user.stream].observed
        if "alone" in self._arms:
            grids = map(heard.received.__getitem__, self._arms)
            gap = energy_on_band(user, self._active, observed, *grids)
            limit = ROUNDING_OVER_NOISE * len(observed) * len(user.band.symbols)
            self._same = self._same & (gap < limit)
            if not (self._same.all() or "joint" in self._decodings):
                alone = self._decodings["alone"]
                self._decodings["joint"] = {name: each.copy() for name, each in alone.items()}
        for arm, decodings in self._decodings.items():
            for name, decoding in decodings.items():
                if not decoding.finished:
                    link, sent = transmitter.links[name], transmitter.sent[name]
                    decoding.begin_round(sent)
                    self._receive(link, heard.received[arm], sent, heard.truth.get(arm), decoding)
                    decoding.end_round()

    def tally(self, leakage: tuple[Array, Array] | None) -> Tally:
        user, arms = self._user, {arm: self._outcomes(arm) for arm in self._arms}
        compared = [*user.error_rates, "undelivered"] if user.retransmits else user.error_rates
        return link_tally(user.stream, arms, compared, leakage)

    def _outcomes(self, arm: str) -> Outcomes:
        user, shared = self._user, self._decodings[self._arms[-1]]
        decodings, groups = self._decodings.get(arm, shared), user.named_groups
        # Throughput counts each block by its size.
        sizes = np.array([own.format.tb_size for own in groups.values()]) / user.format.tb_size
        coded_bits = np.array([own.format.coded_bits for own in groups.values()])
        counts = np.array([self._active[:, own.band.slots].sum(axis=1) for own in groups.values()])

        def by_group(quantity: str) -> Array:
            sums = (
                [
                    getattr(own[name], quantity).reshape(len(self._active), -1).sum(axis=1)
                    for name in groups
                ]
                for own in (shared, decodings)
            )
            return np.where(self._same, *sums)

        blocks, most_repeats = counts.sum(axis=0), max(user.settings.harq.max_transmissions - 1, 1)
        delivered, slots = sizes @ by_group("delivered"), sizes @ counts * user.measured_rounds
        return {
            "bler": (by_group("first_lost").sum(axis=0), blocks),
            "ber": (by_group("wrong").sum(axis=0), sizes @ counts * user.format.tb_size),
            "uncoded_ber": (by_group("wrong_uncoded").sum(axis=0), coded_bits @ counts),
            "residual_bler": (by_group("never_delivered").sum(axis=0), blocks),
            "repeats": (by_group("transmissions").sum(axis=0) - blocks, blocks * most_repeats),
            "throughput_fraction": (np.minimum(delivered, slots), slots),
            "undelivered": (np.maximum(slots - delivered, 0), slots),
            "has_block": (blocks > 0, 1),
        }
