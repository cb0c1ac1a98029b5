"""The extended CP, with its slots of 12 symbols."""

import numpy as np
import pytest

import nrisac
from nrisac.setup.point import set_up
from nrisac.waveform.catalogue.prs import c_init
from tests.helpers import both, link, numerology, radar, run, verdict, warned

EXTENDED = {"subcarrier_spacing_hz": 60e3, "cp_length": "extended"}


def test_a_slot_of_12_symbols_lasts_a_quarter_millisecond():
    shape = numerology(**EXTENDED, fft_size=1024)
    assert shape.cp_lengths == (256,) * 12 and shape.mean_duration_s == pytest.approx(0.25e-3)


def test_the_default_trial_is_one_slot_under_either_cp_and_a_given_length_is_kept():
    normal = link().with_values({"carrier.subcarrier_spacing_hz": 60e3})
    extended = normal.with_values({"carrier.cp_length": "Extended"})
    assert extended.carrier.num_symbols == 12
    assert extended.with_values({"carrier.cp_length": "normal"}) == normal
    odd = radar(carrier=EXTENDED | {"num_symbols": 14})
    assert odd.with_values({"seed": 2}).carrier.num_symbols == 14


def test_blocks_fill_ten_symbols_of_each_slot():
    results = run(link(8, EXTENDED | {"num_symbols": 36}, snr_db=6))
    # 20 PRB x 120 elements x 4 bits x 340 / 1024 = 3187.5 bits, by TS 38.214's table.
    assert results.value("u", "tb_size_bits") == 3240
    assert results.value("u", "throughput_bps") == pytest.approx(3240 / 0.25e-3)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_it_covers_a_path_that_the_normal_cp_does_not(direction):
    channel = {"delays_s": [0, 3.9e-6], "powers_db": [0, 0]}
    case = both(carrier=EXTENDED, channel=channel, mcs=22, snr_db=40, direction=direction)
    covered, late = run(case), run(case.with_values({"carrier.cp_length": "normal"}))
    assert covered.value("u", "bler") < 0.05 and late.value("u", "bler") > 0.7
    victim = "u" if direction == "downlink" else "sensing"
    assert verdict(late, victim).leakage_db > verdict(covered, victim).leakage_db + 60


def test_sensing_symbols_and_prs_count_in_slots_of_12():
    case = radar(
        carrier=EXTENDED | {"num_symbols": 36}, symbols=[0, 11], slots=[1, 2], waveform="prs"
    )
    sensing = set_up(case).sensing
    assert sensing.band.symbols == (12, 23, 24, 35)
    assert c_init(0, 2, 0, 12) == 1024 * 25
    same_count = set_up(radar(carrier={"num_symbols": 28}, symbols=[10], slots=[1], waveform="prs"))
    np.testing.assert_allclose(sensing.signal.elements[2], same_count.sensing.signal.elements[0])


def test_what_does_not_fit_is_refused_and_what_nr_lacks_is_said():
    with pytest.raises(nrisac.ScenarioError, match="multiple of 12"):
        set_up(link(carrier=EXTENDED | {"num_symbols": 14}))
    with pytest.raises(nrisac.ScenarioError, match="ends at symbol 11"):
        set_up(radar(carrier=EXTENDED, symbols=[0, 12]))
    assert warned(link(carrier={"cp_length": "extended"}), "60 kHz only")
