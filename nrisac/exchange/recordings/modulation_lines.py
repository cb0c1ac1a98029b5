"""Takes out the detections that a periodic change of the static paths causes.

Lamps on mains power, fans and a radio's own supply modulate the channel. That puts a line at a
Doppler shift and another at its opposite, in dwell after dwell. A mover has only one of the two.
"""

import numpy as np
import pandas as pd

from nrisac.arrays import Array

# Two detections mirror each other within these: Doppler cells, range cells and dB.
_DOPPLER_CELLS, _RANGE_CELLS, _LEVEL_DB = 0.25, 1.0, 4.0
# A line is mirrored in this share of the dwells, and in at least so many.
_LEAST_SHARE, _FEWEST_DWELLS = 0.2, 3
# A detection this much stronger than a line is a mover that crosses it.
_CROSSING_DB = 6.0


def without_lines(
    table: pd.DataFrame, dwells: int, cell_hz: float, cell_m: float
) -> tuple[pd.DataFrame, list[float]]:
    """The other detections, and the lines' frequencies in Hz."""
    pairs = table[table.doppler_hz > 0].merge(table[table.doppler_hz < 0], on="dwell")
    pairs = pairs[
        ((pairs.doppler_hz_x + pairs.doppler_hz_y).abs() < _DOPPLER_CELLS * cell_hz)
        & ((pairs.range_m_x - pairs.range_m_y).abs() < _RANGE_CELLS * cell_m)
        & ((pairs.snr_db_x - pairs.snr_db_y).abs() < _LEVEL_DB)
    ]
    lines_hz = []
    while len(pairs):
        frequencies_hz = np.sort(pairs.doppler_hz_x.to_numpy())
        line_hz = _densest(frequencies_hz, _DOPPLER_CELLS * cell_hz)
        own = (pairs.doppler_hz_x - line_hz).abs() <= _DOPPLER_CELLS * cell_hz
        if pairs.dwell[own].nunique() < max(_LEAST_SHARE * dwells, _FEWEST_DWELLS):
            break
        on_it = (table.doppler_hz.abs() - line_hz).abs() < 2 * _DOPPLER_CELLS * cell_hz
        table = table[~on_it | (table.snr_db > pairs.snr_db_x[own].median() + _CROSSING_DB)]
        pairs = pairs[~own]
        lines_hz.append(line_hz)
    return table.reset_index(drop=True), sorted(lines_hz)


def _densest(rising: Array, width: float) -> float:
    """The median of the most values that lie within this width."""
    ends = np.searchsorted(rising, rising + width, "right")
    first = int((ends - np.arange(len(rising))).argmax())
    return float(np.median(rising[first : ends[first]]))
