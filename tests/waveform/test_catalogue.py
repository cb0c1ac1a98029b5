"""PRS, Zadoff-Chu and sequences from files: what is sent, and what the receiver makes of it."""

import numpy as np
import pytest
from scipy import stats

import nrisac
from nrisac.setup.cautions import cautions
from nrisac.setup.point import set_up
from nrisac.waveform.catalogue.prs import c_init
from nrisac.waveform.gold import gold_sequence
from tests.helpers import CELL_M, assert_rate, both, gaussian, radar, run

ANYWHERE = {"range_m": [20, 330], "velocity_mps": [-250, 250]}
RNG = np.random.default_rng(7)
SEQUENCES = {
    "gaussian": gaussian(RNG, 120),
    "tapered": np.hanning(120) * np.exp(2j * np.pi * RNG.random(120)),
    "qam grid": RNG.choice([-3, -1, 1, 3], (14, 120)) + 1j * RNG.choice([-3, -1, 1, 3], (14, 120)),
    "fading grid": gaussian(RNG, 14, 120) * np.linspace(0.1, 1, 14)[:, None],
}


def sent(**sensing):
    return set_up(radar(**sensing)).sensing.signal.elements


@pytest.fixture
def waveform(tmp_path):
    def keys(name):
        if name in SEQUENCES:
            np.save(tmp_path / "sequence.npy", SEQUENCES[name])
            return {"sequence_file": tmp_path / "sequence.npy"}
        if name.startswith("prs"):
            return {"waveform": "prs", "options": {"prs": {"comb": int(name[3:])}}}
        return {"waveform": name}

    return keys


@pytest.mark.parametrize(
    ("identity", "start", "bits"),
    [
        ((0, 0, 0), 1024, "0010001111011011"),
        ((1031, 3, 5), 4931591, "0000111101001111"),
        ((4095, 19, 13), 599499775, "0110100100001100"),
    ],
)
def test_prs_reference_vectors(identity, start, bits):
    assert c_init(*identity) == start and "".join(map(str, gold_sequence(start, 16))) == bits


