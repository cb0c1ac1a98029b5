"""All that disturbs a link on its own resource elements, from which its SINR follows."""

import numpy as np

from nrisac.arrays import Array, energy_per_trial
from nrisac.simulation.tally import Ratio, Tally, histogram


def power_gain(compressed: Array, ideal: Array) -> Array:
    """[B] what an amplifier leaves of a signal's power."""
    return (energy_per_trial(compressed) + 1e-30) / (energy_per_trial(ideal) + 1e-30)


def disturbance_tally(link: str, arms: dict[str, Array], snr: Array | float) -> Tally:
    """`arms` hold the SNR over the SINR, and `snr` is the link's own, all per trial."""
    ratios = {f"{link}/{arm}/disturbance": Ratio.of(level) for arm, level in arms.items()}
    histograms = {}
    if "alone" in arms:
        joint, alone, snr = np.broadcast_arrays(arms["joint"], arms["alone"], snr)
        ratios[f"{link}/paired/added"] = Ratio.of(joint - alone, alone)
        ratios[f"{link}/paired/sinr"] = Ratio.of(snr, alone)
        histograms[f"{link}/paired/added"] = histogram(np.maximum(joint / alone - 1, 0))
    return Tally(0, ratios, histograms=histograms)
