"""The default channel estimator against least squares, on randomly drawn links.

    python tools/estimators.py [--links 400] [--seed 0]

Both estimators receive the same blocks. A link counts against one of them if its excess of lost
blocks has a chance below 1 % under an exact binomial test.
"""

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from loky import get_reusable_executor
from scipy.stats import binom

import nrisac
from nrisac.comms.mcs import MCS_TABLES

TRIALS, CLEARLY = 256, 0.01


def drawn_link(seed, index):
    rng = np.random.default_rng([seed, index])

    def one_of(*values):
        return values[rng.integers(len(values))]

    def log_uniform(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    spacing_hz, layers = one_of(15e3, 30e3, 30e3, 60e3), one_of(1, 1, 2)
    extended = spacing_hz == 60e3 and one_of(True, False)
    cp_s = (0.25 if extended else 0.07) / spacing_hz
    channel = {"max_doppler_hz": spacing_hz * log_uniform(1e-3, 0.04)}
    if model := one_of("TDL-A", "TDL-B", "TDL-C", "TDL-D", None):
        channel |= {"model": model, "delay_spread_s": cp_s * log_uniform(0.003, 0.15)}
    else:
        delays_s = np.sort(cp_s * rng.uniform(0, 0.95, one_of(2, 3, 6))).tolist()
        channel |= {"delays_s": delays_s, "powers_db": rng.uniform(-15, 0, len(delays_s)).tolist()}
    mcs, antennas = int(rng.integers(28)), max(layers, one_of(1, 2, 4))
    order, rate = MCS_TABLES[1][mcs]
    needed_db = 10 * np.log10(layers * (2 ** float(order * rate) - 1) / antennas)
    user = {
        "name": "u",
        "mcs": mcs,
        "snr_db": float(needed_db + one_of(3, 6, 9, 12, 20, 40)),
        "num_layers": layers,
        "num_rx_antennas": antennas,
        "num_dmrs_symbols": one_of(1, 2, 2, 2, 3, 4),
        "cfo_hz": one_of(0, 0, spacing_hz * float(rng.uniform(-0.03, 0.03))),
        "interference_rejection": antennas > 1 and one_of(True, False),
        "channel": channel,
    }
    num_prb, fields = one_of(2, 4, 8, 12, 24, 32), {}
    if user["interference_rejection"] and antennas > layers:
        # The echo of a sensing signal on the user's own band comes from one direction.
        user |= {"direction": "uplink", "num_prb": num_prb, "start_prb": 0}
        fields["sensing"] = {
            "num_prb": one_of(num_prb, num_prb // 2),
            "start_prb": 0,
            "waveform": "ofdm",
            "estimator": "peak",
            "snr_db": float(rng.uniform(0, 40)),
            "targets": [{"range_m": 30}],
        }
    return nrisac.Scenario(
        seed=index,
        carrier={
            "frequency_hz": 7e9,
            "subcarrier_spacing_hz": spacing_hz,
            "num_prb": num_prb,
            "cp_length": "extended" if extended else "normal",
            "allow_overlap": bool(fields),
        },
        users=[user],
        decoder="fast",
        sweep={"users.u.channel_estimator": ["lmmse", "ls"]},
        stop={"max_trials": TRIALS},
        **fields,
    )


def lost_blocks(seed, index):
    rates = nrisac.run(drawn_link(seed, index), workers=1).select("u", "bler").value
    return [round(TRIALS * rate) for rate in rates]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--links", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    jobs = [options.seed] * options.links, range(options.links)
    lmmse, ls = np.array(list(get_reusable_executor().map(lost_blocks, *jobs))).T
    worse = binom.sf(lmmse - 1, lmmse + ls, 0.5) < CLEARLY
    better = binom.sf(ls - 1, lmmse + ls, 0.5) < CLEARLY
    for index in np.flatnonzero(worse):
        user = drawn_link(options.seed, int(index)).users[0].model_dump(exclude_defaults=True)
        print(f"link {index}: lmmse loses {lmmse[index]} blocks and ls {ls[index]}: {user}")
    print(f"The largest excess of lmmse on one link is {(lmmse - ls).max()} blocks.")
    print("| | `lmmse` | `ls` |\n| --- | --- | --- |")
    print(f"| links on which it is clearly the better | {better.sum()} | {worse.sum()} |")
    print(f"| lost blocks, of {options.links * TRIALS:,} | {lmmse.sum():,} | {ls.sum():,} |")


if __name__ == "__main__":
    main()
