"""Runs the radar's detector on every dwell of a recording."""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from nrisac.arrays import Array, to_db
from nrisac.errors import refuse
from nrisac.exchange.as_sent import sent_elements
from nrisac.exchange.calibration import calibrate
from nrisac.exchange.direct_path import find_start, read_dwells
from nrisac.exchange.sigmf_export import ALIGNED_FIELD
from nrisac.exchange.sigmf_reading import Recording
from nrisac.sensing import receiver
from nrisac.sensing.maps.beams import power_map
from nrisac.setup.point import Setup
from nrisac.setup.radar.radar import Sent
from nrisac.setup.radar.sensing import following
from nrisac.simulation.batching import sampled_chunk_size
from nrisac.simulation.radar.coordinates import LOCATION_COLUMNS, coordinates
from nrisac.simulation.streams import Streams

DETECTION_COLUMNS = ["dwell", "time_s", "range_m", "velocity_mps", "snr_db"]
# A detection this near to no delay and no Doppler, in cells, is the direct path.
_DIRECT_CELLS = 0.25


@dataclass(frozen=True, eq=False)
class Processed:
    """What `process` has found in a recording.

    Attributes:
        detections: The table of detections.csv. Its `snr_db` is that of the echo after integration.
            An array adds `azimuth_deg`, `elevation_deg`, `x_m`, `y_m` and `z_m`.
        map_db: The power over the noise, [V, D], averaged over the dwells. A direct path that gave
            the start is left out.
        velocities_mps: The map's velocities, [V].
        ranges_m: The map's ranges, [D].
        start_sample: Where the first dwell starts.
        start_found: Whether the direct path gave that start.
        dwells: The number of dwells that were processed.
        skipped_dwells: The number that had lost the direct path, and with it their timing.
        unused_samples: The number after the last whole dwell.

    Examples:
        >>> files = nrisac.export_iq(scenario, "iq")
        >>> list(nrisac.process("iq/station_rx.sigmf-meta").detections)
        ['dwell', 'time_s', 'range_m', 'velocity_mps', 'snr_db']
    """

    detections: pd.DataFrame
    map_db: Array = field(repr=False)
    ranges_m: Array = field(repr=False)
    velocities_mps: Array = field(repr=False)
    start_sample: float
    start_found: bool
    dwells: int
    skipped_dwells: int
    unused_samples: int


def process_recording(
    recording: Recording, setup: Setup, start: float | None, period: int | None
) -> Processed:
    """Dwells lie `period` samples apart, or back to back."""
    sensing = setup.sensing
    if sensing is None or (detector := sensing.detector) is None:
        raise refuse("sensing", "there is no sensing band to process; add one")
    sent = sent_elements(recording, setup, sensing)
    numerology, length = setup.numerology, setup.numerology.num_samples
    recording.require(numerology)
    if (ports := sensing.radar.ports) > 1 and recording.channels != ports:
        raise recording.fault(
            f"it has {recording.channels} channel(s) for the {ports} ports of the receiving "
            "array; record each port, or take the array out of the scenario"
        )
    if period is not None and period < length:
        raise refuse("period", f"{period} is shorter than a dwell; give at least {length} samples")
    if start is not None and not 0 <= start < math.inf:
        raise refuse("start", f"{start:g} is no sample of the recording; give 0 or more")
    # An export starts with its dwell, and need have no direct path.
    if start is None and recording.fields.get(ALIGNED_FIELD, "") == recording.fields.get(
        "core:sha512"
    ):
        start = 0.0
    found = start is None
    if start is None:
        start = (
            find_start(recording, numerology, sensing, sent, period)
            if recording.num_samples >= length
            else 0.0
        )
    first = math.floor(start + 0.01)
    count = (recording.num_samples - first - length) // (period or length) + 1
    if count < 1:
        raise recording.fault(
            f"it is truncated or too short: a dwell takes {length} samples, and from sample "
            f"{first} it has {max(recording.num_samples - first, 0)}"
        )
    starts = start + (period or length) * np.arange(count)
    # Nothing says how fast a recording's targets are, so the receiver always follows their ranges.
    radar = sensing.radar.with_dwells(
        migration=following(sensing.dwell, sensing.settings, numerology).migration
    )
    known = Sent(radar.by_beam(sent))
    expecting = replace(radar.expecting(known), false_alarm_rate=detector.settings.false_alarm_rate)
    raster, size = sensing.dwell.fine_cells, sampled_chunk_size(setup)
    total, tables = np.zeros((len(raster.dopplers), len(raster.delays))), []
    processed = 0
    for chunk, offset in enumerate(range(0, count, size)):
        numbers = np.arange(offset, min(offset + size, count))
        clean = calibrate(
            read_dwells(recording, numerology, sensing, starts[numbers]), known, radar
        )
        kept = clean.in_step | (not found)
        if not kept.any():
            continue
        band, numbers = clean.band[kept], numbers[kept]
        processed += len(numbers)
        dwells = radar.observe(band, expecting)
        shown = radar.observe(band - clean.direct[kept], expecting) if found else dwells
        maps = (
            power_map(shown.data, shown.model, raster, look=look).power.max(axis=1)
            for look in range(len(radar.looks))
        )
        total += functools.reduce(np.maximum, maps).sum(axis=0)
        rng = Streams(setup.scenario.seed, chunk, len(band))("sensing/detector")
        echoes = receiver.detect(detector.part, dwells, detector.settings, rng)
        echoes = receiver.completed(echoes, dwells).strongest(echoes.used.shape[1])
        cells = np.hypot(echoes.delay, echoes.doppler / sensing.dwell.doppler_cell)
        trial, place = np.nonzero(cells > _DIRECT_CELLS)
        snr_db = {"snr_db": to_db(echoes.snr * echoes.noise)}
        values = coordinates(echoes, sensing, radar.view.has_angles) | snr_db
        tables.append(
            pd.DataFrame(
                {
                    "dwell": numbers[trial],
                    "time_s": starts[numbers[trial]] / numerology.sample_rate_hz,
                }
                | {name: own[trial, place] for name, own in values.items()}
            )
        )
    if not processed:
        raise recording.fault(
            "no dwell has a steady direct path; give the first sample with --start"
        )
    return Processed(
        pd.concat(tables, ignore_index=True)[
            DETECTION_COLUMNS + list(LOCATION_COLUMNS if radar.view.has_angles else ())
        ],
        to_db(total / processed),
        raster.delays * sensing.units.metres,
        raster.dopplers * sensing.units.mps,
        float(start),
        found,
        processed,
        count - processed,
        recording.num_samples - math.floor(starts[-1] + 0.01) - length,
    )
