"""The echo of one point target, and the paper's effective channel in closed form."""

import numpy as np

from nrisac.arrays import Array, cis
from nrisac.grid.numerology import Numerology
from nrisac.waveform import ofdm
from nrisac.waveform.dft_p_fdma import DftPFdma
from nrisac.waveform.ofdm import Grid


def symbol_delays(
    numerology: Numerology, delay: Array, doppler: Array, epoch: float | None
) -> Array:
    """d_l = d - nu (t_l - epoch) spacing / f_c, [B, L]; without an `epoch`, the delay holds still.

    Times and delays are in samples. Within a symbol the range is taken as constant.
    """
    if epoch is None or not doppler.any():
        return delay
    rate = doppler * numerology.spacing_hz / numerology.frequency_hz
    return delay[:, None] - rate[:, None] * (numerology.window_times - epoch)


def echo_samples(
    grid: Grid, numerology: Numerology, delay: Array, doppler: Array, epoch: float | None = None
) -> Array:
    """exp(j 2 pi nu (n - d + 1) / N) s(n - d_l) for the whole trial, [B, num_samples].

    `delay` d is in samples and `doppler` nu in spacings; each is [B] or [1]. The phase reference
    is the paper's. A moving target has the delay d at the sample `epoch`.
    """
    samples = np.arange(numerology.num_samples)
    phase = doppler[:, None] * (samples - delay[:, None] + 1) / numerology.fft_size
    delays = symbol_delays(numerology, delay, doppler, epoch)
    return ofdm.delayed_samples(grid, numerology, delays, samples) * cis(phase)


def effective_channel(
    waveform: DftPFdma,
    delay_samples: float,
    normalized_doppler: float,
    *,
    cp_length: int,
    symbol: int = 0,
    fft_size: int | None = None,
    first_subcarrier: int = 0,
) -> Array:
    """F^H P^H S^T F_N H F_N^H S P F in closed form, [M, M], for a unit echo inside the CP.

    With P[k, pi(k)] = p_k, k_0 the band's first subcarrier and l the symbol:

        H[n, i] = (gamma / M) sum_{k, q} exp(j 2 pi (n pi(k) - i pi(q)) / M) conj(p_k) p_q
                  exp(-j 2 pi (k_0 + q) d / N) D_N(nu + q - k)
        gamma = exp(j 2 pi nu (N_cp - d + 1 + l (N + N_cp)) / N)

    The channel of several echoes is the sum of theirs, each times its gain.

    Args:
        waveform: The precoder.
        delay_samples: The delay d, at the N-point rate, from 0 to `cp_length`.
        normalized_doppler: The Doppler shift nu, in subcarrier spacings.
        cp_length: The cyclic prefix N_cp, in samples.
        symbol: The number l of the symbol.
        fft_size: N; by default M.
        first_subcarrier: k_0.

    Returns:
        The matrix H from the precoder's input to the post-processed output, [M, M].

    Examples:
        >>> channel = nrisac.effective_channel(nrisac.DftPFdma(120, 11), 5, 1, cp_length=8)
        >>> int(abs(channel[:, 0]).argmax()) == (-5 * 11 + 1) % 120
        True
    """
    width = waveform.num_subcarriers
    size = fft_size or width
    if size < width:
        raise ValueError(f"fft_size {size} is below the band's {width} subcarriers")
    if not 0 <= delay_samples <= cp_length:
        raise ValueError(f"the closed form holds for delays from 0 to the CP, {cp_length} samples")
    index = np.arange(width)
    start = cp_length - delay_samples + 1 + symbol * (size + cp_length)
    ramp = cis((normalized_doppler * start - (first_subcarrier + index) * delay_samples) / size)
    coupling = ofdm.dirichlet(normalized_doppler + index, index, size).T * ramp
    spreading = waveform.pilot[:, None] * cis(-np.outer(waveform.permutation, index) / width)
    return spreading.conj().T @ coupling @ spreading / width
