"""Two layers: mapping, DMRS ports, the equaliser, channels, and the station's second port."""

import numpy as np
import pytest
from scipy import stats

import nrisac
from nrisac.comms import sequences
from nrisac.comms.equaliser import equalise
from nrisac.comms.estimation import ChannelState
from nrisac.setup.point import set_up
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter
from nrisac.sionna_bridge.channels import draw_paths
from tests.helpers import TDL_C, assert_rate, both, gaussian, link, radar, run, user, verdict

TWO = {"num_layers": 2, "num_rx_antennas": 2}
FLAT = {"model": "TDL-A", "delay_spread_s": 0}


def test_the_grid_is_that_of_sionnas_pusch_transmitter(phy):
    config = phy.nr.PUSCHConfig(num_layers=2, num_antenna_ports=2, n_rnti=1)
    config.carrier.n_size_grid, config.carrier.n_cell_id = 24, sequences.CELL_ID
    config.carrier.subcarrier_spacing = 30
    config.dmrs.additional_position, config.dmrs.dmrs_port_set = 1, [0, 1]
    config.tb.mcs_index = 28
    setup = set_up(link(carrier={"num_prb": 24, "fft_size": 512}, mcs=28, **TWO))
    form, sent = setup.users[0].format, Transmitter(setup, Streams(0, 0, 1)).sent["user0"]
    frame = sequences.dmrs(range(24), tuple(range(20)), sequences.Slot())
    config.carrier.slot_number = int(abs(frame - sent.pilots).sum(axis=(1, 2)).argmin())
    assert form.tb_size == config.tb_size and len(set(form.rate_matched_lengths)) == 2
    payload = sent.blocks[:, :, :-24].reshape(1, 1, -1)[..., : form.tb_size]
    expected = phy.nr.PUSCHTransmitter(config, return_bits=False)(payload.astype(np.float32))
    np.testing.assert_allclose(sent.elements * np.sqrt(2), expected[0], atol=1e-5)


@pytest.mark.parametrize(("antennas", "layers"), [(1, 1), (3, 1), (2, 2), (8, 2)])
@pytest.mark.parametrize("noise", [1e-6, 2.0])
def test_the_equaliser_is_the_dense_lmmse_filter(antennas, layers, noise, rng):
    response = gaussian(rng, 1, antennas, layers, 1, 12).astype(np.complex64)
    received = gaussian(rng, 1, antennas, 1, 12).astype(np.complex64)
    found = equalise(received, ChannelState(response, np.full((1, 1), noise)), [0])
    estimates, snr = found.estimates, found.snr
    for k in range(12):
        h = response[0, :, :, 0, k].astype(complex)
        weights = h.conj().T @ np.linalg.inv(h @ h.conj().T + noise * np.eye(antennas))
        own = np.diag(weights @ h)
        rest = abs(weights @ h - np.diag(own)) ** 2 @ np.ones(layers)
        rest += noise * np.sum(abs(weights) ** 2, axis=1)
        np.testing.assert_allclose(estimates[0, 0, k], weights @ received[0, :, 0, k] / own, 1e-4)
        np.testing.assert_allclose(snr[0, 0, k], abs(own) ** 2 / rest, 1e-4)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("antennas", [2, 7])
def test_on_awgn_the_layers_share_the_power_and_the_antennas_add_theirs(direction, antennas):
    # Two layers on 10 PRB carry the block of one on 20, which has a BLER of 0.33 at 3.4 dB.
    needed_db = 3.4 - 10 * np.log10(antennas / 2)
    sweep = {"users.0.snr_db": [needed_db - 0.2, needed_db + 0.2]}
    fields = TWO | {"num_rx_antennas": antennas, "direction": direction, "csi": "perfect"}
    results = run(link(128, top={"sweep": sweep}, num_prb=10, **fields))
    below, above = results.select("u", "bler").value
    assert below > 0.7 and above < 0.15
    assert set(results.select("u", "tb_size_bits").value) == {3840}


