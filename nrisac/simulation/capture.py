"""One trial's signals, sample by sample, for export and for looking at."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array, complex_noise, of_trials
from nrisac.channel.impairments import (
    RECEIVER_SMOOTHNESS,
    adc_full_scale,
    quantise,
    rapp,
    saturated,
)
from nrisac.errors import refuse
from nrisac.grid.numerology import MAX_GRID_SIZE, Numerology
from nrisac.sensing.maps.paper import daft_map
from nrisac.setup.point import Setup
from nrisac.simulation.batching import sampled_chunk_size
from nrisac.simulation.link.trials import downlink_noise
from nrisac.simulation.link.user_channel import draw_channel
from nrisac.simulation.network.air import Air
from nrisac.simulation.radar.scene import Truth
from nrisac.simulation.radar.station import Station
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid


@dataclass(frozen=True)
class Capture:
    """One trial's complex baseband samples with their cyclic prefixes, from `capture`.

    Everyone sends. Noise has unit variance, and a data resource element has unit energy.

    Attributes:
        transmitted: What the base station sends, [samples], or [ports, samples] with two layers
            or an array.
        uplink: What each uplink user sends, by name and in the same shape.
        station: What the base station receives, [antennas or ports, samples], if it listens. With
            a second receiver it is what that one has, once it is synchronised.
        downlink: What each downlink user receives, by name, [antennas, samples].
        post_processed: The chirp's symbols in the DAFT domain, [symbols, M]; the paper's y-bar.
            They are those of the first port.
        daft_map: Their DFT over the symbols, [M, Doppler bins]; the paper's W.
        trial: The number of the trial.
        truth: Its targets, as in a Batch.
        sent: The sensing band's resource elements, [symbols, M].

    Examples:
        >>> nrisac.capture(scenario).downlink["car"].shape
        (1, 7680)
    """

    setup: Setup
    transmitted: Array
    uplink: dict[str, Array]
    station: Array | None
    downlink: dict[str, Array]
    post_processed: Array | None
    daft_map: Array | None
    trial: int = 0
    truth: Truth | None = None
    sent: Array | None = None


def _saturated(samples: Array, numerology: Numerology, energy: float) -> Array:
    """[R, num_samples] with the windows as a run has them, and the prefixes at the N-point rate."""
    windows, size = numerology.window_samples(), numerology.fft_size
    limited = rapp(samples, energy / size, RECEIVER_SMOOTHNESS)
    grid = saturated(ofdm.from_windows(samples[:, windows], numerology.all_bins), size, energy)
    limited[:, windows] = ofdm.to_windows(grid, size)
    return limited


def capture_trial(setup: Setup, noise: bool = True, trial: int = 0) -> Capture:
    """Its whole chunk is drawn, so it is the trial of that number in a run or a data set."""
    numerology, sensing = setup.numerology, setup.sensing
    size = sampled_chunk_size(setup)
    if (
        size
        * numerology.num_symbols
        * numerology.fft_size
        * (sensing.radar.ports if sensing else 1)
        > MAX_GRID_SIZE
    ):
        message = "this sparse dwell is too long to capture with all its idle samples; shorten it"
        raise refuse("carrier.num_symbols", message)
    chunk, index = divmod(trial, size)
    streams, one = Streams(setup.scenario.seed, chunk, size), slice(index, index + 1)
    transmitter = Transmitter(setup, streams)

    def noisy(samples: Array, name: str, drawn: Grid) -> Array:
        """A run draws noise on the bins that it observes; the rest is drawn here."""
        if not noise:
            return samples
        added = complex_noise(streams(f"{name}/samples{index}"), samples.shape)
        windows = numerology.window_samples()
        replaced = (
            drawn.values[index] - ofdm.from_windows(added[:, windows], drawn.subcarriers).values
        )
        added[:, windows] += ofdm.to_windows(Grid(replaced, drawn.subcarriers), numerology.fft_size)
        return samples + added

    def modulated(sent: Grid) -> Array:
        ports = ofdm.modulate(Grid(of_trials(sent.values, one)[0], sent.subcarriers), numerology)
        return ports[0] if len(ports) == 1 else ports

    uplink, downlink, air = {}, {}, Air(setup, streams, transmitter)
    senses = of_trials(air.sensing(0), one).all()
    for user in setup.users:
        if user.uplink:
            uplink[user.name] = modulated(transmitter.uplink_grid(user))
        else:
            channel = draw_channel(setup, user, streams, transmitter.subcarriers)
            drawn = downlink_noise(setup, user, transmitter.links[user.stream].observed, streams)
            sent_to_it = transmitter.toward(user, "joint" if senses else "data")
            received = channel.samples(sent_to_it, one) + air.samples_at_user(user, one)
            downlink[user.name] = noisy(np.sqrt(user.snr) * received[0], user.stream, drawn)
    station = post_processed = paper_map = truth = None
    if sensing or uplink:
        receiver = Station(setup, streams, transmitter, "trial")
        station = receiver.noiseless_samples(one)[0]
        if (energy := receiver.front_end.saturation) is not None:
            station = _saturated(station, numerology, energy)
        station = noisy(station, "station", receiver.front_end.noise)
        truth = receiver.scene.ground_truth(index, transmitter.lighting) if receiver.scene else None
        if (adc := setup.scenario.impairments.adc) and station.any():
            periods = receiver.front_end.periods(numerology.num_symbols)
            full_scale = adc_full_scale(station[:, numerology.window_samples()], adc, periods)
            station = quantise(station, full_scale[:, numerology.symbol_of_sample()], adc.bits)
        if sensing and sensing.signal.precoder:
            band = ofdm.from_windows(station[0, numerology.window_samples()], sensing.subcarriers)
            post_processed = sensing.signal.precoder.postprocess(sensing.band.select(band.values))
            paper_map = daft_map(post_processed, sensing.radar.whole)
    sent = None
    if sensing:
        whole = (
            transmitter.pilot
            if sensing.dedicated
            else sensing.radar.elements(
                transmitter.streams("joint")
                if setup.beams
                else transmitter.ports("joint", "amplified")
            ).sum(axis=1)
        )
        sent = np.array(of_trials(whole, one)[0])
    at_ports = transmitter.ports("joint")
    at_ports = Grid(of_trials(at_ports.values, one), at_ports.subcarriers)
    return Capture(
        setup,
        modulated(at_ports.mixed(setup.beams.radiating.T) if setup.beams else at_ports),
        uplink,
        station,
        downlink,
        post_processed,
        paper_map,
        trial,
        truth,
        sent,
    )
