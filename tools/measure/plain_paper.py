"""The paper's experiment in plain batched NumPy: one point at a time, sample by sample.

It shares no code with nrisac, so the tests use it as an independent reference too.
"""

import numpy as np

M, CP, CHIRP_RATE, DELAY, DOPPLER = 120, 8, 11, 2, 0.0669643


def simulate_point(
    snr_db: float, rho: float, symbols: int, trials: int, rng: np.random.Generator
) -> tuple[int, float]:
    """Delay errors, and the sum of squared Doppler errors."""
    n = np.arange(M)
    chirp = np.exp(1j * np.pi * CHIRP_RATE * n**2 / M)
    rcs, phase = np.ones((trials, symbols)), np.empty((trials, symbols))
    phase[:, 0] = rng.uniform(0, 2 * np.pi, trials)
    for symbol in range(1, symbols):
        a, b = rng.uniform(-0.5, 0.5, (2, trials))
        rcs[:, symbol] = np.abs(rho * rcs[:, symbol - 1] + (1 - rho) * a)
        phase[:, symbol] = rho * phase[:, symbol - 1] + (1 - rho) * 2 * np.pi * DOPPLER * b
    gain = np.sqrt(rcs / rcs.mean(axis=1, keepdims=True)) * np.exp(1j * phase)
    time = n + CP - DELAY + 1 + np.arange(symbols)[:, None] * (M + CP)
    echo = np.roll(chirp, DELAY) * np.exp(2j * np.pi * DOPPLER * time / M)
    noise = rng.standard_normal((trials, symbols, 2 * M)).view(complex)
    received = gain[:, :, None] * echo + noise * np.sqrt(10 ** (-snr_db / 10) / 2)
    # F^H P^H F y, less a phase that the peak search ignores.
    daft = np.fft.fft(received * chirp.conj(), axis=2)
    power = np.abs(np.fft.fft(daft, axis=1)[:, :, -CHIRP_RATE * np.arange(CP + 1) % M])
    doppler_bin, delay = np.divmod(power.reshape(trials, -1).argmax(axis=1), CP + 1)
    doppler = np.fft.fftfreq(symbols, 1 + CP / M)[doppler_bin]
    return int(np.sum(delay != DELAY)), float(np.sum((doppler - DOPPLER) ** 2))
