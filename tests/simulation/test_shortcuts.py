"""Each shortcut of the engine against the sample-level path."""

import numpy as np
import pytest
from scipy import stats

from nrisac.sensing.maps.paper import delay_profiles
from nrisac.setup.point import set_up
from nrisac.simulation.radar import gate_shortcut
from nrisac.simulation.radar.scene import Scene
from nrisac.simulation.radar.station import Station
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter
from nrisac.waveform.ofdm import from_windows
from tests.helpers import DRONE, ROOT, TDL_C, both, error_db, paper, python, radar, run
from tools.measure.plain_paper import simulate_point

STREAMS = Streams(seed=1, chunk=0, trials=3)


def test_the_gates_echo_is_the_sample_level_one():
    target = {"range_m": 123.4, "velocity_mps": 70, "rcs_correlation": 0.9}
    setup = set_up(
        radar([target], estimator="peak", symbol_step=2, clutter=[{"range_m": 500, "rcs_m2": 100}])
    )
    assert gate_shortcut.needs_only_the_gate(setup)
    transmitter, sensing = Transmitter(setup, STREAMS), setup.sensing
    scene = Scene(setup, sensing, STREAMS, sensing.band.symbols)
    samples = Station(setup, STREAMS, transmitter, "trial").noiseless_samples()[:, 0]
    windows = samples[:, setup.numerology.window_samples()[::2]]
    matched = from_windows(windows, sensing.subcarriers).values * sensing.signal.elements.conj()
    assert (
        error_db(
            gate_shortcut.gate_echo(setup, sensing, scene, transmitter, STREAMS),
            delay_profiles(matched, sensing.dwell),
        )
        < -120
    )


def test_the_stations_grid_is_the_sample_level_one():
    hardware = {
        "amplifier": {"backoff_db": 3},
        "phase_noise_linewidth_hz": 200,
        "isolation_db": 150,
    }
    targets = [
        {"range_m": [50, 600], "velocity_mps": [-90, 90]},
        {"range_m": 120, "rcs_model": "swerling2"},
    ]
    case = both(
        {"targets": targets},
        top={"impairments": hardware},
        direction="uplink",
        snr_db=-10,
        cfo_hz=500,
        timing_offset_s=-1e-6,
        channel=TDL_C,
        num_rx_antennas=2,
    )
    setup = set_up(case)
    station = Station(setup, STREAMS, Transmitter(setup, STREAMS))
    fast = station.noiseless(setup, "joint")
    plain = from_windows(
        station.noiseless_samples()[..., setup.numerology.window_samples()], fast.subcarriers
    )
    assert error_db(fast.values, plain.values) < -90


def same_rate(first, first_trials, second, second_trials):
    counts = np.rint([first * first_trials, second * second_trials])
    return (
        stats.fisher_exact(np.array([counts, [first_trials, second_trials] - counts])).pvalue > 1e-3
    )


@pytest.mark.parametrize(("rho", "snr_db"), [(1, -24), (0.98, -23)])
def test_shared_snrs_and_noise_on_the_gate_agree_with_an_independent_simulation(rho, snr_db, rng):
    case = paper(
        30_000,
        targets=[DRONE | {"rcs_correlation": rho}],
        top={"sweep": {"sensing.snr_db": [-30, snr_db]}},
    )
    results = run(case)
    errors, squares = np.sum([simulate_point(snr_db, rho, 14, 500, rng) for _ in range(16)], axis=0)
    assert same_rate(
        results.select("sensing", "delay_error_rate").value[1], 30_000, errors / 8000, 8000
    )
    assert results.select("sensing", "doppler_rmse").value[1] == pytest.approx(
        np.sqrt(squares / 8000), rel=0.06
    )


def test_noise_on_the_gate_agrees_with_noise_on_the_samples():
    case = radar(
        [{"range_m": 100, "velocity_mps": 60}],
        trials=6000,
        estimator="peak",
        snr_db=-21,
        remove_zero_doppler=True,
    )
    # A converter this fine changes nothing, but sends the run through every time sample.
    sampled = case.with_values({"impairments.adc": {"bits": 20, "headroom_db": 20}})
    fast, plain = (run(each).value("sensing", "delay_error_rate") for each in (case, sampled))
    assert 0.1 < plain < 0.6 and same_rate(fast, 6000, plain, 6000)


def test_the_largest_dwell_stays_under_4_gb():
    code = (
        "import nrisac; from measure import runs, harness\n"
        "results = nrisac.run(runs.large_dwell() | {'stop': {'max_trials': 1}}, workers=1)\n"
        "print(harness.peak_memory_gb(), results.value('sensing', 'range_rmse_m'))"
    )
    memory_gb, error_m = map(float, python(code, ROOT / "tools").split())
    assert memory_gb < 4 and error_m < 0.3
