"""When a point has run enough, and at what confidence level its intervals then stand.

A rule that looks at the data after every chunk would stop on lucky streaks. This one looks at a
few trial counts fixed in advance and splits the 5 % among them: half for max_trials, half shared
by the earlier looks. By the union bound the intervals hold at whichever look ends the run.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from nrisac.scenario.schema import Stop
from nrisac.setup.point import RADAR_LINKS, weighs_alike
from nrisac.simulation.tally import Tally
from nrisac.statistics.verdict import Link, judge

ALPHA = 0.05
_FIRST_LOOK_TRIALS = 64
_GROWTH = 1.5


@dataclass(frozen=True)
class StoppingRule:
    stop: Stop
    chunk_size: int
    links: tuple[Link, ...]
    paired: bool  # with one arm there is no verdict
    snapshots: int = 1  # that the trials play in order

    @property
    def num_chunks(self) -> int:
        return math.ceil(self.stop.max_trials / self.chunk_size)

    def trials_in(self, chunk: int) -> int:
        return min(self.chunk_size, self.stop.max_trials - chunk * self.chunk_size)

    @cached_property
    def looks(self) -> list[int]:
        """Numbers of chunks after which the point may stop."""
        looks = []
        chunks = math.ceil(_FIRST_LOOK_TRIALS / self.chunk_size)
        while (self.stop.min_errors or self.stop.min_residual_errors) and chunks < self.num_chunks:
            if weighs_alike(chunks * self.chunk_size, self.snapshots):
                looks.append(chunks)
            chunks = math.ceil(chunks * _GROWTH)
        return [*looks, self.num_chunks]

    def alpha(self, trials: int) -> float:
        early = len(self.looks) - 1
        if not early:
            return ALPHA
        return ALPHA / 2 if trials >= self.stop.max_trials else ALPHA / 2 / early

    def ends_run(self, tally: Tally) -> bool:
        """Asked at the looks only."""
        if tally.trials >= self.stop.max_trials:
            return True
        for link in self.links:
            wanted = {link.metric: self.stop.min_errors}
            if link.stream not in RADAR_LINKS:
                wanted["residual_bler"] = self.stop.min_residual_errors
            for name, least in wanted.items():
                if least and tally.ratios[f"{link.stream}/joint/{name}"].x < least:
                    return False
        alpha = self.alpha(tally.trials)
        return not self.paired or all(judge(link, tally, alpha).settled for link in self.links)
