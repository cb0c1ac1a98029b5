"""How the cost grows with stations and with dwells, and the memory of the drone study's network."""

import time
import timeit

import nrisac
from measure import harness

_ARRAY = {"rows": 4, "columns": 4, "element": "38.901"}
_BASELINE = {"rows": 8, "columns": 8, "polarisations": 2, "port_rows": 4, "element": "38.901"}


def _network(count: int, **sensing: object) -> nrisac.Scenario:
    return nrisac.Scenario(
        seed=1,
        carrier={
            "frequency_hz": 4e9,
            "subcarrier_spacing_hz": 30e3,
            "num_prb": 24,
            "num_symbols": 224,
        },
        stations={"array": _ARRAY, "count": count, "site_distance_m": 200},
        link_budget={"transmit_power_dbm": 40},
        sensing={
            "num_prb": 24,
            "symbols": [0],
            "max_speed_mps": 30,
            "drop": {
                "count": 3,
                "site_distance_m": 200,
                "height_m": [40, 120],
                "speed_mps": [5, 20],
            },
        }
        | sensing,
        stop={"max_trials": 8},
    )


def _seconds(scenario: nrisac.Scenario) -> float:
    return min(timeit.repeat(lambda: nrisac.run(scenario, workers=1), number=1, repeat=2))


def _growth() -> list[str]:
    lines = []
    for name, sizes, scenario in (
        ("stations", (2, 4, 8), _network),
        ("dwells", (4, 8, 16), lambda count: _network(3, track={"dwells": count})),
    ):
        seconds = [_seconds(scenario(size)) for size in sizes]
        each = ", ".join(f"{size}: {own:.2f} s" for size, own in zip(sizes, seconds, strict=True))
        lines.append(f"4 times the {name}: {seconds[-1] / seconds[0]:.1f} times (target 4); {each}")
    return lines


def _memory(users: list[dict[str, object]]) -> str:
    scenario = _network(4).with_values(
        {
            "carrier.num_prb": 273,
            "carrier.num_symbols": 14 * 128,
            "stations": {"array": _BASELINE | {"row_spacing_wavelengths": 0.8}, "count": 4},
            "link_budget.transmit_power_dbm": 52,
            "impairments.isolation_db": 80,
            "sensing": {
                "num_prb": 273, "symbols": [13], "environment": "uma", "drop": {"count": 5},
                "max_range_m": 720, "max_speed_mps": 50, "remove_zero_doppler": True,
                "detection": {"false_alarm_rate": 3e-9, "multipath_db": 15},
            },
            "users": users,
            "decoder": "fast",
            "stop.max_trials": 1,
        }
    )  # fmt: skip
    start = time.perf_counter()
    nrisac.run(scenario, workers=1)
    return (
        f"one drop at 4 stations of 64 ports, with {len(users)} users: peak "
        f"{harness.peak_memory_gb():.2f} GB (target 4), {time.perf_counter() - start:.0f} s"
    )


def costs() -> None:
    one_core = harness.CORES[:1]
    print(*harness.in_fresh_process(_growth, cores=one_core), sep="\n", flush=True)
    user = {"mcs": 16, "share_chirp_band": True, "distance_m": 150, "path_loss_exponent": 3.9}
    user |= {"channel": {"model": "CDL-C"}}
    for users in ([], [user, user | {"azimuth_deg": 30}]):
        print(harness.in_fresh_process(_memory, users, cores=one_core), flush=True)
