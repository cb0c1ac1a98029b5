"""The modulation's role, the built-in modulations, and the full equaliser."""

import numpy as np
import pytest
from scipy import linalg, stats

import nrisac
from nrisac.comms.equaliser import Equalised
from nrisac.comms.estimation import ChannelState
from nrisac.comms.full_equaliser import equalise_fully
from nrisac.comms.spreading import despread
from nrisac.setup.point import set_up
from nrisac.simulation.link.user_channel import draw_channel
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter
from nrisac.waveform.ofdm import Grid
from tests.helpers import TDL_C, both, dense_p, dft, error_db, gaussian, link, run

M, S = 24, 12
FAST = {"model": "TDL-C", "delay_spread_s": 300e-9, "max_doppler_hz": 9000}


def chirp(c):
    return np.diag(np.exp(2j * np.pi * c * np.arange(M) ** 2))


def each_symbol(matrix):
    return np.kron(np.eye(S), matrix)


UNEVEN = stats.unitary_group.rvs(M, random_state=1)
DENSE = {
    "cp_ofdm": ({}, np.eye(S * M)),
    "dft_s_ofdm": ({}, each_symbol(dft(M))),
    "dft_p_fdma": ({"chirp_rate": 5}, each_symbol(dense_p(M, 5) @ dft(M))),
    "afdm": (
        {"options": {"afdm": {"c1": 3 / 48, "c2": 0.013}}},
        each_symbol(dft(M) @ chirp(3 / 48) @ dft(M).conj() @ chirp(0.013)),
    ),
    "otfs": ({}, np.kron(dft(S).conj(), dft(M))),
    "uneven": ({}, each_symbol(UNEVEN)),
}


@pytest.fixture(autouse=True)
def uneven():
    nrisac.register_modulation("uneven", lambda slot: UNEVEN)


def setup_of(name, **fields):
    return set_up(link(num_prb=2, waveform=name, **DENSE[name][0] | fields))


@pytest.mark.parametrize("name", list(DENSE)[1:])
def test_the_band_carries_the_dense_matrix_times_cp_ofdms_symbols(name):
    def data(name):
        sender = Transmitter(setup_of(name), Streams(0, 0, 1))
        return sender.sent["user0"].elements[0, 0, sender.links["user0"].slot.data_rows].ravel()

    np.testing.assert_allclose(data(name), DENSE[name][1] @ data("cp_ofdm"), atol=1e-5)


def test_afdm_without_chirps_is_cp_ofdm():
    options = {"afdm": {"c1": 0, "c2": 0}}
    assert setup_of("afdm", options=options).users[0].groups[0].modulation is None


@pytest.mark.parametrize("name", list(DENSE)[1:])
def test_despreading_is_the_dense_lmmse_filter(name, rng):
    h, y = 3 * gaussian(rng, S * M), gaussian(rng, S * M)
    matrix = h[:, None] * DENSE[name][1]
    weights = np.linalg.solve(matrix.conj().T @ matrix + np.eye(S * M), matrix.conj().T)
    own, shape = np.diag(weights @ matrix).real, (1, S, M, 1)
    found = despread(
        setup_of(name).users[0].groups[0].modulation,
        Equalised((y / h).reshape(shape), (abs(h) ** 2).reshape(shape)),
    )
    np.testing.assert_allclose(found.estimates.ravel(), weights @ y / own, rtol=1e-4)
    np.testing.assert_allclose(found.snr.ravel(), own / (1 - own), rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("cp_ofdm", {}),
        ("cp_ofdm", {"num_rx_antennas": 2, "num_layers": 2, "cfo_hz": 2000}),
        ("dft_s_ofdm", {}),
        ("dft_p_fdma", {}),
        ("otfs", {}),
    ],
    ids=str,
)
def test_the_full_equaliser_is_the_dense_lmmse_filter(name, fields, rng):
    """The dense channel is what the simulator's own air makes of each subcarrier in turn."""
    setup = setup_of(name, channel=FAST, **fields)
    user, noise, rows = setup.users[0], 0.02, setup.users[0].groups[0].slot.data_rows
    band, layers = setup.numerology.subcarriers(user.band.prbs), user.settings.num_layers
    channel = draw_channel(setup, user, Streams(0, 0, 1), band)
    impulses = np.eye(M * layers).reshape(-1, M, layers).mT[:, None, :, None] + np.zeros((14, 1))
    heard = np.array([channel.received(Grid(own, band), band).values[0] for own in impulses])
    dense = linalg.block_diag(*(heard[:, :, row].reshape(M * layers, -1).T for row in rows))
    dense = dense @ np.kron(DENSE[name][1], np.eye(layers))
    y = dense @ gaussian(rng, dense.shape[1]) + noise**0.5 * gaussian(rng, len(dense))
    weights = np.linalg.solve(dense.conj().T @ dense + noise * np.eye(len(dense.T)), dense.conj().T)
    own = np.diag(weights @ dense).real

    received = np.zeros((1, heard.shape[1], 14, M), np.complex64)
    received[0][:, rows] = y.reshape(S, -1, M).swapaxes(0, 1)
    state = ChannelState(channel.response(band), np.full((1, 14), noise))
    found = equalise_fully(received, state, channel.inter_carrier(band), rows, lambda v, _: v)
    found = despread(spread, found) if (spread := user.groups[0].modulation) else found
    snr = found.snr.ravel()
    assert error_db(found.estimates.ravel() * snr / (1 + snr), weights @ y) < -35
    assert np.abs(10 * np.log10(snr * (1 - own) / own)).mean() < 0.3