@pytest.mark.parametrize(
    ("comb", "stagger"),
    [
        (2, [0, 1]),
        (4, [0, 2, 1, 3]),
        (6, [0, 3, 1, 4, 2, 5]),
        (12, [0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11]),
    ],
)
def test_prs_is_sionnas_gold_sequence_on_its_comb_from_point_a(phy, comb, stagger):
    options = {"prs": {"comb": comb, "comb_offset": 1, "sequence_id": 1031}}
    symbols = list(range(2, 14))
    grid = sent(
        waveform="prs", options=options, start_prb=5, symbols=symbols, carrier={"num_symbols": 28}
    )
    for row, (slot, symbol) in enumerate((slot, symbol) for slot in (0, 1) for symbol in symbols):
        signs = 1 - 2 * np.array(phy.nr.utils.generate_prng_seq(360, c_init(1031, slot, symbol)))
        whole = np.zeros(180, complex)
        offset = (1 + stagger[(symbol - 2) % comb]) % comb
        whole[offset::comb] = (signs[0::2] + 1j * signs[1::2])[: 180 // comb] * np.sqrt(comb / 2)
        np.testing.assert_allclose(grid[row], whole[60:], atol=1e-9)


@pytest.mark.parametrize(
    ("group", "number", "root"), [(0, 0, 4), (0, 1, 3), (29, 0, 109), (2, 1, 10)]
)
def test_zadoff_chu_is_the_standards(group, number, root):
    m = np.arange(120) % 113
    elements = sent(
        waveform="zadoff_chu", options={"zadoff_chu": {"group": group, "number": number}}
    )
    np.testing.assert_allclose(
        elements[0], np.exp(-1j * np.pi * root * m * (m + 1) / 113), atol=1e-9
    )


@pytest.mark.parametrize("name", ["zadoff_chu", "prs2", "prs6", *SEQUENCES])
def test_the_bound_is_that_of_the_sent_energy_and_the_fit_reaches_it(name, waveform):
    case = radar([ANYWHERE], trials=256, snr_db=35, **waveform(name))
    grid = np.broadcast_to(set_up(case).sensing.signal.elements, (14, 120))
    times = set_up(case).numerology.window_starts / 7.68e6
    by_range, by_speed = np.meshgrid(np.arange(120) * 30e3, 7e9 * times)
    slopes = [
        1j * grid * x
        for x in (1, -4 * np.pi * by_range / 299792458, 4 * np.pi * by_speed / 299792458)
    ]
    fisher = 2 * 10**3.5 * np.array([[np.vdot(a, b).real for a in slopes] for b in slopes])
    results = run(case)
    for bound, (stem, unit) in zip(
        np.sqrt(np.diag(np.linalg.inv(fisher))[1:]),
        [("range", "m"), ("velocity", "mps")],
        strict=True,
    ):
        assert results.value("sensing", f"{stem}_crb_{unit}") == pytest.approx(bound, rel=1e-6)
        assert abs(20 * np.log10(results.value("sensing", f"{stem}_rmse_{unit}") / bound)) < 1.3


@pytest.mark.parametrize("name", ["zadoff_chu", "prs4", "tapered", "qam grid"])
def test_several_echoes_are_found_under_clutter(name, waveform):
    targets = [
        {"range_m": 93, "velocity_mps": 37},
        {"range_m": 251, "velocity_mps": -95, "relative_power_db": -20},
    ]
    scene = {"clutter": [{"range_m": 160, "rcs_m2": 1e4}], "remove_zero_doppler": True}
    case = radar(
        targets,
        {"num_symbols": 28},
        16,
        snr_db=10,
        detection={"false_alarm_rate": 1e-6},
        **scene,
        **waveform(name),
    )
    results = run(case)
    assert results.value("sensing", "detection_probability") == 1
    assert results.value("sensing", "false_alarms_per_dwell") < 0.2
    assert results.value("sensing", "range_rmse_m") < 2 * results.value("sensing", "range_crb_m")


@pytest.mark.parametrize(
    ("name", "sensing"), [("tapered", {}), ("prs12", {"symbols": [0, 1, 2]}), ("fading grid", {})]
)
def test_false_alarms_are_as_configured_whatever_the_spectrum(name, sensing, waveform):
    detection = {
        "false_alarm_rate": 0.003,
        "cancellation": False,
        "training_cells": 8,
        "max_detections": 1,
    }
    row = run(
        radar([], trials=1500, estimator="peak", detection=detection, **sensing, **waveform(name))
    )
    row = row.select("sensing", "false_alarm_rate").iloc[0]
    assert abs(row.value - 0.003) < 0.85 * (row.ci_high - row.ci_low) < 0.002


def test_any_sequence_detects_as_theory_says_for_its_energy(waveform):
    case = radar(
        [{"range_m": 2 * CELL_M}],
        trials=1000,
        snr_db=-22,
        detection={"between_cells": False},
        **waveform("qam grid"),
    )
    factor = 32 * (1e-4 ** (-1 / 32) - 1)
    expected = stats.ncf.sf(factor, 2, 64, 2 * 1680 * 10**-2.2)
    assert_rate(run(case).value("sensing", "detection_probability"), 1000, expected)


def test_limits_follow_from_the_sequence(waveform):
    def sensing(name, **keys):
        return set_up(radar(**keys, **waveform(name))).sensing

    assert sensing("prs12", symbols=[0]).unambiguous_range_m == pytest.approx(
        299792458 / (24 * 30e3)
    )
    assert sensing("prs12").unambiguous_range_m == pytest.approx(120 * CELL_M)
    assert sensing("gaussian").unambiguous_range_m == sensing("chirp").unambiguous_range_m
    # One spacing of Doppler moves a Zadoff-Chu peak by 120 q / 113 = 4.2 cells, inside the gate.
    assert sensing("zadoff_chu").ambiguity.doppler_limit == pytest.approx(0.5 / (15 / 14))
    assert sensing("gaussian").ambiguity.doppler_limit > 5
    for name, keys, words in (
        ("prs12", {"symbols": [0], "max_range_m": 500}, "beyond the unambiguous 416.4 m"),
        ("prs6", {"symbols": [0, 1, 2], "max_range_m": 1800}, "confuses echoes 1666 m"),
        (
            "prs4",
            {"remove_zero_doppler": True, "targets": [{"range_m": 50, "velocity_mps": 150}]},
            "weaken or erase",
        ),
    ):
        assert words in " ".join(cautions(set_up(radar(**keys, **waveform(name)))))


@pytest.mark.parametrize("name", ["zadoff_chu", "prs2", "tapered"])
def test_leakage_follows_the_sequence(name, waveform):
    case = both(waveform(name) | {"estimator": "peak"}, trials=8, cfo_hz=1500)
    predicted = nrisac.predict(case).query("link == 'u'").value.iloc[0]
    assert run(case).coexistence.leakage_db.iloc[1] == pytest.approx(predicted, abs=0.2)


@pytest.mark.parametrize(
    ("sensing", "words"),
    [
        ({"waveform": "prs", "options": {"prs": {"comb": 3}}}, "use 2, 4, 6 or 12"),
        ({"waveform": "prs", "options": {"prs": {"comp": 4}}}, "did you mean comb"),
        ({"waveform": "prs", "options": {"comb": 4}}, "its_name"),
        ({"waveform": "zadoff_chu", "num_prb": 2}, "from 3 PRB"),
        ({"waveform": "file"}, "sensing.sequence_file: .*needs this"),
        ({"sequence_file": "missing.npy"}, "cannot read missing.npy"),
    ],
)
def test_refusals(sensing, words):
    with pytest.raises(nrisac.ScenarioError, match=words):
        set_up(radar(**sensing))


def test_silent_and_sign_flipped_rows_have_the_limits_of_their_plain_forms(tmp_path, rng):
    row, symbol = np.exp(2j * np.pi * rng.random(120)), np.arange(14)[:, None]

    def sensing(elements, **keys):
        np.save(tmp_path / "x.npy", elements)
        return set_up(radar(sequence_file=tmp_path / "x.npy", **keys)).sensing

    silent, stepped = sensing(row * (symbol % 7 == 0)), sensing(row, symbol_step=7)
    assert silent.ambiguity.doppler_limit == pytest.approx(stepped.ambiguity.doppler_limit)
    assert sensing([row, -row]).unambiguous_range_m == sensing(row).unambiguous_range_m


def test_a_gate_of_a_fraction_of_a_cell():
    results = run(radar([{"range_m": 2}], waveform="zadoff_chu", max_range_m=4))
    assert results.value("sensing", "range_rmse_m") < 1
