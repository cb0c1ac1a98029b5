"""From the equalised resource elements to the QAM symbols that a modulation has spread on them."""

import numpy as np

from nrisac.comms.equaliser import Equalised
from nrisac.waveform.modulation import Modulation


def despread(modulation: Modulation, found: Equalised) -> Equalised:
    """Unbiased estimates and SINRs, of the symbols from those of the elements.

    The LMMSE estimate of the elements has the error covariance E, whose diagonal is 1 / (1 + SINR).
    As U is unitary, U^H gives that of the symbols. Symbol i then has the error e = (U^H E U)[i, i],
    the gain 1 - e, and the SINR (1 - e) / e.
    """
    estimates, snr = (np.moveaxis(own, 3, 1) for own in (found.estimates, found.snr))
    error = 1 / (1 + snr)
    weights = snr * error
    gain, error = modulation.mean(weights), modulation.mean(error)
    if found.lags is not None:
        more = modulation.off_diagonal(np.moveaxis(found.lags, 4, 2))
        more = np.clip(more, -0.99 * error, 0.99 * gain)
        gain, error = gain - more, error + more
    gain = gain + np.float32(1e-30)
    symbols = modulation.demodulate(estimates * weights) / gain
    return Equalised(
        np.ascontiguousarray(np.moveaxis(symbols, 1, 3), np.complex64),
        np.ascontiguousarray(np.moveaxis(gain / error, 1, 3), np.float32),
    )
