"""What is done without TensorFlow, against Sionna itself."""

from unittest import mock

import numpy as np
import pytest

import nrisac
from nrisac.channel.fading import draw_user_paths
from nrisac.comms.block_format import LIFTING_SIZES
from nrisac.setup.point import set_up
from nrisac.sionna_bridge import channels
from nrisac.sionna_bridge.channels import draw_paths, sionna_paths
from nrisac.sionna_bridge.codes import parity_check_matrix
from nrisac.sionna_bridge.installation import check_installation
from tests.helpers import error_db, link, sionna_encoder


@pytest.mark.parametrize("name", ["TDL-A", "TDL-C", "TDL-D", "TDL-E", "TDL-B100"])
@pytest.mark.parametrize("start", [0, 3.7])
def test_tdl_gains_are_sionnas_for_the_same_seed(name, start):
    seed, cycles = 2**62 + 2**32 - 900, start + 0.3 * np.arange(7)
    gains, delays = draw_paths(name, 3, "uplink", 5, 7, 0.3, seed, 2, start, fast=True)
    theirs, their_delays = sionna_paths(name, 3, 2, "uplink", 5, cycles, seed)
    assert error_db(gains, theirs.swapaxes(1, 2).reshape(gains.shape)) < -90
    assert delays == pytest.approx(their_delays, rel=1e-6)


@pytest.mark.parametrize("channel", [{"model": "TDL-C"}, {"delays_s": [0], "powers_db": [0]}])
@pytest.mark.parametrize(("decoder", "draws"), [("sionna", 1), ("fast", 0)])
def test_sionna_draws_the_fading_unless_the_run_is_fast(monkeypatch, channel, decoder, draws):
    monkeypatch.setattr(channels, "sionna_paths", spy := mock.Mock(wraps=sionna_paths))
    user = set_up(link(top={"decoder": decoder}, channel=channel)).users[0]
    draw_user_paths(user.channel, user.link, 2, np.random.default_rng(0))
    assert spy.call_count == draws


@pytest.mark.parametrize("base_graph", [1, 2])
def test_parity_check_matrices_are_sionnas(phy, base_graph):
    for size in (*LIFTING_SIZES[:16], 208, 384):
        theirs = sionna_encoder(phy, base_graph, size).pcm
        assert not (parity_check_matrix(base_graph, size) != theirs).nnz


def test_a_mixed_install_is_refused_with_its_repair(tmp_path, monkeypatch):
    check_installation()
    (folder := tmp_path / "sionna-2.2.0.dist-info").mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: sionna\nVersion: 2.2.0\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(nrisac.RunError, match="sionna 2.2.0 and sionna-no-rt 1.2.*pip uninstall"):
        check_installation()
