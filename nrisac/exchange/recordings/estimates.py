"""Runs the radar on measured channel estimates: alignment, clutter removal and detection."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nrisac.arrays import TINY, Array, cis, squared, to_db
from nrisac.errors import refuse
from nrisac.exchange.readers.binary import BYTES_A_VALUE
from nrisac.exchange.readers.channel_estimates import (
    MOST_VALUES,
    ChannelEstimates,
    read_channel_estimates,
)
from nrisac.exchange.recordings import outsiders
from nrisac.exchange.recordings.levels import noise_amplitude
from nrisac.exchange.recordings.modulation_lines import without_lines
from nrisac.exchange.recordings.processed import (
    DETECTION_COLUMNS,
    Processed,
    Spectrogram,
    detected,
    full_list_warning,
    table_of,
)
from nrisac.exchange.recordings.samples import fault
from nrisac.exchange.recordings.sounder import Sounder, settings_of
from nrisac.scene.view import ONE_ANTENNA
from nrisac.sensing import alignment
from nrisac.sensing.alignment import Aligned
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.fit.pursuit import pursue_strong
from nrisac.sensing.maps.beams import power_map
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.simulation.streams import Streams

SUFFIXES = ".npz", ".mat", ".h5", ".hdf5", ".hdf"
_SNAPSHOTS, _FEWEST_SNAPSHOTS = 256, 16
# A snapshot that the static paths leave so many times the median residual is some other channel's.
_OUTLIER = 10
# With less removed than this, the static paths are too weak to be a reference.
_LEAST_REMOVED_DB = 3
_HIGH_SIDELOBE, _FRAMES_A_DWELL, _STRONG_ECHOES = 0.7, 4, 6


@dataclass(frozen=True)
class Sounding:
    """How to read and cut channel estimates; the fields are the arguments of `process`."""

    names: Mapping[str, str] | None = None
    axes: Sequence[str] | str | None = None
    carrier_hz: float | None = None
    dwell_s: float | None = None
    align: bool = True


def process_estimates(
    path: Path, how: Sounding, overrides: Mapping[str, Any], on_progress: Callable[[int, int], None]
) -> Processed:
    estimates, settings = _read(path, how), settings_of(overrides)
    times_s = estimates.times_s
    dwells, step_s = _dwells(times_s, how.dwell_s)
    if not dwells:
        raise fault(
            path, f"a dwell needs {_FEWEST_SNAPSHOTS} snapshots in a row, and none has them"
        )
    findings, kept = _Findings(Sounder(estimates, settings, step_s), dwells), []
    static = None
    for number, snapshots in enumerate(dwells):
        measured = estimates.channel[snapshots]
        found = Aligned(measured, np.zeros(len(measured)), np.ones(len(measured)))
        if how.align:
            found, snapshots = _aligned(measured, snapshots, findings.sounder, static)
        if len(snapshots) >= _FEWEST_SNAPSHOTS:
            found = findings.add(number, found, times_s[snapshots], how.align)
            static = found.channel.mean(axis=0)
            kept.append((snapshots, found))
        on_progress(number + 1, len(dwells))
    if not kept:
        raise fault(path, "no dwell has enough snapshots that are alike")
    times_s = times_s[np.concatenate([snapshots for snapshots, _ in kept])]
    whole = Aligned(
        *map(np.concatenate, zip(*(vars(found).values() for _, found in kept), strict=True))
    )
    return findings.result(whole, times_s, how.align)


def _read(path: Path, how: Sounding) -> ChannelEstimates:
    axes = how.axes.replace(",", " ").split() if isinstance(how.axes, str) else how.axes
    try:
        with path.open("rb") as file:
            raw = file.read(min(path.stat().st_size, BYTES_A_VALUE * MOST_VALUES + 1))
        return read_channel_estimates(raw, how.names or {}, axes, how.carrier_hz)
    except OSError as error:
        raise fault(path, f"cannot read it ({error.strerror}); check the path") from None
    except ValueError as error:
        raise fault(path, str(error)) from None


def _dwells(times_s: Array, dwell_s: float | None) -> tuple[list[Array], float]:
    """Each dwell's snapshots, and their mean step. No dwell spans a pause of a quarter of one."""
    if dwell_s is not None and not 0 < dwell_s < math.inf:
        raise refuse("dwell_s", f"{dwell_s:g} is no duration; give a number above 0")
    if len(times_s) < _FEWEST_SNAPSHOTS:
        return [], 0
    steps_s = np.diff(times_s)
    step_s = float(np.minimum(steps_s, np.quantile(steps_s, 0.99)).mean())
    dwell_s, dwells = dwell_s or _SNAPSHOTS * step_s, []
    for run in np.split(np.arange(len(times_s)), np.flatnonzero(steps_s > dwell_s / 4) + 1):
        first_s, last_s = times_s[run[[0, -1]]]
        count = min(max(round((last_s - first_s) / dwell_s), 1), len(run))
        edges_s = np.linspace(first_s, last_s, count + 1)[1:-1]
        dwells += np.split(run, np.searchsorted(times_s[run], edges_s))
    dwells = [own for own in dwells if len(own) >= _FEWEST_SNAPSHOTS and np.ptp(times_s[own])]
    return dwells, float(np.median([np.diff(times_s[own]).mean() for own in dwells] or 0))


