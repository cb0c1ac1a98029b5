"""The radar for a channel sounder's snapshots, whose times and frequencies may be uneven."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nrisac.arrays import SPEED_OF_LIGHT_MPS, Array, cis
from nrisac.errors import refuse
from nrisac.exchange.readers.channel_estimates import ChannelEstimates
from nrisac.plugins.registry import DETECTOR
from nrisac.scenario.schema import Scenario
from nrisac.scenario.sensing_keys import Detection, Sensing
from nrisac.scene.site import Site
from nrisac.scene.view import View, separate_antennas
from nrisac.sensing.alignment import Subcarriers
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.locating import Locator
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.sensing.observation import Observation, Units
from nrisac.setup.inputs import Inputs
from nrisac.setup.radar.sensing import DEFAULT_ALARMS, Detecting
from nrisac.setup.resolver import Resolver
from nrisac.waveform.signal import SensingBand

_KEYS = "sensing.max_range_m", "sensing.max_speed_mps", "sensing.detection", "sensing.options"
# Radios add the most noise at the delays of the static paths, so it is estimated along Doppler.
_DETECTION = {"training_cells": 0, "guard_cells": 0, "doppler_guard_cells": 2}
_TRAINING_CELLS = 16
# The default gate, as shares of the unambiguous range and speed.
_RANGE_SHARE, _SPEED_SHARE = 0.25, 0.9
# In radians, what moving the frequencies to an even band may cost an echo at the gate's end.
_PHASE_ERROR, _WIDEST_BAND = 0.01, 2**14


def settings_of(overrides: Mapping[str, Any]) -> Sensing:
    for key in overrides:
        if not key.startswith(_KEYS):
            raise refuse(key, f"channel estimates have no such key; set one of {', '.join(_KEYS)}")
    carrier = {"frequency_hz": 1e9, "subcarrier_spacing_hz": 30e3, "num_prb": 1}
    sensing = {"num_prb": 1, "snr_db": 0, "detection": {}}
    fields: dict[str, Any] = {"carrier": carrier, "sensing": sensing}
    settings = Scenario(**fields).with_values(overrides).sensing
    assert settings
    return settings


@dataclass(frozen=True, eq=False)
class Sounder:
    """Its gate is that of `settings`. A dwell has snapshots about `step_s` apart."""

    estimates: ChannelEstimates
    settings: Sensing
    step_s: float

    @cached_property
    def _max_delay_s(self) -> float:
        longest_s = 1 / float(np.median(np.diff(self.estimates.frequencies_hz)))
        if not self.settings.max_range_m:
            return _RANGE_SHARE * longest_s
        if (
            asked_s := 2 * self.settings.max_range_m / SPEED_OF_LIGHT_MPS
        ) > _SPEED_SHARE * longest_s:
            most_m = math.floor(_SPEED_SHARE * longest_s * SPEED_OF_LIGHT_MPS / 2)
            message = f"ranges repeat at this spacing of the frequencies; give at most {most_m}"
            raise refuse("sensing.max_range_m", message)
        return asked_s

    @cached_property
    def spacing_hz(self) -> float:
        """That of the coarsest even band which has all the frequencies, or nearly."""
        offsets_hz = self.estimates.frequencies_hz - self.estimates.frequencies_hz[0]
        span_hz = offsets_hz[-1]
        for steps in range(max(round(span_hz / np.diff(offsets_hz).min()), 1), _WIDEST_BAND):
            places = offsets_hz * steps / span_hz
            error_hz = np.sqrt(np.square(places - np.rint(places)).mean()) * span_hz / steps
            if 2 * np.pi * error_hz * self._max_delay_s < _PHASE_ERROR:
                return float(span_hz / steps)
        raise refuse(
            "sensing.max_range_m", "the frequencies are too uneven for this range; give a lower one"
        )

    @cached_property
    def band(self) -> Subcarriers:
        frequencies_hz = self.estimates.frequencies_hz
        places = (frequencies_hz - frequencies_hz[0]) / self.spacing_hz
        width = round(places[-1]) + 1
        period = width / float(np.median(np.diff(places)))
        return Subcarriers(
            (places - places[-1] / 2) / width, np.rint(places).astype(int), width, period
        )

    @property
    def units(self) -> Units:
        return Units(
            SPEED_OF_LIGHT_MPS / (2 * self.band.width * self.spacing_hz),
            SPEED_OF_LIGHT_MPS * self.spacing_hz / (2 * self.estimates.carrier_hz),
        )

    @property
    def max_doppler(self) -> float:
        """In spacings."""
        span = _SPEED_SHARE / (2 * self.step_s * self.spacing_hz)
        if (asked := self.settings.max_speed_mps or 0) > span * self.units.mps:
            message = (
                f"speeds repeat at this rate of snapshots; give at most {span * self.units.mps:.3g}"
            )
            raise refuse("sensing.max_speed_mps", message)
        return asked / self.units.mps or span

    @cached_property
    def view(self) -> View:
        return separate_antennas(self.estimates.channel.shape[1])

    def dwell(self, times_s: Array) -> Dwell:
        band, times = self.band, (times_s - times_s[0]) * self.spacing_hz
        period = times[-1] / (len(times) - 1)
        dwell = Dwell(
            band.width,
            band.width,
            times,
            period,
            len(times),
            False,
            self._max_delay_s * self.spacing_hz * band.width,
            min(self.max_doppler, _SPEED_SHARE / (2 * period)),
            remove_zero_doppler=True,
            migration=self.spacing_hz / self.estimates.carrier_hz,
            centre=float(self.estimates.frequencies_hz[[0, -1]].mean()) / self.spacing_hz,
        )
        sidelobes = (
            _highest_sidelobe(band.cycles, dwell.max_delay),
            _highest_sidelobe(
                times * dwell.doppler_cell, 2 * dwell.max_doppler / dwell.doppler_cell
            ),
        )
        return replace(dwell, sequence_sidelobe=max(sidelobes))

    def model(self, dwell: Dwell) -> EchoModel:
        share = len(self.band.bins) / self.band.width
        sent = self.band.even(np.full((1, 1, len(self.band.bins)), share**-0.5, complex))
        return replace(EchoModel.of(dwell, sent), view=self.view, measured_share=share)

    def widest(self, dwell: Dwell) -> EchoModel:
        """Over all that is unambiguous."""
        delay = max(dwell.max_delay, _SPEED_SHARE * self.band.period)
        return self.model(replace(dwell, max_delay=delay, max_doppler=dwell.slow_time_span))

    def detector(self, dwell: Dwell) -> Detecting:
        """With the defaults for this dwell, where the user has set nothing."""
        given = self.settings.detection or Detection()
        room = (dwell.num_bins - 2) // 2 - _DETECTION["doppler_guard_cells"]
        defaults: dict[str, Any] = _DETECTION | {
            "doppler_training_cells": min(_TRAINING_CELLS, room),
            "false_alarm_rate": min(given.false_alarm_rate, DEFAULT_ALARMS / dwell.cells.size),
        }
        unset = {key: value for key, value in defaults.items() if key not in given.model_fields_set}
        settings = given.model_copy(update=unset)
        known = {"detection": settings, "on_grid": False}
        part = self._resolver.part(
            DETECTOR, settings.method, settings, "sensing", self.settings.options, **known
        )
        return Detecting(settings, part)

    @cached_property
    def _resolver(self) -> Resolver:
        return Resolver(Inputs())

    def observation(self, data: Array, model: EchoModel, detector: Detecting) -> Observation:
        """From a dwell [1, antennas, L, M] with unit noise and no static paths."""
        dwell, stream, width = model.dwell, model.streams[0], self.band.width
        frequencies_hz = self.estimates.frequencies_hz[0] + self.spacing_hz * np.arange(width)
        count, times_s = len(dwell.times), dwell.times / self.spacing_hz
        resources = SensingBand(
            width, count, self.spacing_hz, frequencies_hz, times_s, np.arange(count), 0,
            dwell.max_delay,
        )  # fmt: skip
        panel, origin_m = self.view.panel, np.zeros(3)
        site = Site(
            self.estimates.carrier_hz, panel, origin_m, np.ones((1, 1)), panel, origin_m, False
        )
        cfar = Cfar(detector.settings, dwell, stream.power[0, 0], np.ones(count), self.view)
        return Observation(
            self.estimates.carrier_hz,
            resources,
            self.units,
            model,
            dwell,
            Locator(site, self.view, self.units.metres),
            data,
            stream.sent[:, None],
            cfars=(cfar,) if detector.part.trait("cfar") else (),
            false_alarm_rate=detector.settings.false_alarm_rate,
        )


def _highest_sidelobe(cycles: Array, reach_cells: float) -> float:
    """Its amplitude, up to that far from the peak, for samples with these cycles a cell."""
    cells = np.arange(1, min(reach_cells, 1024), 0.25)
    return float(np.abs(cis(np.outer(cells, cycles), np.complex64).mean(axis=1)).max(initial=0))