def test_uncoded_qpsk_on_awgn():
    (row,) = run(link(mcs=4, snr_db=6, csi="perfect")).select("u", "uncoded_ber").itertuples()
    assert row.value == pytest.approx(stats.norm.sf(10**0.3), abs=row.ci_high - row.ci_low)


def test_uncoded_errors_at_9_khz_are_those_of_a_dense_model():
    """Its figures came from a few hundred draws, and are good to about 20 %."""
    waveforms = ["cp_ofdm", "dft_s_ofdm", "dft_p_fdma"]
    top = {"sweep": {"users.0.waveform": waveforms, "users.0.equaliser": ["one_tap", "full"]}}
    case = link(128, {"num_prb": 6}, top, mcs=4, snr_db=20, csi="perfect", channel=FAST)
    expected = [6.4e-2, 2.9e-3, 5.8e-2, 1.7e-3, 5.8e-2, 6.0e-4]
    assert list(run(case).select("u", "uncoded_ber").value) == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_with_estimated_csi_it_removes_the_floor_of_an_offset(direction):
    top = {"sweep": {"users.0.equaliser": ["one_tap", "full"]}}
    case = link(
        16, top=top, mcs=24, snr_db=35, cfo_hz=3500, num_dmrs_symbols=4, direction=direction
    )
    assert list(run(case).select("u", "bler").value) == [1, 0]


def test_what_the_full_equaliser_undoes_is_no_lost_sinr():
    top = {"sweep": {"users.0.equaliser": ["one_tap", "full"]}}
    fields = {"snr_db": 25, "csi": "perfect", "cfo_hz": 3000}
    results = run(both(trials=4, top=top, **fields))
    one_tap, full = (own.tally.ratios["user0/alone/disturbance"].value for own in results.points)
    assert one_tap > 8 and full == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("name", ["afdm", "otfs", "uneven"])
def test_with_harq_an_amplifier_and_a_radar_that_uses_the_data(name):
    top = {"impairments": {"amplifier": {"backoff_db": 8}}}
    fields = {"num_prb": 2, "harq": {"max_transmissions": 4}, "channel": TDL_C, "equaliser": "full"}
    sensing = {"num_prb": 0, "own_data": "use", "snr_db": 5}
    results = run(both(sensing, trials=16, top=top, waveform=name, snr_db=6, **fields))
    assert results.value("u", "residual_bler") < results.value("u", "bler") - 0.15
    bound = results.value("sensing", "range_crb_m")
    assert results.value("sensing", "range_rmse_m") == pytest.approx(bound, rel=0.6)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda slot: 2 * np.eye(M), "not unitary.* 4,"),
        (lambda slot: np.eye(M + 1), r"shape \[25, 25\]"),
        (lambda slot: (np.conj, np.conj), "not linear"),
        (lambda slot: (np.negative, np.asarray), "not the inverse"),
        (lambda slot: (np.ravel, np.ravel), "elements of shape"),
        (lambda slot: np.fft.fft, "two functions"),
    ],
)
def test_a_wrong_map_is_refused_by_name(function, words):
    nrisac.register_modulation("mine", function)
    with pytest.raises(nrisac.NrisacError, match=f"modulation plug-in 'mine' .*{words}"):
        run(link(num_prb=2, waveform="mine"))