def _aligned(
    measured: Array, snapshots: Array, sounder: Sounder, static: Array | None
) -> tuple[Aligned, Array]:
    """With the numbers of the snapshots that are no outliers."""
    found = alignment.on_the_static_paths(measured, sounder.band, static)
    middle = np.average(found.channel, 0, squared(found.gains) + TINY)
    left = squared(found.channel - middle).sum(axis=(1, 2))
    kept = left <= _OUTLIER * np.quantile(left, 0.75) + 1e-12 * squared(middle).sum()
    return found[kept], snapshots[kept]


class _Findings:
    """Adds up the dwells' detections and maps."""

    def __init__(self, sounder: Sounder, dwells: list[Array]) -> None:
        self.sounder, self._count = sounder, len(dwells)
        times_s = sounder.estimates.times_s
        typical = sorted(dwells, key=lambda own: np.ptp(times_s[own]))[len(dwells) // 2]
        self._typical = replace(sounder.dwell(times_s[typical]), max_doppler=sounder.max_doppler)
        self._raster = self._typical.raster(4, 2)
        self._power = np.zeros((len(self._raster.dopplers), len(self._raster.delays)))
        self._tables: list[pd.DataFrame] = []
        self._energies, self._sidelobe, self._full_dwells = np.zeros(2), 0.0, 0
        self._outside = np.zeros((0, 3))

    def add(self, number: int, found: Aligned, times_s: Array, aligns: bool) -> Aligned:
        """Returns the alignment that the dwell ends with."""
        sounder, band = self.sounder, self.sounder.band
        model = sounder.model(sounder.dwell(times_s))
        origin = alignment.first_strong_delay(found.channel.mean(axis=0), band) if aligns else 0
        scales = cis(origin * band.cycles) / self._noise(found.channel, model)[:, None]
        scaled = replace(found, channel=found.channel * scales)
        widest = sounder.widest(model.dwell)
        scaled = alignment.with_the_movers(scaled, band, widest) if aligns else scaled
        found = replace(scaled, channel=scaled.channel / scales)
        moving = found.channel - found.channel.mean(axis=0)
        self._energies += squared(found.channel).sum(), squared(moving).sum()
        moving = moving * cis(origin * band.cycles) / self._noise(found.channel, model)[:, None]
        data, detector = band.even(moving).swapaxes(0, 1)[None], sounder.detector(model.dwell)
        pursue_strong(fits := Fits(data, widest), _STRONG_ECHOES, outsiders.LEAST_SNR)
        outside = outsiders.beyond_the_search(fits, model.dwell)
        data = data - outsiders.echoes_of(fits, outside)
        self._outside = outsiders.strongest_of(self._outside, outsiders.listed(fits, outside))
        self._power += power_map(data, model, self._raster).power[0, 0]
        rng = Streams(0, number, 1)("sensing/detector")
        echoes = detected(detector, sounder.observation(data, model, detector), rng)
        values = {
            "range_m": echoes.delay * sounder.units.metres,
            "velocity_mps": echoes.doppler * sounder.units.mps,
            "doppler_hz": echoes.doppler * sounder.spacing_hz,
        }
        when = {"dwell": np.array([number]), "time_s": times_s.mean(keepdims=True)}
        # Anything slower cannot be told from a drift of the static paths.
        resolved = np.abs(echoes.doppler) >= model.dwell.doppler_cell
        # A mover that changes its speed is fitted as several echoes in one cell.
        apart = model.cells_apart(echoes.places[:, :, None], echoes.places[:, None]).max(axis=3)
        resolved &= ~np.tril(apart < 1, -1).any(axis=2)
        self._tables.append(table_of(echoes, resolved, when, values))
        self._full_dwells += int(np.count_nonzero(echoes.unreported))
        self._sidelobe = max(self._sidelobe, model.dwell.sequence_sidelobe)
        return found

    def _noise(self, channel: Array, model: EchoModel) -> Array:
        """[P] each antenna's amplitude. That of noiseless estimates is their rounding error."""
        single = replace(model, view=ONE_ANTENNA, shared={})
        data = single.without_clutter(self.sounder.band.even(channel).swapaxes(0, 1)[:, None])
        return np.maximum(noise_amplitude(data, single), 1e-6 * np.sqrt(squared(channel).mean()))

    def result(self, whole: Aligned, times_s: Array, aligns: bool) -> Processed:
        sounder, estimates = self.sounder, self.sounder.estimates
        removed_db = float(to_db(self._energies[0] / (self._energies[1] + TINY**2)))
        lost = len(estimates.times_s) + estimates.left_out - len(times_s)
        clocks = {
            "time_s": times_s,
            "delay_s": whole.delays / (sounder.band.width * sounder.spacing_hz),
            "phase_deg": np.angle(whole.gains, deg=True),
            "gain_db": to_db(squared(whole.gains)),
        }
        table, lines_hz = without_lines(
            pd.concat(self._tables)[[*DETECTION_COLUMNS, "doppler_hz"]].reset_index(drop=True),
            len(self._tables),
            self._typical.doppler_cell * sounder.spacing_hz,
            sounder.units.metres,
        )
        return Processed(
            table,
            to_db(self._power / len(self._tables)),
            self._raster.delays * sounder.units.metres,
            self._raster.dopplers * sounder.units.mps,
            0.0,
            False,
            len(self._tables),
            self._count - len(self._tables),
            0,
            tuple(self._warnings(lost, removed_db, aligns, lines_hz)),
            pd.DataFrame(clocks) if aligns else None,
            clutter_removed_db=removed_db,
            spectrogram=self._spectrogram(whole.channel, times_s),
        )

    def _warnings(
        self, lost: int, removed_db: float, aligns: bool, lines_hz: list[float]
    ) -> list[str]:
        lines = full_list_warning(self._full_dwells, self.sounder.detector(self._typical))
        lines += outsiders.warning(self._outside, self.sounder.units)
        if lines_hz:
            lines.append(
                f"the channel is modulated at {', '.join(f'{each:.0f}' for each in lines_hz)} Hz, "
                "as by lamps or a fan; the detections at those Doppler shifts were left out"
            )
        if lost:
            lines.append(
                f"{lost} snapshot(s) were left out: they are zero or NaN, unlike their neighbours, "
                "or too few in a row for a dwell"
            )
        if removed_db < _LEAST_REMOVED_DB:
            lines.append(
                f"the static paths make up only {removed_db:.1f} dB of the channel, so "
                + (
                    "the alignment is noisy, or follows a mover; if the radios share a clock, turn "
                    "it off"
                    if aligns
                    else "the snapshots may each have their own phase; if so, let them be aligned"
                )
            )
        if self._sidelobe > _HIGH_SIDELOBE:
            lines.append(
                f"the gaps in time or frequency cause sidelobes of {to_db(self._sidelobe**2):.1f} "
                "dB, which may be taken for the echo; lower sensing.max_speed_mps or max_range_m"
            )
        return lines

    def _spectrogram(self, channel: Array, times_s: Array) -> Spectrogram:
        """Of overlapping dwells under a Hann window, each less its mean, over all delays."""
        spacing_hz, dwell = self.sounder.spacing_hz, self._typical
        length_s, dopplers_hz = (
            1 / (dwell.doppler_cell * spacing_hz),
            self._raster.dopplers * spacing_hz,
        )
        hop_s, flat = length_s / _FRAMES_A_DWELL, channel.reshape(len(channel), -1)
        hops = np.unique(np.rint((times_s - times_s[0]) / hop_s))
        centres_s = times_s[0] + hop_s * hops
        power = np.full((len(hops), len(dopplers_hz)), np.nan)
        for frame, centre_s in enumerate(centres_s):
            own = slice(*np.searchsorted(times_s, centre_s + np.array([-0.5, 0.5]) * length_s))
            since_s = times_s[own] - centre_s
            window = np.cos(np.pi * since_s / length_s) ** 2
            if window.sum() > _FEWEST_SNAPSHOTS / 4:
                moving = (flat[own] - np.average(flat[own], 0, window)).astype(np.complex64)
                filters = cis(-np.outer(dopplers_hz, since_s)) * window / np.linalg.norm(window)
                power[frame] = squared(filters.astype(np.complex64) @ moving).mean(axis=1)
        known = np.isfinite(power[:, 0])
        floor = np.median(power[known]) if known.any() else 1
        return Spectrogram(to_db(power[known] / (floor + TINY**2)), centres_s[known], dopplers_hz)
