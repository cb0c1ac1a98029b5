"""Runs the radar's detector on every dwell of an IQ recording."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nrisac.arrays import TINY, Array, to_db
from nrisac.errors import refuse
from nrisac.exchange.recordings import cautions, outsiders
from nrisac.exchange.recordings.acquisition import Search
from nrisac.exchange.recordings.as_sent import sent_elements
from nrisac.exchange.recordings.channels import port_channels, port_gains
from nrisac.exchange.recordings.demodulation import Clock, Demodulator
from nrisac.exchange.recordings.first_dwell import First, from_a_start, from_the_direct_path
from nrisac.exchange.recordings.following import InStep, followed
from nrisac.exchange.recordings.levels import DIRECT_CELLS, levelled
from nrisac.exchange.recordings.locking import Lock
from nrisac.exchange.recordings.processed import (
    DETECTION_COLUMNS,
    Processed,
    detected,
    full_list_warning,
    table_of,
)
from nrisac.exchange.recordings.samples import Recording
from nrisac.exchange.sigmf_export import ALIGNED_FIELD
from nrisac.sensing.maps.beams import power_map
from nrisac.setup.point import Setup
from nrisac.setup.radar.sensing import Detecting, SensingSetup, following
from nrisac.simulation.batching import sampled_chunk_size
from nrisac.simulation.radar.coordinates import LOCATION_COLUMNS, coordinates
from nrisac.simulation.streams import Streams

MAX_OFFSET_PPM = 100.0
_MOST_PPM, _SAMPLES_AT_ONCE = 1000, 2**17


@dataclass(frozen=True)
class Capturing:
    """How the recording was made; the fields are the arguments of `process`."""

    start: float | None = None
    period: int | None = None
    channels: Sequence[int] | None = None
    reference: int | None = None
    calibration: ArrayLike | str | Path | None = None
    max_offset_ppm: float = MAX_OFFSET_PPM

    def check(self, length: int) -> None:
        if self.period is not None and self.period < length:
            message = f"{self.period} is shorter than a dwell; give at least {length} samples"
            raise refuse("period", message)
        if self.start is not None and not 0 <= self.start < math.inf:
            raise refuse("start", f"{self.start:g} is no sample of the recording; give 0 or more")
        if not 0 <= self.max_offset_ppm <= _MOST_PPM:
            raise refuse("max_offset_ppm", f"give 0 to {_MOST_PPM}")


def process_iq(
    recording: Recording, setup: Setup, how: Capturing, on_progress: Callable[[int, int], None]
) -> Processed:
    sensing, numerology = setup.sensing, setup.numerology
    if sensing is None or sensing.detector is None:
        raise refuse("sensing", "there is no sensing band to process; add one")
    how.check(numerology.num_samples)
    warnings: list[str] = []
    lock, period = _lock(recording, setup, sensing, how, warnings), how.period
    period, own = period or numerology.num_samples, lock.demodulator
    # An export starts with its dwell, and need have no direct path.
    exported = recording.fields.get(ALIGNED_FIELD, "") == recording.fields.get("core:sha512")
    start = 0.0 if exported and how.start is None else how.start
    length = round(numerology.num_samples * own.step)
    if (count := recording.num_samples - math.floor((start or 0) + 0.01)) < length:
        raise recording.fault(
            f"it is truncated or too short: a dwell takes {length} samples, and from sample "
            f"{start or 0:g} it has {max(count, 0)}"
        )
    first, search = None, _search(lock)
    if start is None:
        first = from_the_direct_path(lock, search, period * own.step, warnings)
    elif lock.tolerance and not exported:
        first = from_a_start(lock, search, start, warnings)
    windows = len(own.symbols) * max(own.window_length, numerology.fft_size) * len(lock.ports)
    size, slips = min(sampled_chunk_size(setup), max(_SAMPLES_AT_ONCE // windows, 1)), list[float]()
    if first:
        lock, batches = first.lock, followed(first, search, period, size, slips)
    else:
        lock = replace(lock, demodulator=replace(own, advance=0.0))
        batches = _as_they_lie(lock, start or 0.0, period, size)
    findings = _Findings(setup, sensing, sensing.detector, lock, first, start, how.calibration)
    for batch in batches:
        findings.add(batch)
        on_progress(round(batch.starts[-1]) + length, recording.num_samples)
    on_progress(recording.num_samples, recording.num_samples)
    found = findings.result(length)
    if not exported:
        warnings += cautions.of_the_radios(findings.clipped, findings.phase_noise / found.dwells)
        warnings += cautions.of_the_ports(lock, how.calibration is not None)
        warnings += cautions.of_the_result(found, lock, slips, period)
    warnings += outsiders.warning(findings.outside, sensing.units)
    warnings += full_list_warning(findings.full_dwells, sensing.detector)
    return replace(found, warnings=tuple(warnings))


def _lock(
    recording: Recording, setup: Setup, sensing: SensingSetup, how: Capturing, warnings: list[str]
) -> Lock:
    numerology, sent = setup.numerology, sent_elements(recording, setup, sensing)[0]
    demodulator = Demodulator(
        recording, numerology, sensing.band.symbols, sensing.subcarriers, numerology.shortest_cp / 4
    )
    demodulator.require_band()
    ports = port_channels(recording, sensing.radar.ports, how.channels, how.reference, warnings)
    # Nothing says how fast a recording's targets are, so the receiver always follows their ranges.
    migration = following(sensing.dwell, sensing.settings, numerology).migration
    radar = sensing.radar.with_dwells(migration=migration)
    return Lock(demodulator, radar, sent, ports, how.reference, 1e-6 * how.max_offset_ppm)


def _search(lock: Lock) -> Search:
    """On the reference, or on the port that starts out strongest."""
    channel, own = lock.reference, lock.demodulator
    if channel is None:
        powers = own.recording.read(0, _SAMPLES_AT_ONCE, lock.ports).var(axis=1)
        channel = lock.ports[int(powers.argmax())]
    return Search(own, lock.radar, lock.sent, channel, lock.tolerance)


def _as_they_lie(lock: Lock, start: float, period: int, size: int) -> Iterator[InStep]:
    """On the clock that the recording states, but for dwells that it says have lost samples."""
    own = lock.demodulator
    spare = own.recording.num_samples - math.floor(start + 0.01)
    spare -= round(own.numerology.num_samples * own.step)
    count = math.floor(spare / (period * own.step) + 1e-6) + 1
    for offset in range(0, count, size):
        numbers = np.arange(offset, min(offset + size, count))
        clock = Clock(
            start + period * own.step * numbers, own.step, np.full(len(numbers), own.tuning)
        )
        if (whole := own.holds(clock)).any():
            clock, unknown = clock[whole], np.full(whole.sum(), np.nan)
            parts = own.heard(clock, lock.ports).band()
            yield InStep(numbers[whole], parts, clock.starts, *[unknown] * 5)


class _Findings:
    """Adds up the dwells' detections, maps and clocks."""

    def __init__(
        self,
        setup: Setup,
        sensing: SensingSetup,
        detector: Detecting,
        lock: Lock,
        first: First | None,
        start: float | None,
        calibration: ArrayLike | str | Path | None,
    ) -> None:
        self._seed, self._sensing, self._detector = setup.scenario.seed, sensing, detector
        self._lock, self._locked, self._start = lock, first is not None, start
        self._gains = port_gains(calibration, len(lock.ports))
        # Ranges count from a start that is given, though the direct path arrives a little off it.
        self._direct_cells = 0.0
        if first and start is not None:
            late = float(lock.clock_of(first.locked.estimates).starts[0]) - start
            self._direct_cells = late / (lock.demodulator.step * lock.radar.samples_per_cell)
        self._expecting = replace(
            lock.receiver.expecting(lock.known), false_alarm_rate=detector.settings.false_alarm_rate
        )
        self._raster = sensing.dwell.fine_cells
        self._power = np.zeros((len(self._raster.dopplers), len(self._raster.delays)))
        self._direct_products = np.zeros((len(lock.ports),) * 2, complex)
        self._tables: list[pd.DataFrame] = []
        self._clocks: list[Array] = []
        self.full_dwells, self.clipped, self.phase_noise = 0, 0.0, 0.0
        self.outside = np.zeros((0, 3))

    def add(self, batch: InStep) -> None:
        lock, radar, sensing = self._lock, self._lock.receiver, self._sensing
        clean = levelled(
            batch.parts / self._gains[:, None, None, None], lock.known, radar, lock.model
        )
        band, self.outside = clean.band, outsiders.strongest_of(self.outside, clean.outside)
        if self._locked:
            band = (band - clean.direct) * radar.dwell.ramp(np.array(self._direct_cells))
            direct = clean.direct.reshape(*band.shape[:2], -1) * self._gains[:, None]
            self._direct_products += (direct @ direct.conj().mT).sum(axis=0)
        dwells = radar.observe(band, self._expecting)
        maps = (
            power_map(dwells.data, dwells.model, self._raster, look=look).power.max(axis=1)
            for look in range(len(radar.looks))
        )
        self._power += functools.reduce(np.maximum, maps).sum(axis=0)
        rng = Streams(self._seed, len(self._tables), len(band))("sensing/detector")
        echoes = detected(self._detector, dwells, rng)
        cells = np.hypot(
            echoes.delay - self._direct_cells, echoes.doppler / radar.dwell.doppler_cell
        )
        own = lock.demodulator
        times = {"dwell": batch.numbers, "time_s": batch.starts / own.recording.rate_hz}
        values = coordinates(echoes, sensing, radar.view.has_angles)
        self._tables.append(table_of(echoes, cells > DIRECT_CELLS, times, values))
        self.full_dwells += int(np.count_nonzero(echoes.unreported))
        self.clipped = max(self.clipped, cautions.clipped_share(lock, float(batch.starts[0])))
        element_snr = batch.direct_snr / lock.sent.size
        self.phase_noise += float(np.nansum(batch.phase_noise * element_snr))
        self._clocks.append(
            np.column_stack(
                [
                    batch.numbers,
                    batch.starts,
                    (batch.frequencies - own.tuning) * own.recording.rate_hz,
                    1e6 * (batch.steps / own.step - 1),
                    np.degrees(batch.phase_rms),
                    to_db(batch.direct_snr),
                ]
            )
        )

    def result(self, length: int) -> Processed:
        """For dwells of this `length` in the recording's samples."""
        own, sensing = self._lock.demodulator, self._sensing
        if not self._tables:
            raise own.recording.fault("samples were dropped in every dwell; record it again")
        names = "start_sample", "carrier_offset_hz", "clock_drift_ppm", "phase_drift_deg"
        clocks = pd.DataFrame(np.vstack(self._clocks), columns=["dwell", *names, "direct_snr_db"])
        clocks = clocks.astype({"dwell": int})
        located = LOCATION_COLUMNS if sensing.radar.view.has_angles else ()
        found = Processed(
            pd.concat(self._tables, ignore_index=True)[[*DETECTION_COLUMNS, *located]],
            to_db(self._power / len(clocks)),
            self._raster.delays * sensing.units.metres,
            self._raster.dopplers * sensing.units.mps,
            float(clocks.start_sample.iloc[0] if self._start is None else self._start),
            self._start is None,
            len(clocks),
            int(clocks.dwell.iloc[-1]) + 1 - len(clocks),
            max(
                own.recording.num_samples
                - math.floor(clocks.start_sample.iloc[-1] + 0.01)
                - length,
                0,
            ),
        )
        if not self._locked:
            return found
        gains = np.linalg.eigh(self._direct_products)[1][:, -1]
        measured = bool(self._lock.tolerance)
        return replace(
            found,
            synchronisation=clocks,
            carrier_offset_hz=float(clocks.carrier_offset_hz.mean()) if measured else None,
            clock_drift_ppm=float(clocks.clock_drift_ppm.mean()) if measured else None,
            port_gains=gains / (gains[0] + TINY) if len(gains) > 1 else None,
        )
