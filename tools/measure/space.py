"""The cost of a drop with an array: against the least that its cube takes, and against ports."""

import time
import timeit
from typing import Any

import numpy as np

import nrisac
from measure import harness

_DROPS = 4


def _drop(columns: int) -> dict[str, Any]:
    """That of scenarios/study_uav.py, with eight ports for each column."""
    array = {"rows": 8, "columns": columns, "polarisations": 2, "port_rows": 4}
    array_keys = array | {"element": "38.901", "row_spacing_wavelengths": 0.8}
    return {
        "seed": 1,
        "carrier": {
            "frequency_hz": 4e9, "subcarrier_spacing_hz": 30e3, "num_prb": 273, "num_symbols": 1792
        },
        "station": {"position_m": [0, 0, 25], "array": array_keys},
        "link_budget": {"transmit_power_dbm": 52},
        "sensing": {
            "num_prb": 273, "waveform": "prs", "symbols": [13], "environment": "uma", "drop": {},
            "max_range_m": 400, "max_speed_mps": 50, "remove_zero_doppler": True,
            "azimuth_search_deg": [-60, 60], "elevation_search_deg": [0, 90],
            "detection": {"false_alarm_rate": 7e-9, "multipath_db": 15, "expected_rcs_m2": 0.052},
        },
        "stop": {"max_trials": _DROPS},
    }  # fmt: skip


def _noise_and_fft() -> None:
    rng, shape = np.random.default_rng(0), (128, 12 * 273)
    for _ in range(64):
        np.fft.fft2(rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def _measure() -> list[str]:
    seconds = {}
    for columns in (2, 4, 8, 16):
        start = time.perf_counter()
        nrisac.run(_drop(columns), workers=1)
        seconds[8 * columns] = (time.perf_counter() - start) / _DROPS
        if columns == 8:
            peak_gb = harness.peak_memory_gb()
    floor = min(timeit.repeat(_noise_and_fft, number=1, repeat=3))
    return [
        f"64 ports x 273 PRB x 128 symbols: {seconds[64] / floor:.1f} times its noise and "
        f"transform (target 3); {seconds[64]:.2f} s against {floor:.2f} s, peak {peak_gb:.2f} GB",
        ", ".join(f"{ports} ports: {each:.2f} s" for ports, each in seconds.items()),
    ]


def _crowded_drop() -> str:
    def seconds(count: int, trials: int) -> float:
        scenario = {
            "seed": 1,
            "carrier": {
                "frequency_hz": 3.5e9,
                "subcarrier_spacing_hz": 30e3,
                "num_prb": 24,
                "num_symbols": 28,
            },
            "station": {"position_m": [0, 0, 25], "array": {"rows": 2, "columns": 4}},
            "link_budget": {"transmit_power_dbm": 60},
            "sensing": {
                "num_prb": 24,
                "drop": {"count": count, "height_m": [25, 100]},
                "detection": {"max_detections": 2 * count},
            },
            "stop": {"max_trials": trials},
        }
        return (
            min(timeit.repeat(lambda: nrisac.run(scenario, workers=1), number=1, repeat=2)) / trials
        )

    few, many = seconds(6, _DROPS), seconds(60, _DROPS)
    return f"a drop of 60: {many / few:.1f} times 6 (target 50); {many:.2f} s against {few:.3f} s"


def costs() -> None:
    print(*harness.in_fresh_process(_measure, cores=harness.CORES[:1]), sep="\n", flush=True)
    print(harness.in_fresh_process(_crowded_drop, cores=harness.CORES[:1]), flush=True)
