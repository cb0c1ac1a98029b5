"""Turns a point's tally into the rows of results.csv."""

import math
from collections.abc import Iterator

import numpy as np

from nrisac.arrays import to_db
from nrisac.setup.link.users import UserSetup
from nrisac.setup.point import FUSED, SENSING, TRANSMITTER, Setup
from nrisac.simulation.signal_quality import PAPR_STEP_DB
from nrisac.simulation.tally import LEAKAGE_SCALE, SMALLEST_BINNED, Tally
from nrisac.statistics.intervals import QUANTILES, percentile
from nrisac.statistics.network_metrics import fused_measures, track_measures
from nrisac.statistics.reading import Measure, Reader, exact
from nrisac.statistics.sensing_metrics import sensing_measures

PAPR_PROBABILITY = 0.01


def measures(setup: Setup, tally: Tally, alpha: float) -> Iterator[tuple[str, str, Measure]]:
    """Link name, arm and measure."""
    for link, arms in link_arms(setup).items():
        for arm in arms:
            for measure in link_measures(setup, tally, alpha, link, arm):
                yield link, arm, measure


def link_arms(setup: Setup) -> dict[str, tuple[str, ...]]:
    names = [SENSING] * bool(setup.sensing) + setup.network_links
    names += [user.name for user in setup.users]
    amplified = {TRANSMITTER: ("joint",)} if setup.scenario.impairments.amplifier else {}
    return dict.fromkeys(names, setup.arms) | amplified


def link_measures(
    setup: Setup, tally: Tally, alpha: float, link: str, arm: str
) -> Iterator[Measure]:
    if link == SENSING and setup.sensing:
        own, scene = (Reader(tally, SENSING, each, alpha) for each in (arm, "scene"))
        yield from sensing_measures(setup, setup.sensing, own, scene)
    elif link in setup.network_links:
        own_measures = fused_measures if link == FUSED else track_measures
        yield from own_measures(setup, Reader(tally, link, arm, alpha))
    elif link == TRANSMITTER:
        yield from _transmitter(tally, Reader(tally, TRANSMITTER, arm, alpha))
    else:
        user = next(user for user in setup.users if user.name == link)
        yield from _user(setup, user, Reader(tally, link := user.stream, arm, alpha))
        yield from _user_snr(setup, user, Reader(tally, link, "scene", alpha))
    if arm == "joint":
        yield from _harm_by_trial(Reader(tally, link, "paired", alpha))


def _harm_by_trial(read: Reader) -> Iterator[Measure]:
    for stem, name, offset, scale in (
        ("sinr_loss", "added", 1.0, 1.0),
        ("leakage", "leakage", 0.0, LEAKAGE_SCALE),
    ):
        for word, share in QUANTILES.items() if name in read.histograms else ():
            sizes = percentile(read.histograms[name], share, read.trials, read.alpha)
            floor = 0 if offset else SMALLEST_BINNED
            value, low, high = to_db(offset + np.maximum(sizes, floor) / scale).tolist()
            yield f"{stem}_{word}_db", value, low, high


def _user(setup: Setup, user: UserSetup, read: Reader) -> Iterator[Measure]:
    _, bler, low, high = measure = read.rate("bler")
    yield measure
    yield read.rate("ber")
    if "uncoded_ber" in read.ratios:  # from model version 7 on
        yield read.rate("uncoded_ber")
    fraction = [1 - bler, 1 - high, 1 - low]
    if "throughput_fraction" in read.ratios:  # model versions 1 and 2 had no HARQ
        yield read.rate("residual_bler")
        mean, low, high = 1 + (user.settings.harq.max_transmissions - 1) * np.array(
            read.rate("repeats")[1:]
        )
        yield "mean_transmissions", float(mean), float(low), float(high)
        yield (measure := read.rate("throughput_fraction"))
        fraction = list(measure[1:])
    value, low, high = (
        setup.peak_rate_bps(user) * each if user.band.load else 0.0 for each in fraction
    )
    yield "throughput_bps", value, low, high
    yield exact("tb_size_bits", user.format.tb_size)


def _user_snr(setup: Setup, user: UserSetup, read: Reader) -> Iterator[Measure]:
    steered_db = round(float(to_db(user.snr)), 9)
    if "precoding_gain" not in read.ratios:
        yield exact("snr_db", steered_db)
        # Results from before model version 7 keep the rows that they had.
        if user.beam and not user.uplink and (setup.resolver.model_version or 7) >= 7:
            yield exact("precoding_gain_db", 0.0)
        return
    value, low, high = map(float, to_db(read.mean("precoding_gain")))
    yield "snr_db", steered_db + value, steered_db + low, steered_db + high
    yield "precoding_gain_db", value, low, high


def papr_ccdf(tally: Tally) -> tuple[np.ndarray, np.ndarray]:
    """Levels in dB, and the share of symbols whose PAPR reaches each."""
    counts = tally.arrays["papr"]
    return np.arange(len(counts)) * PAPR_STEP_DB, counts[::-1].cumsum()[::-1] / counts.sum()


def _transmitter(tally: Tally, read: Reader) -> Iterator[Measure]:
    levels, share = papr_ccdf(tally)
    level = float(levels[share > PAPR_PROBABILITY][-1] + PAPR_STEP_DB / 2)
    yield "papr_db", round(level, 3), math.nan, math.nan
    yield read.rms("evm", "evm")
    for name in ("out_of_band_db", "amplifier_gain_db"):
        value, low, high = map(float, to_db(read.power(name)))
        yield name, value, low, high
