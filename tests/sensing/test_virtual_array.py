"""Waveforms that differ from port to port, and the MIMO radar that they make."""

import numpy as np
import pytest

import nrisac
from nrisac.sensing.model.virtual_atoms import atoms_at
from nrisac.setup.point import set_up
from nrisac.setup.radar.radar import Sent
from tests.helpers import assert_rate, error_db, radar, run

TARGET = {"range_m": 150, "velocity_mps": 30, "azimuth_deg": 20}


@pytest.fixture(autouse=True)
def plug_ins():
    nrisac.register_estimator("told", lambda dwell: (150, 60))

    @nrisac.register_waveform("interleaved")
    def interleaved(band):
        k, ports = np.arange(band.num_subcarriers), np.arange(band.num_ports)[:, None, None]
        owners = np.array([np.roll(k, symbol) for symbol in range(band.num_symbols)])
        phases = np.random.default_rng(0).random(owners.shape)
        return (owners**2 // 5 % band.num_ports == ports) * np.exp(2j * np.pi * phases)

    @nrisac.register_waveform("twice")
    def twice(band, rng):
        return np.tile(independent(band, rng)[: band.num_ports // 2], (2, 1, 1))

    @nrisac.register_waveform("independent")
    def independent(band, rng):
        shape = band.num_ports, band.num_symbols, band.num_subcarriers
        return np.exp(2j * np.pi * rng.random(shape))


def mimo(targets=(TARGET,), trials=16, array=(), top=(), **sensing):
    top = {"station": {"array": {"columns": 4} | dict(array)}} | dict(top)
    sensing = {"num_prb": 4, "waveform": "independent", "max_speed_mps": 100} | sensing
    return radar(targets, {"num_prb": 6, "fft_size": 128}, trials, top, **sensing)


def test_its_gram_matrix_is_that_of_the_echoes_and_their_differences(rng):
    sensing = set_up(mimo(array={"rows": 2}, remove_zero_doppler=True, max_range_m=900)).sensing
    model = sensing.radar.model(Sent(sensing.elements(rng, 1)))
    places = np.array([[[1.3, 0.05, 0.2, -0.1], [7.6, -0.08, -0.4, 0.3]]])

    def echoes(at):
        atoms = atoms_at(model, at, np.complex128, 1e-9)
        return np.array(
            [atoms.sum(own[None, None, :, None], (1, 8, 14, 48)).ravel() for own in np.eye(2)]
        )

    slopes = [(echoes(places + step) - echoes(places - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    columns, atoms = (
        np.vstack([echoes(places), *slopes]),
        atoms_at(model, places, np.complex128, 1e-9),
    )
    assert error_db(atoms.gram()[0, 0], columns.conj() @ columns.T) < -50
    sums = atoms.correlate(columns[1].reshape(1, 8, 14, 48))
    assert error_db(sums[0, 0, :, 0], columns.conj() @ columns[1]) < -50


def test_orthogonal_ports_reach_the_angle_bound_of_a_mimo_radar():
    """The virtual places have twice the variance of the panel's, so the bound halves."""
    results = run(mimo(trials=192, snr_db=-5))
    snr, spread = (
        10**-0.5 * 48 * 14 * 4,
        2 * np.pi**2 * np.var(range(4)) * np.cos(np.radians(20)) ** 2,
    )
    bound_deg = np.degrees((2 * snr * spread) ** -0.5)
    assert results.value("sensing", "snr_db") == pytest.approx(-5, abs=0.05)
    assert results.value("sensing", "azimuth_crb_deg") == pytest.approx(bound_deg, rel=0.02)
    assert results.value("sensing", "azimuth_rmse_deg") == pytest.approx(bound_deg, rel=0.16)


def test_noise_alone_gives_the_set_false_alarms():
    case = mimo([], 256, detection={"false_alarm_rate": 3e-3})
    cells = set_up(case).sensing.radar.num_cells
    assert_rate(run(case).value("sensing", "false_alarm_rate"), 256 * cells, 3e-3)


@pytest.mark.parametrize(
    "fields",
    [
        {"waveform": "interleaved", "array": {"polarisations": 2}},
        {"remove_zero_doppler": True, "clutter": [{"range_m": 60, "rcs_m2": 30}]},
        {"detection": {"fluctuating": True, "false_alarm_rate": 1e-6}},
        {"estimator": "told"},
        {"array": {"polarisations": 2}, "waveform": "twice"},
        {
            "own_data": "use",
            "top": {
                "users": [{"mcs": 5, "snr_db": 10, "azimuth_deg": -30}],
                "impairments": {"amplifier": {"backoff_db": 4}},
            },
        },
    ],
    ids=lambda fields: next(iter(fields)),
)
def test_with_the_other_features(fields):
    results = run(mimo([TARGET | {"velocity_mps": 60}], 8, snr_db=5, **fields))
    assert results.value("sensing", "detection_probability") == 1
    assert results.value("sensing", "false_alarm_type2") < 0.1
    assert results.value("sensing", "azimuth_rmse_deg") < 1


def test_ports_that_all_send_the_same_go_through_the_beam():
    nrisac.register_waveform(
        "alike", lambda band: np.ones((band.num_ports, 1, band.num_subcarriers))
    )
    assert set_up(mimo(waveform="alike", beam={"azimuth_deg": 20})).has_steered_beams


@pytest.mark.parametrize(
    ("fields", "words"),
    [({"receiver": "classic"}, "divided out"), ({"beam": {"azimuth_deg": 5}}, "takes no beam")],
)
def test_what_cannot_form_a_virtual_array_is_refused(fields, words):
    with pytest.raises(nrisac.ScenarioError, match=words):
        set_up(mimo(**fields))


def test_its_run_reopens_and_its_data_set_has_each_port(tmp_path):
    case = mimo(trials=2)
    assert run(case, tmp_path).metrics.equals(nrisac.load_results(tmp_path).metrics)
    assert next(nrisac.dataset(case, 2)).sent.shape == (2, 4, 14, 48)
    assert nrisac.capture(case).sent.shape == (4, 14, 48)
