"""Whole runs through nrisac.run: speed against the baselines, scaling and memory."""

import functools
import itertools
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import nrisac
from measure import harness, plain_paper, sionna_link

PAPER = Path(__file__).parents[2] / "scenarios" / "paper_drone.yaml"
TDL_C = {"model": "TDL-C", "delay_spread_s": 100e-9, "speed_mps": 3}


def link(decoder: str, trials: int, num_prb: int = 20, users: int = 1) -> dict[str, Any]:
    return {
        "carrier": {"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": num_prb},
        "users": [{"mcs": 10, "snr_db": sionna_link.SNR_DB, "channel": TDL_C}] * users,
        "decoder": decoder,
        "stop": {"max_trials": trials},
    }


def _running(scenario: Any, link_name: str, metric: str) -> Callable[[], tuple[int, int]]:
    def step() -> tuple[int, int]:
        rows = nrisac.run(scenario).select(link_name, metric)
        return rows.trials.sum(), (rows.value * rows.trials).sum()

    return step


def _nrisac_speed(
    scenario: Any, link_name: str, metric: str, seconds: float, cores: list[int] = harness.CORES
) -> harness.Speed:
    """With nrisac's own choice of workers. The warm-up is a whole first run."""
    return harness.speed(functools.partial(_running, scenario, link_name, metric), seconds, [cores])


def _plain_paper() -> Callable[[], tuple[int, int]]:
    rng = np.random.default_rng(0)
    np.empty(2**25 - 2**16, np.uint8)  # the same help against page faults that nrisac has

    def step() -> tuple[int, int]:
        points = list(itertools.product(range(-26, -14), (1, 0.99, 0.98), (14, 28)))
        return 100 * len(points), sum(
            plain_paper.simulate_point(*point, 100, rng)[0] for point in points
        )

    return step


def paper(seconds: float) -> None:
    ours = _nrisac_speed(PAPER, "sensing", "delay_error_rate", seconds)
    harness.report(
        "paper_drone.yaml", "TTIs", ours, harness.on_each_core(_plain_paper, seconds), 20
    )


def whole_link(seconds: float) -> None:
    theirs = harness.at_its_best(sionna_link.whole_link, seconds)
    for decoder, trials, target in (("fast", 16384, 25), ("sionna", 2048, 2.5)):
        ours = _nrisac_speed(link(decoder, trials), "user0", "bler", seconds)
        harness.report(f"whole link, decoder {decoder}", "blocks", ours, theirs, target)


def _equalisers() -> list[str]:
    def seconds(equaliser: str, csi: str, doppler_hz: float = 0, num_prb: int = 20) -> float:
        scenario = link("fast", 10240 // num_prb, num_prb)
        channel = {"model": "TDL-C", "max_doppler_hz": doppler_hz} if doppler_hz else TDL_C
        scenario["users"][0] |= {"equaliser": equaliser, "csi": csi, "channel": channel}
        return _time_and_memory(scenario)[0]

    lines = [
        f"full equaliser, {csi} CSI, {name}: "
        f"{seconds('full', csi, hz) / seconds('one_tap', csi, hz):.1f} times one tap (target 10)"
        for csi in ("estimated", "perfect")
        for name, hz in (("3 m/s", 0), ("6 kHz", 6000))
    ]
    wide, narrow = (seconds("full", "perfect", 6000, num_prb) for num_prb in (200, 20))
    return [*lines, f"full equaliser, 200 PRB: {wide / narrow:.1f} times 20 PRB"]


def equalisers() -> None:
    print("\n".join(harness.in_fresh_process(_equalisers, cores=harness.CORES[:1])))


def workers(seconds: float) -> None:
    for name, arguments in (
        ("link", (link("fast", 16384), "user0", "bler")),
        ("paper", (PAPER, "sensing", "delay_error_rate")),
    ):
        two, one = (_nrisac_speed(*arguments, seconds, harness.CORES[:count]) for count in (2, 1))
        harness.report(f"two cores against one, {name}", "trials", two, one, 1.7)


def _time_and_memory(scenario: dict[str, Any]) -> tuple[float, float]:
    """The best of three runs, the first of which compiles."""
    seconds = min(timeit.repeat(lambda: nrisac.run(scenario, workers=1), number=1, repeat=3))
    return seconds / scenario["stop"]["max_trials"], harness.peak_memory_gb()


def large_dwell() -> dict[str, Any]:
    return {
        "carrier": {
            "frequency_hz": 7e9,
            "subcarrier_spacing_hz": 30e3,
            "num_prb": 273,
            "num_symbols": 560,
        },
        "sensing": {
            "num_prb": 273,
            "snr_db": -40,
            "detection": {"false_alarm_rate": 1e-7},
            "targets": [{"range_m": 200.3, "velocity_mps": 12.3}],
        },
        "stop": {"max_trials": 1},
    }


def scale() -> None:
    cases = {
        "20 PRB, 1,000 trials": link("fast", 1000),
        "20 PRB, 10,000 trials": link("fast", 10000),
        "27 PRB": link("fast", 2560, 27),
        "273 PRB": link("fast", 256, 273),
        "273 PRB, 8 users, fast": link("fast", 64, 273, 8),
        "273 PRB, 8 users, sionna": link("sionna", 8, 273, 8),
    }
    for name, scenario in cases.items():
        seconds, memory = harness.in_fresh_process(
            _time_and_memory, scenario, cores=harness.CORES[:1]
        )
        print(
            f"{name}: {seconds * 1e3:.2f} ms a trial, peak {memory:.2f} GB, on one core", flush=True
        )


def estimator_loss() -> None:
    """The SNR of BLER 0.1 for each receiver, on the same fading and noise."""
    receivers = {"perfect": {"csi": "perfect"}, "lmmse": {}, "ls": {"channel_estimator": "ls"}}
    needed = {}
    for name, settings in receivers.items():
        scenario = link("fast", 20000) | {
            "sweep": {"users.0.snr_db": [9, 9.5, 10, 10.5, 11, 11.5, 12]}
        }
        scenario["users"] = [scenario["users"][0] | settings]
        rows = nrisac.run(scenario).select("user0", "bler")
        needed[name] = np.interp(1, -np.log10(rows.value), rows["users.0.snr_db"], np.nan, np.nan)
        print(
            f"{name}: BLER 0.1 at {needed[name]:.2f} dB, {needed[name] - needed['perfect']:+.2f} "
            "dB",
            flush=True,
        )
