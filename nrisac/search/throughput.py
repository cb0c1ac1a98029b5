"""How much an allocation can deliver at best, given what the planner's runs have shown."""

import math
from dataclasses import dataclass

from nrisac.arrays import to_db
from nrisac.campaign.results import Results
from nrisac.comms.mcs import MCS_TABLES
from nrisac.scenario.schema import Requirements
from nrisac.search.requirements import bler_limit
from nrisac.setup.link.users import UserSetup, scheduled_bps, slot_groups
from nrisac.setup.point import Setup

# A BLER seen alone is taken to hold for a link with up to this much more SNR to spare,
_WORTH_RETRYING_DB = 0.2
# less what a lower MCS may gain beyond Shannon's curve, and diversity from each doubled width.
_LOWER_MCS_DB, _DOUBLED_WIDTH_DB = 1.0, 1.5


@dataclass(frozen=True)
class _Seen:
    mcs: int
    spare_db: float
    width: int
    least_bler: float


def _spare_db(user: UserSetup, mcs: int) -> float:
    """The SNR over Shannon's limit for an MCS."""
    order, rate = MCS_TABLES[user.settings.mcs_table][mcs]
    per_layer = user.snr * user.settings.num_rx_antennas / user.settings.num_layers
    return float(to_db(per_layer / (2 ** float(order * rate) - 1)))


def _scheduled_bps(setup: Setup, user: UserSetup, mcs: int) -> float:
    settings = user.settings.model_copy(update={"mcs": mcs})
    return scheduled_bps(slot_groups(settings, user.band), setup.numerology)


class Outlook:
    """Leakage only adds errors, so a user's BLER alone bounds it in every similar allocation."""

    def __init__(self, wanted: Requirements) -> None:
        self._wanted = wanted
        self._seen: dict[str, list[_Seen]] = {}

    def learn(self, results: Results) -> None:
        setup = results.points[0].setup
        for user in setup.users:
            least = float(results.select(user.name, "bler", setup.arms[-1]).ci_low[0])
            mcs = user.settings.mcs
            seen = _Seen(mcs, _spare_db(user, mcs), len(user.band.prbs), least)
            self._seen.setdefault(user.name, []).append(seen)

    def best_rates(self, setup: Setup, user: UserSetup) -> dict[int, float]:
        """For each MCS that may still meet the user's requirements, the most it can deliver."""
        settings, rates = user.settings, {}
        choices = [settings.mcs]
        if self._wanted.choose_mcs:
            table = range(len(MCS_TABLES[settings.mcs_table]))
            choices = [mcs for mcs in table if not mcs or _spare_db(user, mcs) > 0]
        for mcs in choices:
            bler, peak = self._least_bler(user, mcs), _scheduled_bps(setup, user, mcs)
            if bler <= bler_limit(self._wanted, user.name) and peak >= (
                settings.rate_demand_bps or 0
            ):
                rates[mcs] = peak * (1 - bler / (1 + user.retransmits))
        return rates

    def _least_bler(self, user: UserSetup, mcs: int) -> float:
        spare_db, least = _spare_db(user, mcs), 0.0
        for seen in self._seen.get(user.name, ()):
            doublings = max(math.log2(len(user.band.prbs) / seen.width), 0)
            gain_db = _DOUBLED_WIDTH_DB * doublings + _LOWER_MCS_DB * (mcs < seen.mcs)
            if spare_db + gain_db < seen.spare_db + _WORTH_RETRYING_DB:
                least = max(least, seen.least_bler)
        return least
