"""One band that carries data and senses: `num_prb: 0` with `own_data: use`."""

import numpy as np
import pytest

import nrisac
from nrisac.setup.point import set_up
from tests.helpers import CELL_M, assert_rate, both, link, radar, run, user, warned

UNIFIED = {"num_prb": 0, "own_data": "use", "targets": [{"range_m": 131, "velocity_mps": 57}]}


@pytest.mark.parametrize("waveform", ["cp_ofdm", "dft_s_ofdm", "dft_p_fdma"])
def test_the_data_senses_at_the_whole_bands_bound_and_loses_nothing(waveform):
    fields = {"waveform": waveform, "snr_db": 3.5, "trials": 192}
    results = run(both(UNIFIED | {"snr_db": 10}, **fields))
    bound_m = CELL_M / 2 * np.sqrt(6 / ((2 * np.pi) ** 2 * 240 * 14 * 10))
    assert results.value("sensing", "range_crb_m") == pytest.approx(bound_m, rel=1e-3)
    assert results.value("sensing", "range_rmse_m") == pytest.approx(bound_m, rel=0.17)
    assert 0 < results.value("u", "bler") == run(link(**fields)).value("u", "bler")
    assert results.coexistence.empty


def test_false_alarms_are_as_set():
    sensing = UNIFIED | {"targets": [], "detection": {"false_alarm_rate": 1e-3}}
    case = both(sensing, trials=1024, waveform="dft_p_fdma")
    cells = 1024 * set_up(case).sensing.dwell.cells.size
    assert_rate(run(case).value("sensing", "false_alarm_rate"), cells, 1e-3)


def test_a_sweep_report_and_export_work_without_a_band(tmp_path):
    top = {"sweep": {"sensing.num_prb": [0, 4]}, "impairments": {"amplifier": {"backoff_db": 6}}}
    case = both(UNIFIED | {"snr_db": 0}, trials=4, top=top, waveform="dft_p_fdma")
    assert set(run(case, tmp_path / "run").coexistence.point) == {1}
    assert nrisac.ambiguity(case).figures["range_width_m"] == pytest.approx(
        0.886 * CELL_M / 2, rel=0.05
    )
    nrisac.export_iq(case, tmp_path / "iq")
    found = nrisac.process(tmp_path / "iq/station_rx.sigmf-meta").detections
    assert found.range_m[0] == pytest.approx(131, abs=1)
    with pytest.raises(nrisac.ScenarioError, match="what data was sent"):
        nrisac.process(tmp_path / "iq/station_rx.sigmf-meta", case.with_values({"sweep": {}}))


def test_there_must_be_data_to_sense_with():
    with pytest.raises(nrisac.ScenarioError, match="set own_data: use"):
        radar(num_prb=0)
    with pytest.raises(nrisac.ScenarioError, match="add a downlink user"):
        set_up(radar(top={"users": [user(direction="uplink")]}, **UNIFIED))
    assert warned(both(UNIFIED | {"power_offset_db": 6}), "power_offset_db has no effect")


def test_the_classic_receiver_does_not_divide_by_an_amplifiers_residue():
    top = {"impairments": {"amplifier": {"backoff_db": 20}}}
    sensing = UNIFIED | {"receiver": "classic", "snr_db": 20}
    results = run(both(sensing, trials=16, top=top, mcs=4, num_layers=2, num_rx_antennas=2))
    assert results.value("sensing", "range_rmse_m") < 0.1
