"""Sensing errors, in both arms."""

import numpy as np

from nrisac.arrays import Array, energy_per_trial, squared
from nrisac.sensing import estimators, receiver
from nrisac.sensing.observation import Observation
from nrisac.setup.point import SENSING, Setup
from nrisac.setup.radar.radar import Radar
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.simulation.disturbance import Residual, disturbance_tally
from nrisac.simulation.radar import scores
from nrisac.simulation.radar.station import Station
from nrisac.simulation.streams import Streams
from nrisac.simulation.tally import ROUNDING_OVER_NOISE, Tally, link_tally
from nrisac.simulation.transmitter import Content, Transmitter
from nrisac.waveform.ofdm import Grid

CONTENT: dict[str, Content] = {"joint": "joint", "alone": "chirp"}
_SILENT = 1e-6


def observe(
    sensing: SensingSetup, radar: Radar, transmitter: Transmitter, arm: str, received: Array
) -> Observation:
    """The radar's elements, beside what it knows to have been sent."""
    if not sensing.knows_downlink:
        return radar.observe(received, transmitter.pilot)
    grid = transmitter.grid(CONTENT[arm])
    downlink = Grid(grid.values / np.float32(np.sqrt(radar.energy)), grid.subcarriers)
    if radar is sensing.radar and sensing.dedicated and not transmitter.distorts:
        return radar.observe(received, transmitter.pilot, downlink)
    sent = radar.elements(downlink)
    if transmitter.distorts and not radar.dwell.follows_doppler:
        # The classic receiver divides, so it must leave out what holds nothing but distortion.
        sent = sent * (np.abs(radar.elements(transmitter.linear_grid(CONTENT[arm]))) > _SILENT)
    return radar.observe(
        received, sent if radar.observed is None else sent * radar.observed, downlink
    )


def sensing_tally(
    point: Setup,
    sensing: SensingSetup,
    transmitter: Transmitter,
    station: Station,
    streams: Streams,
) -> Tally:
    """The band as received, through detector and estimator, against the truth."""
    noiseless = {arm: station.noiseless(point, CONTENT[arm]) for arm in point.arms}
    digitised = {arm: station.digitised(grid) for arm, grid in noiseless.items()}
    tally = _disturbance(point, sensing, transmitter, station, noiseless, digitised)
    radars = {arm: sensing.radar_of(arm) for arm in point.arms}
    received = {arm: radars[arm].elements(grid) for arm, grid in digitised.items()}
    if point.paired and sensing.joint_radar is sensing.radar:
        gap = energy_per_trial(received["joint"] - received["alone"])
        same = gap < ROUNDING_OVER_NOISE * received["joint"][0].size
        received["joint"][same] = received["alone"][same]
    dwells = {arm: observe(sensing, radars[arm], transmitter, arm, received[arm]) for arm in radars}
    truth, count = station.scene.truth, len(sensing.targets)
    if detector := sensing.detector:
        rate = detector.settings.false_alarm_rate
        detections = {
            arm: receiver.detect(
                detector.part, dwell, rate / radars[arm].finer, streams("sensing/detector")
            )
            for arm, dwell in dwells.items()
        }
        tally += scores.detections_tally(truth, detections, sensing)
    if count:
        found = {
            arm: receiver.estimate(sensing.estimator, dwell, count, streams("sensing/estimator"))
            for arm, dwell in dwells.items()
        }
        found = {arm: scores.in_band_cells(each, sensing, arm) for arm, each in found.items()}
        tally += scores.estimates_tally(truth, found, sensing)
    if streams.chunk == 0:
        first = dwells["joint"] if dwells["joint"].shared else dwells["joint"].single(0)
        power, raster = estimators.search_map(first, sensing.on_grid)
        cell = sensing.joint_radar.units.metres / sensing.units.metres
        tally += Tally(arrays=scores.snapshot(power[0], raster, truth, cell))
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
    dwell, radar = sensing.dwell, sensing.radar
    elements = dwell.num_subcarriers * (len(dwell.times) - dwell.remove_zero_doppler)
    ideal = station.undistorted(point)
    undistorted = radar.elements(ideal or noiseless[point.arms[-1]])
    levels = {}
    for arm, grid in noiseless.items():
        gain = transmitter.compression(CONTENT[arm], sensing.subcarriers)
        gain = gain if isinstance(gain, float) else sensing.band.select(gain)[:, 0]
        rest = station.with_converter_error(grid, digitised[arm])
        if sensing.knows_downlink and dwell.follows_doppler:
            left = radar.elements(rest) - radar.elements(station.rebuilt(point, CONTENT[arm]))
        elif ideal is None and rest is noiseless[point.arms[-1]]:
            left = None
        else:
            left = radar.elements(rest) - gain * undistorted
        energy = np.zeros(len(grid.values))
        if left is not None:
            energy = energy_per_trial(observe(sensing, radar, transmitter, arm, left).data)
        mean_gain = 1.0 if isinstance(gain, float) else squared(gain).mean(axis=(1, 2))
        levels[arm] = Residual(energy, mean_gain).over_noise(elements)
    own, leakage = np.zeros(1), None
    if point.paired and (wanted := station.wanted_echoes()):
        own = point.echo_snr * energy_per_trial(radar.elements(wanted))
        joint, alone = (radar.elements(noiseless[arm]) for arm in point.arms)
        leakage = energy_per_trial(joint - alone), own
    # The echoes have passed the amplifier, whose gain (the last arm's) is already in the levels.
    snr = own / undistorted[0].size / mean_gain
    return link_tally(SENSING, {}, [], leakage) + disturbance_tally(SENSING, levels, snr)
