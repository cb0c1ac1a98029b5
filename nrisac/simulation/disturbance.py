"""All that disturbs a link on its own resource elements, from which its SINR follows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array, energy_per_trial
from nrisac.simulation.tally import Ratio, Tally, histogram, link_tally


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


@dataclass(frozen=True, eq=False)
class Disturbance:
    """Of a radar, by trial: each arm's SNR over its SINR, and the SNR.

    `leakage` is the energy of the data on its elements, and that of its targets' echoes.
    """

    levels: dict[str, Array]
    snr: Array
    leakage: tuple[Array, Array] | None = None

    @classmethod
    def worst(cls, radars: Sequence["Disturbance"]) -> "Disturbance":
        """In each trial, that of the radar which loses the most to the data."""
        worst = np.argmax([own.levels["joint"] / own.levels["alone"] for own in radars], axis=0)

        def chosen(values: Iterable[Array]) -> Array:
            return np.array(np.broadcast_arrays(worst, *values)[1:])[worst, np.arange(len(worst))]

        levels = {arm: chosen(own.levels[arm] for own in radars) for arm in radars[0].levels}
        leakage = None
        if leakages := [own.leakage for own in radars if own.leakage]:
            leakage = chosen(own[0] for own in leakages), chosen(own[1] for own in leakages)
        return cls(levels, chosen(own.snr for own in radars), leakage)

    def tally(self, link: str) -> Tally:
        return link_tally(link, {}, [], self.leakage) + disturbance_tally(
            link, self.levels, self.snr
        )
