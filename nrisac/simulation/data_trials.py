"""Block errors of the data users, in both arms."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from nrisac.arrays import Array, complex_noise, energy_per_trial
from nrisac.setup.point import Setup
from nrisac.setup.users import UserSetup
from nrisac.simulation.disturbance import Residual, disturbance_tally
from nrisac.simulation.station import Station
from nrisac.simulation.streams import Streams
from nrisac.simulation.tally import ROUNDING_OVER_NOISE, Outcomes, Tally, link_tally
from nrisac.simulation.transmitter import Content, Transmitter
from nrisac.simulation.user_channel import UserChannel, draw_channel
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

_CONTENT: dict[str, Content] = {"joint": "joint", "alone": "data"}


def _decode_arms(
    user: UserSetup, transmitter: Transmitter, received: dict[str, Grid], truth: dict[str, Array]
) -> dict[str, Outcomes]:
    """`truth` holds each arm's true response under perfect CSI, and is empty otherwise."""
    from nrisac.comms.decoding import Decoding  # loads Numba, which sensing alone does not need
    from nrisac.comms.receiver import receive

    link, sent = transmitter.links[user.stream], transmitter.sent[user.stream]
    blocks = len(user.band.slots)

    def decode(arm: str) -> Array:
        decoding = Decoding(link, sent)
        receive(link, received[arm], sent, truth.get(arm), decoding)
        return np.reshape([decoding.lost, decoding.wrong], (2, -1, blocks)).sum(axis=2)

    if "alone" in received:
        alone = decode("alone")
        gap = _energy_on_band(user, link.observed, received["joint"], less=received["alone"])
        same = gap < ROUNDING_OVER_NOISE * len(link.observed) * len(user.band.symbols)
        errors = {
            "joint": alone if same.all() else np.where(same, alone, decode("joint")),
            "alone": alone,
        }
    else:
        errors = {"joint": decode("joint")}
    return {
        arm: {"bler": (lost, blocks), "ber": (wrong, blocks * user.format.tb_size)}
        for arm, (lost, wrong) in errors.items()
    }


def _energy_on_band(
    user: UserSetup, subcarriers: range, grid: Grid, less: Grid | None = None
) -> Array:
    values = grid.band(subcarriers) - (less.band(subcarriers) if less else 0)
    return energy_per_trial(user.band.select(values))


def _sinr_tallies(
    setup: Setup,
    user: UserSetup,
    transmitter: Transmitter,
    channel: UserChannel,
    noiseless: dict[str, Grid],
    compression: dict[str, Array | float],
) -> Callable[[float], Tally]:
    """The link's SINR in each arm at any SNR, from the arms' grids at unit SNR."""
    numerology, select = setup.numerology, user.band.select
    subcarriers = numerology.subcarriers(user.band.prbs)
    # This receiver removes the leakage that the offset causes, so none of it is lost SINR.
    turned_back = user.settings.cfo_correction == "before_dft"
    offset = np.array(user.settings.cfo_hz / numerology.spacing_hz)
    by_layer = select(channel.response(subcarriers, turned_back))
    by_layer = by_layer * transmitter.sent[user.stream].elements[:, None]
    ideal, residuals = by_layer.sum(axis=2), {}
    for arm, grid in noiseless.items():
        if turned_back:
            grid = ofdm.turned_back(grid, numerology.fft_size, offset, subcarriers)
        gain = compression.get(arm, 1.0)
        kept = None if isinstance(gain, float) else (by_layer * select(gain)).sum(axis=2)
        residuals[arm] = Residual.of(select(grid.band(subcarriers)), ideal, kept)
    elements = ideal[0].size
    own = energy_per_trial(ideal) / elements

    def at(snr: float) -> Tally:
        levels = {arm: residual.over_noise(elements, snr) for arm, residual in residuals.items()}
        return disturbance_tally(user.stream, levels, snr * own)

    return at


