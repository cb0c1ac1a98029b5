"""Takes out the strong echoes beyond the search, whose sidelobes would be detected inside it."""

import numpy as np

from nrisac.arrays import Array, to_db
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.observation import Units

# The highest sidelobe of a weaker echo stays under a CFAR's threshold.
LEAST_SNR = 100
# An echo is on the wrong lobe with the probability Q(sqrt(SNR (1 - lobe))); this is Q(5).
_SURE = 25


def beyond_the_search(fits: Fits, search: Dwell) -> Array:
    """[B, K] for echoes that were fitted in a wider gate."""
    delay, doppler = np.moveaxis(fits.places[..., :2], 2, 0)
    outside = (delay > search.max_delay + 0.5) | (
        np.abs(doppler) > search.max_doppler + search.doppler_cell / 2
    )
    if not outside.any():
        return outside
    snr = fits.power / fits.noise[:, None]
    sure = snr * (1 - fits.model.dwell.highest_sidelobe) > _SURE
    return np.asarray(fits.used & outside & sure & (snr > LEAST_SNR))


def echoes_of(fits: Fits, chosen: Array) -> Array:
    """[B, P, L, M] the sum of the `chosen` echoes [B, K]."""
    if not chosen.any():
        return np.zeros_like(fits.data)
    places, gains = fits.places * fits.used[..., None], fits.gains * chosen[..., None, None]
    return fits.atoms(np.arange(len(places)), places).sum(gains.swapaxes(1, 2), fits.data.shape)


def listed(fits: Fits, chosen: Array) -> Array:
    """[n, 3] their SNR, delay and Doppler."""
    if not chosen.any():
        return np.zeros((0, 3))
    return np.column_stack([(fits.power / fits.noise[:, None])[chosen], fits.places[chosen][:, :2]])


def strongest_of(known: Array, more: Array) -> Array:
    """The row of `listed` with the highest SNR, if there is any."""
    both = np.vstack([known, more])
    return np.asarray(both[np.argsort(-both[:, 0])[:1]])


def warning(strongest: Array, units: Units) -> list[str]:
    return [
        f"echoes beyond the search were left out, the strongest of {to_db(snr):.0f} dB at "
        f"{delay * units.metres:.0f} m and {doppler * units.mps:+.3g} m/s; raise "
        "sensing.max_range_m or max_speed_mps to list them"
        for snr, delay, doppler in strongest
    ]
