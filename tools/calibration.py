"""The sensing channel's coupling gains, beside the calibration of TR 38.901, Table 7.9.6.1-1."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.scene import test_target_channel as channel

DRAWS = 1500

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    print("| coupling gain at 10, 50 and 90 %, dB | reference | nrisac |\n| --- | --- | --- |")
    for name, reference, measure in (
        ("by way of the target, at the four best sites", channel.TARGET_DB, channel.target_db),
        (
            "of the background, for each reference point",
            channel.BACKGROUND_DB,
            channel.background_db,
        ),
    ):
        cells = (", ".join(f"{x:.1f}" for x in own) for own in (reference, measure(rng, DRAWS)))
        print(f"| {name} | {' | '.join(cells)} |")
