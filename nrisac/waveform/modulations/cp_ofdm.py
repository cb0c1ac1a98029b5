"""CP-OFDM: each QAM symbol has a resource element to itself."""

import numpy as np

from nrisac.plugins.registry import MODULATION, register
from nrisac.waveform.modulation import DataSlot, Maps


@register(MODULATION, "cp_ofdm")
def cp_ofdm(slot: DataSlot) -> Maps:
    return np.asarray, np.asarray
