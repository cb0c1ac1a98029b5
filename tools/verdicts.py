"""How often a link at its limits is wrongly judged, with the real receivers.

    python tools/verdicts.py [--runs 100] [SCENE ...]

Each scene has faint leakage on a link whose error rate is on its steepest slope. All runs of 400
trials together give the true harm, and every limit is then set to it. A run is wrong if the upper
limit of the criterion that errs most lies below the truth, or if any lower limit lies above it.
The last column counts the runs that coexist once the leakage costs only 0.0009 dB.
"""

import argparse
import os
from unittest import mock

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from loky import get_reusable_executor

import nrisac
from nrisac.arrays import cis
from nrisac.setup.point import set_up
from nrisac.simulation.chunk import simulate_chunk
from nrisac.simulation.radar.station import Station
from nrisac.simulation.tally import Tally
from nrisac.statistics.verdict import judge, links_of
from nrisac.waveform.ofdm import Grid

TRIALS, CHUNKS, FAINT_DB = 400, 4, 0.0009
CARRIER = {"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": 8}
SENSING = {"num_prb": 4, "snr_db": -10, "estimator": "peak", "targets": [{"range_m": 100}]}
OFFSET = {"name": "u", "mcs": 10, "snr_db": 4, "cfo_hz": 300}
OVERLAP = {"sensing.num_prb": 8, "sensing.waveform": "ofdm", "carrier.allow_overlap": True}
OVERLAP |= {
    "sensing.start_prb": 0,
    "users.u.num_prb": 8,
    "users.u.start_prb": 0,
    "users.u.cfo_hz": 0,
}
RADAR = {"sensing.snr_db": -20, "sensing.estimator": "refined", "users.u.csi": "perfect"}
RADAR |= {"sensing.targets": [{"range_m": 208.19, "velocity_mps": 40}], "users.u.mcs": 0}
UPLINK = RADAR | {"users.u.direction": "uplink"}

# The link, its changes to the scenario, the SINR that it loses in dB, and for leakage that gathers
# in one cell of the map, its delay in cells from the target and its phase in turns (None for any).
SCENES = {
    "user, band edge": ("u", {}, 0.012, None),
    "user, all PRBs, perfect CSI": ("u", OVERLAP | {"users.u.csi": "perfect"}, 0.006, None),
    "user, DMRS symbols only": ("u", OVERLAP | {"sensing.symbols": [2, 11]}, 0.003, None),
    "user, four antennas": ("u", {"users.u.num_rx_antennas": 4}, 0.012, None),
    "user, HARQ": ("u", {"users.u.harq.max_transmissions": 2, "users.u.mcs": 4}, 0.015, None),
    "radar, uplink": ("sensing", UPLINK, 0.06, None),
    "radar, detector": (
        "sensing",
        UPLINK | {"sensing.detection": {}, "sensing.snr_db": -17},
        0.06,
        None,
    ),
    "radar, another cell": ("sensing", RADAR, 0.002, (3, None)),
    "radar, the target's cell": ("sensing", RADAR, 0.0005, (0, None)),
    "radar, against the echo": ("sensing", RADAR, 0.00002, (0, 0.5)),
}
# Its true harm is too small for the usual number of runs to measure.
MORE_RUNS = {"radar, the target's cell": 6}


def gathered(cells, turns, power):
    """Adds a copy of the target's echo to the joint arm."""
    plain, rng = Station.noiseless, np.random.default_rng(0)

    def noiseless(station, point, content, targets=True):
        grid = plain(station, point, content, targets)
        if content != "joint":
            return grid
        echo = station.wanted_echoes().values
        phases = rng.random((len(echo), 1, 1, 1)) if turns is None else turns
        ramp = cells * np.arange(echo.shape[3]) / echo.shape[3]
        return Grid(grid.values + power**0.5 * echo * cis(phases - ramp), grid.subcarriers)

    return mock.patch.object(Station, "noiseless", noiseless)


def runs_of(scenario, count):
    setup = set_up(scenario)
    chunks = [simulate_chunk([setup], i, TRIALS // CHUNKS)[0] for i in range(count * CHUNKS)]
    return [sum(chunks[first::count], Tally()) for first in range(count)]


def losing(scenario, link, loss_db, cell, count):
    """Runs in which the leakage costs the link so much SINR."""
    added = 10 ** (loss_db / 10) - 1
    if cell:
        with gathered(*cell, added):
            return runs_of(scenario, count)
    key = "users.u.snr_db" if link.name == "sensing" else "sensing.power_offset_db"
    found = runs_of(scenario.with_values({key: 0}), 1)[0].ratios[f"{link.stream}/paired/added"]
    return runs_of(scenario.with_values({key: 10 * np.log10(added / found.value)}), count)


def measure(name, count):
    link_name, changes, loss_db, cell = SCENES[name]
    scenario = nrisac.Scenario(
        carrier=CARRIER, sensing=SENSING, users=[OFFSET], decoder="fast", stop={"max_trials": 400}
    ).with_values(changes)
    if link_name == "u":
        goal = {"link": "u", "metric": "bler", "target": 0.5, "workers": 1}
        snr_db = nrisac.solve(scenario, "users.u.snr_db", (-8, 8), **goal).value("alone")
        scenario = scenario.with_values({"users.u.snr_db": snr_db})
    all_judged = {"coexistence": {"max_rate_ratio": 2, "max_sinr_loss_db": 1}}
    links, strict = (
        [link for link in links_of(set_up(own)) if link.name == link_name]
        for own in (scenario, scenario.with_values(all_judged))
    )

    def harms(tally):
        judged = (each for link in strict for each in judge(link, tally, 0.05).judgements)
        return np.array([(j.harm.value, j.harm.ci_low, j.harm.ci_high) for j in judged])

    runs = losing(scenario, links[0], loss_db, cell, count)
    whole, limits = sum(runs, Tally()), np.array([harms(run) for run in runs])
    truth, rise = harms(whole)[:, 0], judge(links[-1], whole, 0.05).judgements[0]
    too_low = (limits[..., 2] < truth - 1e-9).mean(axis=0).max()
    too_high = (limits[..., 1] > truth + 1e-9).any(axis=1).mean()
    settled = "-"
    if not cell:
        faint = losing(scenario, links[0], FAINT_DB, None, count // 4)
        verdicts = [{judge(link, run, 0.05).verdict for link in links} for run in faint]
        settled = f"{verdicts.count({'coexists'})} of {len(faint)}"
    most = rise.criterion.steepness.most_rise(whole, 0.05)
    return (
        f"| {name} | {loss_db:g} | {rise.harm.alone:.2f} | {rise.harm.value:.3f} | {most:.3f} | "
        f"{100 * too_low:.0f} % | {100 * too_high:.0f} % | {settled} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenes", nargs="*", default=list(SCENES))
    parser.add_argument("--runs", type=int, default=100)
    options = parser.parse_args()
    print("| scene | loss, dB | error rate | its rise | its cap | too low | too high | coexist |")
    print("| --- " * 8 + "|")
    counts = [options.runs * MORE_RUNS.get(name, 1) for name in options.scenes]
    for line in get_reusable_executor().map(measure, options.scenes, counts):
        print(line, flush=True)


if __name__ == "__main__":
    main()
