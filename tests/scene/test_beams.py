"""Data beside sensing, through beams."""

import numpy as np
import pytest

import nrisac
from nrisac.scenario.space_keys import AntennaArray
from nrisac.scene.panel import Panel
from nrisac.scene.tr38901.cdl import BeamedCdl
from nrisac.setup.point import set_up
from nrisac.simulation.link.user_channel import draw_channel
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter
from tests.helpers import both, error_db, link, run, verdict

ROW = {"station": {"array": {"columns": 8}}}
TARGET = {"targets": [{"range_m": 90, "velocity_mps": 9}]}


def test_leakage_follows_the_array_factor():
    plain = verdict(run(both(TARGET, trials=4, cfo_hz=900)), "u").leakage_db
    azimuths = np.array([20, 27, 41, -50])
    sweep = {"sweep": {"sensing.beam.azimuth_deg": azimuths.tolist()}}
    case = both(TARGET, trials=4, top=ROW | sweep, cfo_hz=900, azimuth_deg=20)
    turn = np.pi * (np.sin(np.radians(azimuths)) - np.sin(np.radians(20)))
    factor_db = 20 * np.log10(abs(np.exp(1j * np.outer(turn, range(8))).mean(axis=1)))
    found = run(case).coexistence.query("link == 'u'").leakage_db
    assert list(found) == pytest.approx(plain + factor_db, abs=0.05)
    assert list(nrisac.predict(case).value) == pytest.approx(list(found), abs=0.3)
    wide = run(both(TARGET, trials=4, top=ROW, cfo_hz=900, azimuth_deg=20))
    assert verdict(wide, "u").leakage_db == pytest.approx(plain - 10 * np.log10(8), abs=0.05)


def test_a_beam_adds_its_gain_to_the_budget():
    budget = {"link_budget": {"transmit_power_dbm": 20}}
    one, eight = (
        set_up(link(top=budget | top, snr_db=None, path_loss_db=110, azimuth_deg=33)).users[0].snr
        for top in ({}, ROW)
    )
    assert eight == pytest.approx(8 * one)


def test_each_port_has_its_own_amplifier():
    top = ROW | {"impairments": {"amplifier": {"backoff_db": 2}}}
    setup = set_up(both(TARGET | {"beam": {"azimuth_deg": -25}}, top=top, azimuth_deg=40))
    sender = Transmitter(setup, Streams(1, 0, 2))
    chirp, data = (sender.ports(each, "linear") for each in ("chirp", "data"))
    for part, azimuth in ((chirp, -25), (data, 40)):
        turn = np.exp(-1j * np.pi * np.sin(np.radians(azimuth)))
        assert error_db(part.values[:, 1:], turn * part.values[:, :-1]) < -120
    bins = np.zeros((2, 8, 14, 1024), complex)
    bins[..., chirp.subcarriers] = chirp.values + data.values
    x = np.fft.ifft(bins)
    y = x / (1 + (abs(x) ** 2 / (10**0.2 * 240 / 8 / 1024**2)) ** 2) ** 0.25
    sent = sender.ports("joint")
    assert error_db(sent.values, np.fft.fft(y)[..., sent.subcarriers]) < -100


def test_a_beams_gain_through_cdl_is_that_of_sionnas(phy):
    tr38901 = phy.channel.tr38901
    phy.config.seed = 1
    station = tr38901.PanelArray(2, 4, "single", "V", "38.901", 4e9)
    terminal = tr38901.PanelArray(1, 1, "single", "V", "omni", 4e9)
    model = tr38901.CDL("C", 1e-7, 4e9, terminal, station, "downlink")
    gains = model(1500, 1, 1e3)[0].numpy()[:, 0, 0, 0, :, :, 0]
    panel = Panel(AntennaArray(rows=2, columns=4, element="38.901"))
    # The strongest cluster of CDL-C leaves this way, so the model is not turned.
    ours = BeamedCdl("CDL-C", panel, panel.toward(0.3, -9.2), 1)
    for azimuth in (0, -25, 50):
        weights = panel.beam(panel.toward(azimuth, -9))
        expected = (abs(weights @ gains) ** 2).sum(axis=1).mean()
        assert ours.mean_gain(weights[None]) == pytest.approx(expected, rel=0.08)


def test_a_user_on_cdl_has_its_snr_through_its_beam():
    channel = {"model": "CDL-B", "delay_spread_s": 1e-7}
    array = {"rows": 2, "columns": 4, "polarisations": 2}
    setup = set_up(link(top={"station": {"array": array}}, azimuth_deg=30, channel=channel))
    (user,) = setup.users
    carrier = setup.numerology.subcarriers(user.band.prbs)
    response = draw_channel(setup, user, Streams(1, 0, 400), carrier).response(carrier)
    assert np.mean(abs(response) ** 2) == pytest.approx(1, rel=0.12)
