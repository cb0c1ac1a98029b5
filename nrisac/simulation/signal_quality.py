"""PAPR, EVM and spectrum of the base station's waveform, measured at its amplifier."""

import numpy as np
from scipy import fft

from nrisac.arrays import TINY, energy_per_trial, squared, to_db
from nrisac.scenario.schema import Amplifier
from nrisac.setup.point import TRANSMITTER, Setup
from nrisac.simulation.tally import Ratio, Tally
from nrisac.simulation.transmitter import Transmitter

PAPR_STEP_DB = 0.05
PAPR_BINS = 400
_MOST_SPECTRUM_BINS = 512


def spectrum_bins(setup: Setup, amplifier: Amplifier) -> list[range]:
    """The signed subcarriers that each value of the spectrum averages."""
    size = amplifier.oversampling * setup.numerology.fft_size
    whole, step = range(-(size // 2), size - size // 2), -(-size // _MOST_SPECTRUM_BINS)
    return [whole[start : start + step] for start in range(0, size, step)]


def measure_transmitter(
    setup: Setup, amplifier: Amplifier, transmitter: Transmitter, trials: int
) -> Tally:
    """PAPR is per symbol and port, ahead of the amplifier; EVM is after one complex gain a port."""
    ideal = transmitter.ports("joint", "linear")
    power = squared(transmitter.oversampled("joint", amplifier))
    mean = power.mean(axis=-1)
    papr_db = to_db(power.max(axis=-1)[mean > 0] / mean[mean > 0])
    bins = np.clip(papr_db / PAPR_STEP_DB, 0, PAPR_BINS - 1).astype(int)
    repeats = trials // len(power)

    sent = transmitter.ports("joint", "amplified").band(ideal.subcarriers) * (ideal.values != 0)
    energy = squared(ideal.values).sum(axis=(2, 3), dtype=float)
    gain = (sent * ideal.values.conj()).sum(axis=(2, 3)) / (energy + TINY)
    linear = gain[:, :, None, None] * ideal.values

    amplified = transmitter.amplified("joint", amplifier)
    output = squared(fft.fftshift(fft.fft(amplified, norm="ortho"), axes=-1))
    spectrum = output.mean(axis=2, dtype=float).sum(axis=1)
    groups = spectrum_bins(setup, amplifier)
    first = ideal.subcarriers.start - groups[0].start
    last = first + len(ideal.subcarriers)
    outside = spectrum[:, :first].sum(axis=1) + spectrum[:, last:].sum(axis=1)
    starts = [group.start - groups[0].start for group in groups]
    averaged = np.add.reduceat(spectrum.sum(axis=0), starts) / [len(group) for group in groups]

    per_trial = {
        "evm": (energy_per_trial(sent - linear), energy_per_trial(linear)),
        "out_of_band_db": (outside, spectrum[:, first:last].sum(axis=1)),
        "amplifier_gain_db": (
            energy_per_trial(amplified),
            energy_per_trial(ideal.values),
        ),
    }
    return Tally(
        0,
        {
            f"{TRANSMITTER}/joint/{name}": Ratio.of(np.repeat(x, repeats), np.repeat(c, repeats))
            for name, (x, c) in per_trial.items()
        },
        {
            "papr": np.bincount(bins, minlength=PAPR_BINS) * float(repeats),
            "spectrum": averaged * repeats,
        },
    )
