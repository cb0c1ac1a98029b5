"""RAN4's delay profiles, and Doppler given in hertz."""

import numpy as np
import pytest
from scipy.special import j0

import nrisac
from nrisac.channel.fading import draw_user_paths
from nrisac.setup.point import set_up
from tests.helpers import link, warned


@pytest.mark.parametrize(
    ("model", "spread_ns", "last_ns"),
    [("TDL-A30", 30, 290), ("TDLB100", 100, 480), ("tdl-c300", 300, 2595)],
)
def test_delay_spread_and_doppler_are_as_named(model, spread_ns, last_ns, rng):
    setup = set_up(link(channel={"model": model, "max_doppler_hz": 400}))
    user, rate_hz = setup.users[0], setup.numerology.sample_rate_hz
    paths = draw_user_paths(user.channel, user.link, 4000, rng)
    gains = paths.gains(np.array([0, 0.45e-3]) * rate_hz)[:, 0]
    powers, delays_ns = (
        np.mean(abs(gains[..., 0]) ** 2, axis=0),
        paths.delay_samples / rate_hz * 1e9,
    )
    assert delays_ns[-1] == pytest.approx(last_ns) and powers.sum() == pytest.approx(1, abs=0.03)
    assert np.sqrt(np.cov(delays_ns, aweights=powers, ddof=0)) == pytest.approx(spread_ns, rel=0.04)
    alike = np.vdot(gains[..., 0], gains[..., 1]) / np.sum(abs(gains[..., 0]) ** 2)
    assert alike == pytest.approx(j0(2 * np.pi * 400 * 0.45e-3), abs=0.02)
    stated = user.channel.trait("profile")(user.settings.channel, 1)
    np.testing.assert_allclose(stated.delays * 1e9, delays_ns, rtol=1e-6)


def test_keys_that_clash_or_have_no_effect():
    with pytest.raises(nrisac.ScenarioError, match="keep one"):
        link(channel={"model": "TDL-A", "speed_mps": 3, "max_doppler_hz": 70})
    with pytest.raises(nrisac.ScenarioError, match="max_doppler_hz: Doppler is limited"):
        set_up(link(channel={"model": "TDL-A", "max_doppler_hz": 4e4}))
    assert warned(link(channel={"max_doppler_hz": 70}), "no effect")
    assert warned(link(channel={"model": "TDL-A30", "delay_spread_s": 1e-6}), "is fixed")
    assert not warned(link(channel={"model": "TDL-A30"}), "is fixed")
