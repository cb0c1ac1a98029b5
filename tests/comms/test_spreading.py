"""Data on DFT-s-OFDM and DFT-p-FDMA."""

import numpy as np
import pytest

import nrisac
from nrisac.setup.point import set_up
from nrisac.waveform.low_papr import group_one
from tests.helpers import TDL_C, assert_rate, link, run, warned

SPREAD = ["dft_s_ofdm", "dft_p_fdma"]


@pytest.mark.parametrize("csi", ["perfect", "estimated"])
def test_on_awgn_all_three_have_one_bler(csi):
    top = {"sweep": {"users.0.waveform": ["cp_ofdm", *SPREAD]}}
    ofdm, *others = run(link(1024, top=top, snr_db=3.4, csi=csi)).select("u", "bler").value
    assert 0.2 < ofdm < 0.7
    for each in others:
        assert_rate(each, 512, ofdm)


@pytest.mark.parametrize("waveform", SPREAD)
def test_a_selective_channel_gives_the_harmonic_sinr(waveform):
    """MCS 10 has its waterfall at 3.36 dB, where LMMSE has 1 / mean(1 / (1 + SNR_k)) - 1."""
    nrisac.register_channel("notched", lambda _: (np.sqrt([0.6, 0.4]), [0, 1 / 1.8e6], [0]))
    gains = abs(np.sqrt(0.6) + np.sqrt(0.4) * np.exp(2j * np.pi * np.arange(60) / 60)) ** 2
    snr_db = np.linspace(0, 15, 301)
    sinr = 1 / np.mean(1 / (1 + np.outer(10 ** (snr_db / 10), gains)), axis=1) - 1
    needed_db = np.interp(10**0.336, sinr, snr_db)
    top = {"sweep": {"users.0.snr_db": [needed_db - 0.5, needed_db + 0.5]}}
    case = link(128, top=top, waveform=waveform, csi="perfect", channel={"model": "notched"})
    below, above = run(case).select("u", "bler").value
    assert below > 0.8 and above < 0.1


@pytest.mark.parametrize(
    "fields",
    [
        {"waveform": "dft_s_ofdm", "num_prb": 1, "direction": "uplink"},
        {"waveform": "dft_s_ofdm", "num_prb": 5, "cfo_hz": 3000, "cfo_correction": "before_dft"},
        {"waveform": "dft_p_fdma", "num_prb": 7, "num_layers": 2, "num_rx_antennas": 4},
    ],
    ids=str,
)
def test_no_floor_in_fading(fields):
    assert run(link(128, mcs=20, snr_db=50, channel=TDL_C, **fields)).value("u", "bler") == 0


def test_only_transform_precoding_lowers_the_papr():
    top = {
        "impairments": {"amplifier": {"backoff_db": 20}},
        "sweep": {"users.0.waveform": ["cp_ofdm", *SPREAD]},
    }
    ofdm, transformed, chirps = run(link(top=top, mcs=2)).select("transmitter", "papr_db").value
    assert transformed < ofdm - 2.5 and chirps == pytest.approx(ofdm, abs=0.6)


@pytest.mark.parametrize("length", [6, 12, 18, 24, 30, 36, 150])
def test_the_dmrs_of_transform_precoding_has_a_low_papr(length):
    power = abs(np.fft.ifft(group_one(length), 16 * length)) ** 2
    assert power.max() < 10**0.55 * power.mean()


def test_widths_that_transform_precoding_does_not_allow():
    with pytest.raises(nrisac.ScenarioError, match=r"num_prb: transform .* give 12 or 15"):
        set_up(link(waveform="dft_s_ofdm", num_prb=14))
    shared = link(carrier={"num_prb": 19}, waveform="dft_s_ofdm")
    assert set_up(shared).users[0].band.prbs == range(18) and warned(shared, "leaves 1 PRB")
    top = {"scheduler": {"policy": "demand"}}
    demands = (link(top=top, rate_demand_bps=5e6, waveform=each) for each in ("cp_ofdm", SPREAD[0]))
    assert [len(set_up(each).users[0].band.prbs) for each in demands] == [14, 15]


def test_what_cannot_be_sent_is_refused():
    with pytest.raises(nrisac.ScenarioError, match="has one layer"):
        link(waveform="dft_s_ofdm", num_layers=2, num_rx_antennas=2)
    with pytest.raises(nrisac.ScenarioError, match=r"users.0.chirp_rate: .* use one of 1, 11"):
        set_up(link(waveform="dft_p_fdma", num_prb=10, chirp_rate=7))
