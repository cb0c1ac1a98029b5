"""Figures of what is sent: its spectrogram, its PAPR and its spectrum."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from nrisac.arrays import Array, squared, to_db
from nrisac.campaign.results import Results
from nrisac.plugins.registry import MODULATION, built_in_names
from nrisac.report.style import COLOURS, literal, plain_log_ticks
from nrisac.report.words import setting_words
from nrisac.setup.point import Setup
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

_MOST_SAMPLES, _SHOWN_SYMBOLS, _COLUMNS = 2**23, 2, 600
_BELOW_THE_DATA_DB, _MOST_NAMED = 12, 8


def has_spectrogram(setup: Setup) -> bool:
    """A reopened run lacks its plug-ins and files, and a very long trial takes too long."""
    numerology = setup.shortened.numerology
    small = numerology.num_symbols * numerology.fft_size <= _MOST_SAMPLES
    known = all(user.settings.waveform in built_in_names(MODULATION) for user in setup.users)
    whole = not setup.resolver.has_absent_parts or (known and not setup.precoding)
    return small and whole and not (setup.sensing and setup.sensing.waveform.absent)


def _sent(setup: Setup, samples: Array) -> Array:
    """The station's first trial, with an array the sum of its beams, and the uplink beside it."""
    sender = Transmitter(setup, Streams(setup.scenario.seed, 0, 1))
    ports = sender.ports("joint", "linear" if setup.beams else "noisy")
    grids = [Grid(ports.values.sum(axis=1), ports.subcarriers)]
    if setup.beams and sender.distorts:
        ports = sender.ports("joint")
        grids = [Grid(ports.values[:, 0] * math.sqrt(ports.values.shape[1]), ports.subcarriers)]
    for uplink in (sender.uplink_grid(user) for user in setup.users if user.uplink):
        grids.append(Grid(uplink.values.sum(axis=1), uplink.subcarriers))
    return np.sum([ofdm.delayed_samples(g, setup.numerology, 0.0, samples)[0] for g in grids], 0)


def _window_deviation(setup: Setup) -> float:
    """In samples. A chirp that sweeps S subcarriers a symbol is sharpest at N / sqrt(2 pi S)."""
    sweep = 3 * setup.numerology.num_prb
    if setup.sensing and (chirp := setup.sensing.signal.precoder):
        width = chirp.num_subcarriers
        own = width * min(chirp.chirp_rate % width, -chirp.chirp_rate % width)
        # No window resolves a steeper chirp within its band.
        sweep = max(own, sweep) if own <= width**2 / 8 else sweep
    return setup.numerology.fft_size / math.sqrt(2 * math.pi * sweep)


def draw_spectrogram(axes: Axes, setup: Setup, colour_bar: bool = True) -> None:
    """Two symbols from the first sensing one, under a Gaussian window that suits the chirp."""
    setup = setup.shortened
    numerology, sensing, size = setup.numerology, setup.sensing, setup.numerology.fft_size
    deviation = _window_deviation(setup)
    reach, first = math.ceil(4 * deviation), sensing.band.symbols[0] if sensing else 0
    start = numerology.window_starts[first] - numerology.cp_lengths[first]
    length = min(_SHOWN_SYMBOLS, numerology.num_symbols) * (size + numerology.shortest_cp)
    signal = _sent(setup, (start + np.arange(-reach, length + reach)) % numerology.num_samples)
    window = np.exp(-((np.arange(-reach, reach + 1) / deviation) ** 2) / 2)
    frames = sliding_window_view(signal, len(window))[:: max(length // _COLUMNS, 1)] * window
    bins = max(512, 4 * len(window))
    level_db = to_db(squared(fft.fftshift(fft.fft(frames, bins), 1)) / squared(window).sum()).T
    rate_mhz, spacing_mhz = numerology.sample_rate_hz / 1e6, numerology.spacing_hz / 1e6
    image = axes.imshow(
        level_db, origin="lower", aspect="auto", cmap="magma",
        extent=(0, length / rate_mhz, -rate_mhz / 2, rate_mhz / 2),
        vmin=min(level_db.max() - 20, -_BELOW_THE_DATA_DB), vmax=level_db.max(),
    )  # fmt: skip
    bands = [(sensing.ambiguity.label, sensing.band)] if sensing and sensing.dedicated else []
    shown = {(first + step) % numerology.num_symbols for step in range(_SHOWN_SYMBOLS)}
    users = [user for user in setup.users if shown.intersection(user.band.symbols)]
    bands += [(user.name, user.band) for user in users[:_MOST_NAMED]]
    names: dict[float, str] = {}
    for name, band in bands:
        middle_mhz = float(np.mean(numerology.subcarriers(band.prbs))) * spacing_mhz
        names[middle_mhz] = f"{names.get(middle_mhz, '')}\n{literal(name, 16)}".lstrip("\n")
    axes.secondary_yaxis("right").set_yticks(list(names), names.values())
    edge_mhz = min(6.6 * numerology.num_prb * spacing_mhz, rate_mhz / 2)
    axes.set(xlabel="time, µs", ylabel="offset from the carrier, MHz", ylim=(-edge_mhz, edge_mhz))
    axes.grid(False)
    if colour_bar:
        axes.figure.colorbar(image, ax=axes, label="dB over a data subcarrier")


def _traces(results: Results, table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, str, str]]:
    """Rows, colour and label. Points that differ only at the receivers have the same waveform."""
    points = results.spectrum.groupby("point").power_db.sum().drop_duplicates().index.to_numpy()
    chosen = points[np.unique(np.linspace(0, len(points) - 1, len(COLOURS)).round().astype(int))]
    for colour, point in zip(COLOURS, chosen, strict=False):
        label = setting_words(results.points[point].point.swept, results.scenario.user_names)
        yield table[table.point == point], colour, literal(", ".join(label), 110)


def draw_papr(axes: Axes, results: Results) -> None:
    for rows, colour, label in _traces(results, results.papr_ccdf):
        axes.semilogy(rows.papr_db, rows.probability, c=colour, ds="steps-post", label=label)
    axes.set(xlabel="PAPR before the amplifier, dB", ylabel="share of symbols above")
    plain_log_ticks(axes.yaxis)


def draw_spectrum(axes: Axes, results: Results) -> None:
    for rows, colour, label in _traces(results, results.spectrum):
        axes.plot(rows.offset_hz / 1e6, rows.power_db.clip(-100), c=colour, lw=1, label=label)
    axes.set(xlabel="offset from the carrier, MHz", ylabel="output over a data subcarrier, dB")
