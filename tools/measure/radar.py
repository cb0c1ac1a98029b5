"""The radar receiver's cost: against the least that a dwell takes, and against its targets."""

import timeit
from typing import Any

import numpy as np

import nrisac
from measure import harness

CARRIER = {"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3}


def _dwell(num_prb: int, symbols: int, trials: int, **sensing: Any) -> dict[str, Any]:
    return {
        "seed": 1,
        "carrier": CARRIER | {"num_prb": num_prb, "num_symbols": symbols},
        "sensing": {"num_prb": num_prb} | sensing,
        "stop": {"max_trials": trials},
    }


def _seconds(scenario: dict[str, Any]) -> float:
    runs = timeit.repeat(lambda: nrisac.run(scenario, workers=1), number=1, repeat=2)
    return min(runs) / scenario["stop"]["max_trials"]


def _many_against_few(ranges_m: tuple[float, float] = (30, 330), **sensing: Any) -> str:
    drawn = {"range_m": list(ranges_m), "velocity_mps": [-40, 40], "relative_power_db": 0}
    few, many = (
        _seconds(_dwell(51, 56, 4, snr_db=0, targets=[drawn] * count, **sensing))
        for count in (6, 64)
    )
    return f"{many / few:.1f} times 6 targets; {many:.2f} s against {few:.3f} s"


def _noise_and_fft() -> None:
    rng, shape = np.random.default_rng(0), (560, 12 * 273)
    np.fft.fft2(rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def _measure() -> list[str]:
    target = {"range_m": 100, "velocity_mps": 20}
    large = _seconds(_dwell(273, 560, 4, snr_db=-20, detection={}, targets=[target]))
    floor = min(timeit.repeat(_noise_and_fft, number=1, repeat=5))
    return [
        f"273 PRB x 560 symbols with detection: {large / floor:.1f} times its noise and one 2-D "
        f"FFT (target 15); {large:.2f} s against {floor:.3f} s",
        f"64 targets (target 20): {_many_against_few()}",
        f"peak {harness.peak_memory_gb():.2f} GB",
    ]


def costs() -> None:
    print(*harness.in_fresh_process(_measure, cores=harness.CORES[:1]), sep="\n", flush=True)


def _measure_crowds() -> list[str]:
    cases: dict[str, dict[str, Any]] = {
        "of known QPSK": {"waveform": "ofdm"},
        "of PRS": {"waveform": "prs"},
        "with detection": {"detection": {"max_detections": 192}},
        "beyond the CP": {"ranges_m": (350, 650), "max_range_m": 700},
    }
    return [f"64 targets {name}: {_many_against_few(**case)}" for name, case in cases.items()]


def crowds() -> None:
    print(*harness.in_fresh_process(_measure_crowds, cores=harness.CORES[:1]), sep="\n", flush=True)