def downlink_noise(setup: Setup, user: UserSetup, observed: range, streams: Streams) -> Grid:
    shape = (
        streams.trials,
        user.settings.num_rx_antennas,
        setup.numerology.num_symbols,
        len(observed),
    )
    return Grid(complex_noise(streams(f"{user.stream}/noise"), shape), observed)


def downlink_tallies(
    points: Sequence[Setup], index: int, transmitter: Transmitter, streams: Streams
) -> list[Tally]:
    """One user at every point. The points share the propagation and the noise."""
    setup = points[0]
    user = setup.users[index]
    link = transmitter.links[user.stream]
    channel = draw_channel(setup, user, streams, transmitter.subcarriers)
    noiseless = {
        arm: ofdm.from_windows(
            channel.windows(transmitter.toward(user, _CONTENT[arm])), link.observed
        )
        for arm in setup.arms
    }
    noise = downlink_noise(setup, user, link.observed, streams).values
    perfect = user.settings.csi == "perfect"
    compression = {
        arm: gain if isinstance(gain, float) else gain[:, None]
        for arm in (setup.arms if perfect or setup.paired else ())
        for gain in [
            transmitter.compression(_CONTENT[arm], link.subcarriers, user.settings.num_layers)
        ]
    }
    response = channel.response(link.subcarriers) if perfect else None
    leakage = sinr_at = None
    if setup.paired:
        sinr_at = _sinr_tallies(setup, user, transmitter, channel, noiseless, compression)
        leakage = (
            _energy_on_band(user, link.subcarriers, noiseless["joint"], less=noiseless["alone"]),
            _energy_on_band(user, link.subcarriers, noiseless["alone"]),
        )

    def tally_at(snr: float) -> Tally:
        amplitude = math.sqrt(snr)
        received = {
            arm: Grid(grid.values * amplitude + noise, link.observed)
            for arm, grid in noiseless.items()
        }
        truth = {}
        if response is not None:
            truth = {arm: response * amplitude * gain for arm, gain in compression.items()}
        arms = _decode_arms(user, transmitter, received, truth)
        tally = link_tally(user.stream, arms, ["bler"], leakage)
        return tally + sinr_at(snr) if sinr_at else tally

    by_snr = {snr: tally_at(snr) for snr in {point.users[index].snr for point in points}}
    return [by_snr[point.users[index].snr] for point in points]


def uplink_tally(point: Setup, transmitter: Transmitter, station: Station) -> Tally:
    """All uplink users at one point; each one's level matters to the others."""
    noiseless = {arm: station.noiseless(point, _CONTENT[arm]) for arm in point.arms}
    received = {arm: station.digitised(grid) for arm, grid in noiseless.items()}
    converted = {
        arm: station.with_converter_error(noiseless[arm], received[arm])
        for arm in (point.arms if point.paired else ())
    }
    total = Tally()
    for user in (user for user in point.users if user.uplink):
        subcarriers = transmitter.links[user.stream].subcarriers
        truth, leakage = {}, None
        if user.settings.csi == "perfect":
            response = station.channels[user.stream].response(subcarriers) * math.sqrt(user.snr)
            truth = {
                arm: response
                * np.expand_dims(station.converter_gain(noiseless[arm], received[arm]), -1)
                for arm in point.arms
            }
        if point.paired:
            at_unit_snr = {
                arm: Grid(grid.values / math.sqrt(user.snr), grid.subcarriers)
                for arm, grid in converted.items()
            }
            channel = station.channels[user.stream]
            total += _sinr_tallies(point, user, transmitter, channel, at_unit_snr, {})(user.snr)
            leakage = (
                _energy_on_band(user, subcarriers, noiseless["joint"], less=noiseless["alone"]),
                _energy_on_band(user, subcarriers, station.uplink_signals[user.stream]) * user.snr,
            )
        arms = _decode_arms(user, transmitter, received, truth)
        total += link_tally(user.stream, arms, ["bler"], leakage)
    return total
