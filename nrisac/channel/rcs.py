"""Fluctuation of a target's radar cross section, as a complex gain per symbol."""

import numpy as np

from nrisac.arrays import Array, cis, complex_noise
from nrisac.scenario.sensing_keys import Target

# The gamma distribution's shape, and whether it is drawn anew for every symbol.
SWERLING = {
    "swerling1": (1, False),
    "swerling2": (1, True),
    "swerling3": (2, False),
    "swerling4": (2, True),
    "swerling2_textbook": (1, True),
    "swerling4_textbook": (2, True),
}
# These draw the phase anew for every symbol too, so their echoes do not add coherently.
INCOHERENT = ("swerling2_textbook", "swerling4_textbook")
_SINUSOIDS = 32


def varies_in_a_dwell(target: Target) -> bool:
    return target.rcs_correlation < 1 or SWERLING.get(target.rcs_model, (1, False))[1]


def draw_gains(
    target: Target,
    doppler: Array,
    shape: tuple[int, int],
    used: list[int],
    rng: np.random.Generator,
) -> Array:
    """Gains sqrt(sigma_l / mean sigma) exp(j psi_l) of unit mean power, `shape` = [B, L].

    The phase is uniform, and but for the paper's process and INCOHERENT constant in a dwell.
    The models of TR 38.901 are steady here, as they draw each ray.
    `doppler` is [B] or [1]; `used` lists the symbols that carry the chirp.
    """
    batch = shape[0]
    phase = rng.uniform(0, 2 * np.pi, shape if target.rcs_model in INCOHERENT else (batch, 1))
    if target.rcs_model in SWERLING:
        order, per_symbol = SWERLING[target.rcs_model]
        power = rng.gamma(order, 1 / order, shape if per_symbol else (batch, 1))
    elif target.rcs_correlation < 1:
        power, phase = _paper_process(target.rcs_correlation, doppler, phase[:, 0], shape, rng)
        power /= power[:, used].mean(axis=1, keepdims=True)
    else:
        power = np.ones((batch, 1))
    return np.broadcast_to(np.sqrt(power) * np.exp(1j * phase), shape)


def spread_gains(spread: float, times: Array, trials: int, rng: np.random.Generator) -> Array:
    """[trials, L] Rayleigh gains with a Gaussian Doppler spectrum of deviation `spread`.

    E[g(t) conj(g(0))] = exp(-2 pi^2 spread^2 t^2), with `times` in the inverse unit of `spread`.
    """
    shifts = spread * rng.standard_normal((_SINUSOIDS, trials, 1))
    weights = complex_noise(rng, shifts.shape) / np.sqrt(_SINUSOIDS)
    return np.asarray(sum(w * cis(f * times) for w, f in zip(weights, shifts, strict=True)))


def _paper_process(
    rho: float, doppler: Array, start_phase: Array, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[Array, Array]:
    """sigma' = |rho sigma + (1 - rho) a| and psi' = rho psi + (1 - rho) 2 pi nu b.

    a and b are uniform on [-0.5, 0.5]. Both series decay toward zero, as printed; the caller
    scales each dwell to unit energy.
    """
    batch, length = shape
    steps = (1 - rho) * rng.uniform(-0.5, 0.5, (2, length, batch))
    power, phase = np.ones((length, batch)), np.tile(start_phase, (length, 1))
    for symbol in range(1, length):
        power[symbol] = np.abs(rho * power[symbol - 1] + steps[0, symbol])
        phase[symbol] = rho * phase[symbol - 1] + 2 * np.pi * doppler * steps[1, symbol]
    return power.T, phase.T
