"""How well one trial's tracks follow the targets, by Stone Soup's GOSPA and its assignment.

    GOSPA^2 = sum over assigned pairs of distance^2 + (missed + false) cut-off^2 / 2

(Rahmathullah, Garcia-Fernandez and Svensson, 2017, with p = 2 and alpha = 2.)
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from nrisac.arrays import Array
from nrisac.sensing.matching import UNMATCHED
from nrisac.tracking.measurements import POSITION
from nrisac.tracking.tracker import Tracks


@dataclass(frozen=True, eq=False)
class Following:
    """In D dwells, of K targets.

    gospa_m: [D]. assigned: [D, K] each target's track, or UNMATCHED.
    errors: [D, K, 6] that track's state less the target's, or NaN.
    """

    tracks: Sequence[Tracks]
    gospa_m: Array
    assigned: Array
    errors: Array

    @classmethod
    def of(cls, tracks: Sequence[Tracks], truth: Array, cut_off_m: float) -> "Following":
        """`truth` has the targets' states, [D, K, 6]."""
        from stonesoup.metricgenerator.ospametric import GOSPAMetric  # an extra
        from stonesoup.types.state import State

        gospa, time = GOSPAMetric(p=2, c=cut_off_m), datetime(2000, 1, 1)
        assigned = np.full(truth.shape[:2], UNMATCHED)
        found = cls(tracks, np.zeros(len(truth)), assigned, np.full(truth.shape, np.nan))
        for dwell, (own, targets) in enumerate(zip(tracks, truth, strict=True)):
            points = [[State(x[POSITION], time) for x in each] for each in (own.values(), targets)]
            if not any(points):
                continue
            metric, columns = gospa.compute_gospa_metric(*points)
            found.gospa_m[dwell] = metric.value["distance"]
            for target, column in enumerate(columns):
                if column >= 0:
                    assigned[dwell, target] = number = list(own)[column]
                    found.errors[dwell, target] = own[number] - targets[target]
        return found

    @property
    def held(self) -> Array:
        """[D, K] whether a target has a track."""
        return np.asarray(self.assigned != UNMATCHED)

    @property
    def breaks(self) -> int:
        """How often a target loses the track that it had in the dwell before."""
        return int((self.held[:-1] & (self.assigned[1:] != self.assigned[:-1])).sum())

    @property
    def false_tracks(self) -> int:
        """Those that follow no target in most of their dwells."""
        lives = Counter(number for own in self.tracks for number in own)
        return sum(
            2 * int((self.assigned == number).sum()) < life for number, life in lives.items()
        )

    @property
    def unassigned(self) -> Array:
        """[D] the tracks that follow no target."""
        return np.asarray(np.array([len(own) for own in self.tracks]) - self.held.sum(axis=1))