def test_flat_fading_gives_the_outage_of_an_lmmse_receiver(rng):
    """A QPSK block is lost where the two layers' mean mutual information is too low."""
    snr_db = np.linspace(-30, 20, 101)
    gain = 10 ** (snr_db[:, None] / 10)
    llr = 2 * gain + 2 * np.sqrt(gain) * stats.norm.ppf((np.arange(400) + 0.5) / 400)
    information = 1 - np.logaddexp(0, -llr).mean(axis=1) / np.log(2)
    h = gaussian(rng, 50_000, 2, 2) * np.sqrt(10**0.4 / 2)
    errors = np.diagonal(np.linalg.inv(h.conj().mT @ h + np.eye(2)), axis1=1, axis2=2).real
    carried = np.interp(10 * np.log10(1 / errors - 1), snr_db, information).mean(axis=1)
    fields = {"mcs": 4, "csi": "perfect"}
    needed_db = nrisac.solve(
        link(256, **fields),
        "users.0.snr_db",
        (-4, 1),
        link="u",
        metric="bler",
        target=0.5,
        workers=1,
    ).table.value[0]
    measured = run(link(1024, num_prb=10, snr_db=4, channel=FLAT, **fields | TWO)).value(
        "u", "bler"
    )
    assert_rate(measured, 1024, np.mean(carried < np.interp(needed_db, snr_db, information)))


@pytest.mark.parametrize(("estimator", "loss_db"), [("lmmse", 0.8), ("ls", 2)])
def test_estimates_from_two_ports_cost_little_and_leave_no_floor(estimator, loss_db):
    case = link(256, channel=TDL_C, snr_db=9, channel_estimator=estimator, **TWO)
    perfect = run(case.with_values({"users.0.csi": "perfect"})).value("u", "bler")
    sweep = {"sweep": {"users.0.snr_db": [9, 9 + loss_db, 50]}}
    same, helped, high = run(case.with_values(sweep)).select("u", "bler").value
    assert high == 0 < helped < perfect < same


def test_cdl_antennas_keep_their_order_and_tdl_pairs_are_independent():
    down = draw_paths("CDL-C", 4, "downlink", 3, 1, 1.0, 3, 2)[0].reshape(3, 2, 4, -1)
    up = draw_paths("CDL-C", 2, "uplink", 3, 1, 1.0, 3, 4)[0].reshape(3, 4, 2, -1)
    np.testing.assert_array_equal(down, up.swapaxes(1, 2))
    flat = draw_paths("TDL-A", 2, "downlink", 4000, 1, 1.0, 3, 2)[0].sum(axis=2)[..., 0]
    np.testing.assert_allclose(flat.conj().T @ flat / 4000, np.eye(4), atol=0.07)


def test_a_plug_in_gives_gains_from_both_transmit_antennas():
    nrisac.register_channel("second_is_dead", lambda _: ([[[1], [0]], [[1], [0]]], [0], [0]))
    nrisac.register_channel("one_sender", lambda _: ([[1], [1]], [0], [0]))
    case = link(4, snr_db=30, channel={"model": "second_is_dead"}, **TWO)
    silent = nrisac.capture(case, noise=False)
    first = silent.transmitted[0] * 10**1.5
    np.testing.assert_allclose(silent.downlink["u"], [first, first], atol=1e-3)
    with pytest.raises(nrisac.PluginError, match="2, 2, 1"):
        run(case.with_values({"users.0.channel.model": "one_sender"}))


def test_a_chirp_leaks_as_predicted_and_the_radar_hears_both_ports():
    target = {"range_m": 100, "normalized_doppler": 0.1}
    case = both({"targets": [target]}, trials=256, cfo_hz=900, channel=TDL_C, **TWO)
    results, predicted = run(case), nrisac.predict(case).set_index("link").value
    for name in ("u", "sensing"):
        assert verdict(results, name).leakage_db == pytest.approx(predicted[name], abs=0.7)


def test_each_port_has_its_own_amplifier_at_the_same_backoff():
    top = {"impairments": {"amplifier": {"backoff_db": 5}}}
    one, two = (
        run(link(64, top=top, **fields)).value("transmitter", "evm") for fields in ({}, TWO)
    )
    assert two == pytest.approx(one, rel=0.03)
    users = [user(csi="perfect", snr_db=15, **TWO), user(name="v", csi="perfect", snr_db=15)]
    results = run(radar(trials=16, top=top | {"users": users}, own_data="use", snr_db=10))
    assert results.value("u", "bler") == results.value("v", "bler") == 0
    assert results.value("sensing", "range_rmse_m") < 1.6 * results.value("sensing", "range_crb_m")


def test_two_layers_on_one_antenna_are_refused():
    with pytest.raises(nrisac.ScenarioError, match="raise num_rx_antennas"):
        link(num_layers=2)
