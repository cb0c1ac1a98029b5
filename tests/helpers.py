"""Small scenarios, dense reference matrices and statistical assertions."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import stats

import nrisac
from nrisac.grid.numerology import numerology_of
from nrisac.scenario.schema import Carrier
from nrisac.setup.cautions import cautions
from nrisac.setup.point import set_up

ROOT = Path(__file__).parents[1]
CARRIER = {"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3}
PAPER_CARRIER = CARRIER | {"num_prb": 10, "fft_size": 120, "cp_length": 8}
DRONE = {"delay_samples": 2, "normalized_doppler": 0.0669643}
TDL_C = {"model": "TDL-C", "delay_spread_s": 100e-9, "speed_mps": 3}
C = 299792458
CELL_M = C / (2 * 120 * 30e3)


def numerology(**carrier):
    return numerology_of(Carrier(**CARRIER | {"num_prb": 4} | carrier))


def scenario(carrier=(), trials=64, **fields):
    return nrisac.Scenario(
        **{"seed": 1, "decoder": "fast", "stop": {"max_trials": trials}} | fields,
        carrier=CARRIER | {"num_prb": 20, "fft_size": 256} | dict(carrier),
    )


def radar(targets=(DRONE,), carrier=(), trials=64, top=(), **sensing):
    sensing = {"num_prb": 10, "snr_db": 0, "targets": list(targets)} | sensing
    return scenario(carrier, trials, sensing=sensing, **dict(top))


def paper(trials=64, top=(), **sensing):
    return radar(
        carrier=PAPER_CARRIER,
        trials=trials,
        top=top,
        **{"chirp_rate": 11, "estimator": "peak"} | sensing,
    )


def array_radar(array, targets, top=(), **sensing):
    return radar(targets, top={"station": {"array": array}} | dict(top), **sensing)


MASTS_M = np.array([[0, 0, 10], [250, 0, 20], [120, 220, 15]])
FLYER = {"position_m": [110, 70, 70], "velocity_vector_mps": [12, -7, 3]}


def network(count=3, array=(("rows", 2), ("columns", 4)), trials=8, top=(), **sensing):
    """Stations around one target, each facing it."""
    stations = [
        {
            "position_m": mast.tolist(),
            "array": dict(array) | {"bearing_deg": turn} if array else None,
        }
        for mast, turn in zip(MASTS_M[:count], (30, 150, -90), strict=False)
    ]
    return scenario(
        {"frequency_hz": 4e9, "num_prb": 12, "num_symbols": 28},
        trials,
        sensing={"num_prb": 12, "symbol_step": 4, "max_speed_mps": 60, "targets": [FLYER]}
        | sensing,
        **{"stations": stations, "link_budget": {"transmit_power_dbm": 45}} | dict(top),
    )


def user(**fields):
    return {"name": "u", "mcs": 10, "snr_db": 10} | fields


def link(trials=64, carrier=(), top=(), **fields):
    return scenario(carrier, trials, users=[user(**fields)], **dict(top))


def both(sensing=(), carrier=(), trials=64, top=(), **fields):
    top = {"users": [user(**fields)]} | dict(top)
    return radar(carrier=carrier, trials=trials, top=top, **{"snr_db": -10} | dict(sensing))


def run(case, out=None):
    return nrisac.run(case, out, workers=1)


def warned(case, words):
    return any(words in line for line in cautions(set_up(case)))


def verdict(results, name):
    return results.coexistence.set_index("link").loc[name]


def cli(*arguments, cwd=None, **options):
    command = [sys.executable, "-m", "nrisac", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=400, **options)


def python(code, cwd=None):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=cwd, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def sionna_encoder(phy, base_graph, size):
    """Of the whole mother code, K bits to N, with fillers as ordinary zeros."""
    systematic, sent = {1: (22, 66), 2: (10, 50)}[base_graph]

    class MotherEncoder(phy.fec.ldpc.LDPC5GEncoder):
        def _sel_lifting(self, k, bg):
            # Sionna derives Z from k, which for short blocks is not the Z of the padded block.
            return size, super()._sel_lifting(22 * size, "bg1")[1], systematic

    return MotherEncoder(systematic * size, sent * size, bg=f"bg{base_graph}", precision="single")


def dft(size):
    index = np.arange(size)
    return np.exp(-2j * np.pi * np.outer(index, index) / size) / np.sqrt(size)


def dense_p(size, rate):
    f, chirp = dft(size), np.diag(np.exp(1j * np.pi * rate * np.arange(size) ** 2 / size))
    return f @ chirp @ f.conj().T @ chirp @ f.conj().T


def plain_echo(setup, sent, range_m, velocity_mps):
    """[L, M] from the continuous signal, with the range of each symbol sent."""
    grid, sensing = setup.numerology, setup.sensing
    k, size = np.array(sensing.subcarriers), grid.fft_size
    starts = grid.window_starts
    middle = starts[list(sensing.band.symbols)].mean()
    delays = 2 * (range_m * grid.sample_rate_hz - velocity_mps * (starts - middle)) / C
    n = np.arange(grid.num_samples)
    samples = np.zeros(len(n), complex)
    for row, symbol in zip(sent, sensing.band.symbols, strict=True):
        t = (n - starts[symbol] - delays[symbol] + grid.cp_lengths[symbol]) % len(n)
        t -= grid.cp_lengths[symbol]
        # A symbol lasts until the next one arrives.
        own = t < size + delays[symbol + 1] - delays[symbol]
        samples[own] += np.exp(2j * np.pi * np.outer(t[own], k) / size) @ row
    samples *= np.exp(4j * np.pi * velocity_mps * grid.frequency_hz / C * n / grid.sample_rate_hz)
    return np.fft.fft(samples[sensing.band.select(grid.window_samples())])[:, k] / size


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def error_db(values, reference):
    return 10 * np.log10(np.sum(abs(values - reference) ** 2) / np.sum(abs(reference) ** 2) + 1e-40)


def assert_rate(measured, trials, expected):
    """`measured` lies in the central 99.9 % of what `expected` would give."""
    low, high = stats.binom.interval(0.999, trials, expected)
    assert low <= round(measured * trials) <= high, (measured, expected, trials)


def assert_at_most_5_percent(misses):
    """Fails if the misses show, at the 0.1 % level, a rate above 5 %."""
    assert sum(misses) <= stats.binom.isf(1e-3, len(misses), 0.05)
