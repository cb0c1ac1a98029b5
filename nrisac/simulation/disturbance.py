"""All that disturbs a link on its own resource elements, from which its SINR follows."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array, energy_per_trial
from nrisac.simulation.tally import Ratio, Tally


@dataclass(frozen=True)
class Residual:
    """Per trial, [B]: the energy that is not the link's own signal, and that signal's power gain.

    The energy holds leakage and distortion but no noise. Only an amplifier makes the gain differ
    from one.
    """

    energy: Array
    gain: Array | float = 1.0

    @classmethod
    def of(cls, received: Array, ideal: Array, own: Array | None = None) -> "Residual":
        """From the noiseless elements, those without any impairment, and those as compressed."""
        if own is None:
            return cls(energy_per_trial(received - ideal))
        gain = (energy_per_trial(own) + 1e-30) / (energy_per_trial(ideal) + 1e-30)
        return cls(energy_per_trial(received - own), gain)

    def over_noise(self, elements: float, snr: float = 1.0) -> Array:
        """(noise + snr x energy) / (gain x noise): the SNR over the SINR."""
        return (1 + snr * self.energy / elements) / self.gain


def disturbance_tally(link: str, arms: dict[str, Array], snr: Array | float) -> Tally:
    """`arms` hold `Residual.over_noise`, and `snr` is the link's own, all per trial."""
    ratios = {f"{link}/{arm}/disturbance": Ratio.of(level) for arm, level in arms.items()}
    if "alone" in arms:
        joint, alone, snr = np.broadcast_arrays(arms["joint"], arms["alone"], snr)
        ratios[f"{link}/paired/added"] = Ratio.of(joint - alone, alone)
        ratios[f"{link}/paired/sinr"] = Ratio.of(snr, alone)
    return Tally(0, ratios)
