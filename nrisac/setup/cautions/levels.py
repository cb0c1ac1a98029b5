"""Where `sensing.snr_db` undoes what a sweep or a search does to the echo."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from nrisac.arrays import to_db
from nrisac.setup.point import Setup

_NOTICEABLE_DB = 0.1


def cancelled_by_snr(points: Iterable[tuple[Mapping[str, Any], Setup]]) -> Iterator[str]:
    """From each point's varied keys and its setup: the keys that would change the first echo."""
    gains_db: dict[tuple[str, str], list[float]] = {}
    for varied, setup in points:
        sensing = setup.sensing
        if not (sensing and sensing.settings.snr_db is not None and sensing.reference_gain):
            continue
        for key in varied:
            others = repr([value for other, value in varied.items() if other != key])
            level_db = to_db(sensing.reference_gain) + to_db(setup.budget_snr or 1)
            gains_db.setdefault((key, others), []).append(float(level_db))
    if varied_together := not any(len(levels) > 1 for levels in gains_db.values()):
        # Keys that are swept as pairs never change alone.
        levels = [own[0] for own in gains_db.values()]
        gains_db = (
            {(" with ".join(dict.fromkeys(key for key, _ in gains_db)), ""): levels}
            if levels
            else {}
        )
    spreads_db: dict[str, float] = {}
    for (key, _), levels in gains_db.items():
        spreads_db[key] = max(spreads_db.get(key, 0), float(np.ptp(levels)))
    for key, spread_db in spreads_db.items():
        if spread_db > _NOTICEABLE_DB and not (varied_together and "snr_db" in key):
            yield (
                f"{key} would change the first echo by {spread_db:.3g} dB, but sensing.snr_db "
                "holds its level; to see that effect, give a link_budget and no snr_db"
            )
