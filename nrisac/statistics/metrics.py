"""Turns a point's tally into the rows of results.csv."""

import math
from collections.abc import Iterator

import numpy as np

from nrisac.arrays import to_db
from nrisac.sensing.bounds import cramer_rao
from nrisac.simulation.setup import SENSING, TRANSMITTER, Setup, UserSetup
from nrisac.simulation.signal_quality import PAPR_STEP_DB
from nrisac.simulation.tally import Ratio, Tally
from nrisac.statistics.intervals import count_interval, power_interval, rate_interval

# metric, value, ci_low, ci_high
Measure = tuple[str, float, float, float]
PAPR_PROBABILITY = 0.01


class _Reader:
    def __init__(self, tally: Tally, link: str, arm: str, alpha: float) -> None:
        prefix = f"{link}/{arm}/"
        self.ratios: dict[str, Ratio] = {
            key.removeprefix(prefix): ratio
            for key, ratio in tally.ratios.items()
            if key.startswith(prefix)
        }
        self._trials, self._alpha = tally.trials, alpha

    def rate(self, name: str) -> Measure:
        return (
            name,
            self.ratios[name].value,
            *rate_interval(self.ratios[name], self._trials, self._alpha),
        )

    def count(self, name: str) -> Measure:
        return name, self.ratios[name].value, *count_interval(self.ratios[name], self._alpha)

    def power(self, name: str, outlier: float = 0.0) -> tuple[float, float, float]:
        return self.ratios[name].value, *power_interval(self.ratios[name], self._alpha, outlier)

    def rms(self, metric: str, name: str, unit: float = 1.0, outlier: float = 0.0) -> Measure:
        value, low, high = (unit * math.sqrt(level) for level in self.power(name, outlier**2))
        return metric, value, low, high


def _exact(metric: str, value: float) -> Measure:
    return metric, value, value, value


def measures(setup: Setup, tally: Tally, alpha: float) -> Iterator[tuple[str, str, Measure]]:
    """Link name, arm and measure."""
    for arm in setup.arms if setup.sensing else ():
        for measure in _sensing(setup, _Reader(tally, SENSING, arm, alpha)):
            yield SENSING, arm, measure
    for user in setup.users:
        for arm in setup.arms:
            for measure in _user(setup, user, _Reader(tally, user.stream, arm, alpha)):
                yield user.name, arm, measure
    if setup.scenario.impairments.amplifier:
        for measure in _transmitter(tally, _Reader(tally, TRANSMITTER, "joint", alpha)):
            yield TRANSMITTER, "joint", measure


def _user(setup: Setup, user: UserSetup, read: _Reader) -> Iterator[Measure]:
    _, bler, low, high = measure = read.rate("bler")
    peak = setup.peak_rate_bps(user)
    yield measure
    yield read.rate("ber")
    yield "throughput_bps", peak * (1 - bler), peak * (1 - high), peak * (1 - low)
    yield _exact("tb_size_bits", user.format.tb_size)
    yield _exact("snr_db", round(float(to_db(user.snr)), 9))


def _sensing(setup: Setup, read: _Reader) -> Iterator[Measure]:
    sensing = setup.sensing
    assert sensing
    metres, mps = sensing.metres_per_cell, setup.numerology.mps_per_doppler
    if sensing.targets:
        yield read.rate("delay_error_rate")
        # Delay errors show that wrong peaks occur, and those land anywhere in the gate.
        strays = read.ratios["delay_error_rate"].x > 0
        far, fast = strays * sensing.dwell.max_delay, strays * sensing.dwell.max_doppler
        yield read.rms("doppler_rmse", "doppler_squared", 1.0, fast)
        yield read.rms("range_rmse_m", "delay_squared", metres, far)
        yield read.rms("velocity_rmse_mps", "doppler_squared", mps, fast)
        delay_bound, doppler_bound = root_bounds(setup)
        yield _exact("doppler_crb", doppler_bound)
        yield _exact("range_crb_m", delay_bound * metres)
        yield _exact("velocity_crb_mps", doppler_bound * mps)
        yield _exact("snr_db", round(float(to_db(setup.echo_snr * sensing.boost)), 9))
    if sensing.detector:
        yield from (
            read.rate(name) for name in read.ratios if name.endswith("detection_probability")
        )
        yield read.count("false_alarm_rate")
        yield read.count("false_alarms_per_dwell")
        yield read.rate("false_dwell_rate")
    if sensing.detector and sensing.targets:
        yield read.rate("miss_rate")
        yield read.rms("detected_range_rmse_m", "detected_delay_squared", metres)
        yield read.rms("detected_velocity_rmse_mps", "detected_doppler_squared", mps)
    yield _exact("range_resolution_m", metres)
    yield _exact("velocity_resolution_mps", sensing.dwell.doppler_cell * mps)


def root_bounds(setup: Setup) -> tuple[float, float]:
    """The Cramer-Rao bounds on the RMSE over all targets, in cells and in spacings."""
    sensing = setup.sensing
    assert sensing
    weakness = float(np.mean([target.mean_inverse_power for target in sensing.targets]))
    delay, doppler = cramer_rao(sensing.dwell, setup.echo_snr * sensing.boost / weakness)
    return math.sqrt(delay), math.sqrt(doppler)


def papr_ccdf(tally: Tally) -> tuple[np.ndarray, np.ndarray]:
    """Levels in dB, and the share of symbols whose PAPR reaches each."""
    counts = tally.arrays["papr"]
    return np.arange(len(counts)) * PAPR_STEP_DB, counts[::-1].cumsum()[::-1] / counts.sum()


def _transmitter(tally: Tally, read: _Reader) -> Iterator[Measure]:
    levels, share = papr_ccdf(tally)
    level = float(levels[share > PAPR_PROBABILITY][-1] + PAPR_STEP_DB / 2)
    yield "papr_db", round(level, 3), math.nan, math.nan
    yield read.rms("evm", "evm")
    for name in ("out_of_band_db", "amplifier_gain_db"):
        value, low, high = map(float, to_db(read.power(name)))
        yield name, value, low, high
