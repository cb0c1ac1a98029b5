"""One trial's signals, sample by sample, for export and for looking at."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array, complex_noise
from nrisac.channel.impairments import adc_full_scale, quantise
from nrisac.sensing.maps import daft_map
from nrisac.setup.point import Setup
from nrisac.simulation.station import Station
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter
from nrisac.simulation.user_channel import draw_channel
from nrisac.waveform import ofdm


@dataclass(frozen=True)
class Capture:
    """Complex baseband streams with their prefixes, of the joint arm. Noise has unit variance.

    transmitted: [samples] from the base station; a data resource element has unit energy.
    uplink: user's name to what it sends, [samples].
    station: [antennas, samples] at the base station's receiver, if it has one.
    downlink: user's name to what it receives, [antennas, samples].
    post_processed: the paper's y-bar, [chirp symbols, M], if there is a chirp.
    daft_map: the paper's W, [M, Doppler bins].
    """

    setup: Setup
    transmitted: Array
    uplink: dict[str, Array]
    station: Array | None
    downlink: dict[str, Array]
    post_processed: Array | None
    daft_map: Array | None


def capture_trial(setup: Setup, noise: bool = True) -> Capture:
    numerology, sensing = setup.numerology, setup.sensing
    streams = Streams(setup.scenario.seed, 0, 1)
    transmitter = Transmitter(setup, streams)
    grid = transmitter.grid("joint")

    def noisy(samples: Array, name: str) -> Array:
        return (
            samples + complex_noise(streams(f"{name}/noise"), samples.shape) if noise else samples
        )

    uplink, downlink = {}, {}
    for user in setup.users:
        if user.uplink:
            uplink[user.name] = ofdm.modulate(transmitter.uplink_grid(user), numerology)[0]
        else:
            channel = draw_channel(setup, user, streams, transmitter.subcarriers)
            downlink[user.name] = noisy(np.sqrt(user.snr) * channel.samples(grid)[0], user.stream)
    station = post_processed = paper_map = None
    if sensing or uplink:
        station = noisy(Station(setup, streams, transmitter).noiseless_samples()[0], "station")
        if (adc := setup.scenario.impairments.adc) and station.any():
            full_scale = adc_full_scale(station[:, numerology.window_samples()], adc)
            station = quantise(station, full_scale[:, None], adc.bits)
        if sensing and sensing.signal.precoder:
            band = ofdm.from_windows(station[0, numerology.window_samples()], sensing.subcarriers)
            post_processed = sensing.signal.precoder.postprocess(sensing.band.select(band.values))
            paper_map = daft_map(post_processed, sensing.dwell)
    transmitted = ofdm.modulate(grid, numerology)[0]
    return Capture(setup, transmitted, uplink, station, downlink, post_processed, paper_map)
