"""Sensing errors, in both arms."""

import numpy as np

from nrisac.arrays import Array, energy_per_trial, squared
from nrisac.sensing import estimators, receiver
from nrisac.setup.point import SENSING, Setup
from nrisac.setup.sensing import SensingSetup
from nrisac.simulation import sensing_scores as scores
from nrisac.simulation.disturbance import Residual, disturbance_tally
from nrisac.simulation.station import Station
from nrisac.simulation.streams import Streams
from nrisac.simulation.tally import ROUNDING_OVER_NOISE, Tally, link_tally
from nrisac.simulation.transmitter import Content, Transmitter
from nrisac.waveform.ofdm import Grid

CONTENT: dict[str, Content] = {"joint": "joint", "alone": "chirp"}


def own_elements(sensing: SensingSetup, grid: Grid) -> Array:
    """[B, L, M] the sensing band, at the station's first antenna."""
    values = sensing.band.select(grid.band(sensing.subcarriers))
    return values[:, 0] if values.ndim == 4 else values


def sensing_tally(
    point: Setup,
    sensing: SensingSetup,
    transmitter: Transmitter,
    station: Station,
    streams: Streams,
) -> Tally:
    """The band as received, through estimator and detector, against the truth."""
    noiseless = {arm: station.noiseless(point, CONTENT[arm]) for arm in point.arms}
    digitised = {arm: station.digitised(grid) for arm, grid in noiseless.items()}
    tally = _disturbance(point, sensing, transmitter, station, noiseless, digitised)
    received = {arm: own_elements(sensing, grid) for arm, grid in digitised.items()}
    if point.paired:
        gap = energy_per_trial(received["joint"] - received["alone"])
        same = gap < ROUNDING_OVER_NOISE * received["joint"][0].size
        received["joint"][same] = received["alone"][same]
    dwells = {arm: sensing.observe(values, transmitter.pilot) for arm, values in received.items()}
    truth, count = station.scene.truth, len(sensing.targets)
    if count:
        found = {
            arm: receiver.estimate(sensing.estimator, batches, count, streams("sensing/estimator"))
            for arm, batches in dwells.items()
        }
        tally += scores.estimates_tally(truth, found, sensing)
    if detector := sensing.detector:
        rate = detector.settings.false_alarm_rate
        detections = {
            arm: receiver.detect(detector.part, batches, rate, streams("sensing/detector"))
            for arm, batches in dwells.items()
        }
        tally += scores.detections_tally(truth, detections, sensing.dwell, detector.settings.window)
    if streams.chunk == 0:
        first = dwells["joint"][0]
        power, raster = estimators.search_map(first.data[:1], first.model, sensing.on_grid)
        tally += Tally(arrays=scores.snapshot(power[0], raster, truth))
    return tally


def _disturbance(
    point: Setup,
    sensing: SensingSetup,
    transmitter: Transmitter,
    station: Station,
    noiseless: dict[str, Grid],
    digitised: dict[str, Grid],
) -> Tally:
    """The leakage, and all that departs from ideal echoes and survives clutter removal."""
    dwell = sensing.dwell
    elements = dwell.num_subcarriers * (len(dwell.times) - dwell.remove_zero_doppler)
    undistorted = own_elements(sensing, station.undistorted(point) or noiseless[point.arms[-1]])
    levels = {}
    for arm, grid in noiseless.items():
        gain = transmitter.compression(CONTENT[arm], sensing.subcarriers)
        gain = gain if isinstance(gain, float) else sensing.band.select(gain)[:, 0]
        rest = own_elements(sensing, station.with_converter_error(grid, digitised[arm]))
        kept = sensing.observe(rest - gain * undistorted, transmitter.pilot)
        energy = np.concatenate([energy_per_trial(batch.data) for batch in kept])
        mean_gain = 1.0 if isinstance(gain, float) else squared(gain).mean(axis=(1, 2))
        levels[arm] = Residual(energy, mean_gain).over_noise(elements)
    own, leakage = np.zeros(1), None
    if point.paired and (wanted := station.wanted_echoes()):
        own = point.echo_snr * energy_per_trial(own_elements(sensing, wanted))
        joint, alone = (own_elements(sensing, noiseless[arm]) for arm in point.arms)
        leakage = energy_per_trial(joint - alone), own
    # The echoes have passed the amplifier, whose gain (the last arm's) is already in the levels.
    snr = own / undistorted[0].size / mean_gain
    return link_tally(SENSING, {}, [], leakage) + disturbance_tally(SENSING, levels, snr)
