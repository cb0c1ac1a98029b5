import numpy as np
import pytest
from scipy.special import j0

from nrisac.channel.fading import draw_user_paths, interpolate
from nrisac.channel.multipath import Multipath, Paths
from nrisac.scenario.user_keys import User
from nrisac.setup.inputs import Inputs
from nrisac.setup.link.users import channel_of
from nrisac.setup.resolver import Resolver
from nrisac.sionna_bridge.channels import _sampler, draw_paths
from nrisac.waveform import ofdm
from tests.helpers import error_db, gaussian, numerology

BAND = range(-24, 24)


def paths_of(rng, shape, batch=2, model="TDL-C", spread=300e-9, speed=30, **fields):
    channel = {"model": model, "delay_spread_s": spread, "speed_mps": speed}
    model, link = channel_of(User(mcs=0, channel=channel, **fields), "", shape, Resolver(Inputs()))
    return draw_user_paths(model, link, batch, rng)


@pytest.mark.parametrize(
    "case",
    [
        {"speed": 0, "spread": 100e-9},
        {"speed": 3},
        {"speed": 400, "num_rx_antennas": 2},
        {"spread": 2e-6},
        {"timing_offset_s": -1e-6},
        {"timing_offset_s": 5e-6, "model": "AWGN"},
        {"model": "CDL-D"},
    ],
)
def test_fast_windows_match_the_plain_stream(case, rng):
    shape = numerology()
    phase = np.cumsum(0.01 * rng.standard_normal((2, shape.num_samples)), axis=1)
    channel = Multipath(shape, paths_of(rng, shape, **case), BAND, 0.07, phase)
    grid = ofdm.Grid(gaussian(rng, 2, 14, 48), BAND)
    assert error_db(channel.windows(grid), channel.samples(grid)[..., shape.window_samples()]) < -88


@pytest.mark.parametrize("speed", [0, 3, 150, 900])
@pytest.mark.parametrize("offset", [0, -0.37])
@pytest.mark.parametrize("observed", [BAND, range(-20, -8), range(-64, 64)])
def test_the_convolution_on_the_subcarriers_matches_the_transforms(speed, offset, observed, rng):
    shape = numerology(fft_size=128)
    paths = paths_of(rng, shape, spread=1e-7, speed=speed, num_rx_antennas=3)
    channel = Multipath(shape, paths, BAND, offset, dtype=np.complex128)
    for sent in (gaussian(rng, 2, 14, 48), gaussian(rng, 1, 14, 48) * (np.arange(48) > 30)):
        grid = ofdm.Grid(sent, BAND)
        plain = ofdm.from_windows(channel.windows(grid), observed).values
        assert np.allclose(channel.received(grid, observed).values, plain, atol=1e-5)


@pytest.mark.parametrize("case", [{}, {"spread": 3e-6}, {"timing_offset_s": -2e-6}])
@pytest.mark.parametrize("offset", [0, 0.1])
def test_perfect_csi_is_the_gain_of_a_lone_element(case, offset, rng):
    shape = numerology()
    channel = Multipath(shape, paths_of(rng, shape, **case), BAND, offset)
    for symbol, column in [(0, 3), (7, 40)]:
        lone = np.zeros((2, 14, 48), complex)
        lone[:, symbol, column] = 1
        windows = channel.samples(ofdm.Grid(lone, BAND))[..., shape.window_samples()]
        expected = ofdm.from_windows(windows, BAND).values[..., symbol, column]
        np.testing.assert_allclose(channel.response(BAND)[..., symbol, column], expected, atol=1e-4)


def through_sionna(phy, shape, paths, grid, taps):
    sent = ofdm.modulate(grid, shape).astype(np.complex64)
    length = shape.num_samples + taps[1] - taps[0]
    gains = paths.gains(np.clip(np.arange(length) + taps[0], 0, shape.num_samples))
    delays = (paths.delay_samples / shape.sample_rate_hz).astype(np.float32)
    response = phy.channel.cir_to_time_channel(
        shape.sample_rate_hz,
        gains[:, None, :, None, None].astype(np.complex64),
        delays[None, None, None],
        *taps,
    )
    received = phy.channel.ApplyTimeChannel(shape.num_samples, taps[1] - taps[0] + 1)(
        sent[:, None, None], response
    )
    return received.numpy()[:, 0, :, -taps[0] :][..., : shape.num_samples]


def test_whole_sample_delays_equal_sionnas_time_channel(phy, rng):
    shape, grid = numerology(num_symbols=4), ofdm.Grid(gaussian(rng, 1, 4, 48), BAND)
    drawn = paths_of(rng, shape, 1, spread=1e-6, speed=100)
    paths = Paths(np.round(drawn.delay_samples), drawn.gains, drawn.max_doppler)
    assert paths.delay_samples.max() > shape.shortest_cp
    ours = Multipath(shape, paths, BAND).samples(grid)
    assert (
        error_db(ours[..., 40:], through_sionna(phy, shape, paths, grid, (-6, 40))[..., 40:]) < -90
    )


def test_sionnas_time_channel_approaches_ours_as_its_taps_grow(phy, rng):
    shape, grid = numerology(num_symbols=4), ofdm.Grid(gaussian(rng, 1, 4, 48), BAND)
    paths = paths_of(rng, shape, 1, spread=100e-9, speed=100)
    # Sionna's sinc rings at the symbol edges, where the continuous signal jumps.
    middle = shape.window_samples()[1:3, 48:80]
    ours = Multipath(shape, paths, BAND).samples(grid)[..., middle]
    short, long = (
        error_db(through_sionna(phy, shape, paths, grid, taps)[..., middle], ours)
        for taps in [(-6, 10), (-120, 124)]
    )
    assert short < -22 and long < -42 and long < short - 12


@pytest.mark.parametrize("steps", [11, 101])
def test_sparse_gains_interpolate_to_sionnas_dense_ones(steps):
    sparse, _ = draw_paths("TDL-A", 1, "downlink", 2, steps, 0.05, seed=5)
    dense, _ = draw_paths("TDL-A", 1, "downlink", 2, 10 * steps - 9, 0.005, seed=5)
    assert error_db(interpolate(sparse, np.linspace(0, 1, dense.shape[-1])), dense) < -95


def test_tdl_has_its_delay_spread_and_jakes_correlation(rng):
    shape = numerology()
    paths = paths_of(rng, shape, 4000, speed=40)
    gains = paths.gains(np.array([0, shape.num_samples]))[:, 0]
    power = np.mean(abs(gains[..., 0]) ** 2, axis=0)
    delays = paths.delay_samples / shape.sample_rate_hz
    assert np.sqrt(np.cov(delays, aweights=power, ddof=0)) == pytest.approx(300e-9, rel=0.03)
    correlation = np.mean(np.sum(gains[..., 0] * gains[..., 1].conj(), axis=1))
    assert correlation == pytest.approx(j0(2 * np.pi * 40 * 7e9 / 299792458 * 0.5e-3), abs=0.02)


@pytest.mark.parametrize(
    "model", [f"{family}-{letter}" for family in ("TDL", "CDL") for letter in "ABCDE"]
)
def test_every_model_has_unit_mean_power_at_each_antenna(model, rng):
    direction = "uplink" if model[-1] in "BD" else "downlink"
    paths = paths_of(rng, numerology(), 500, model, speed=0, num_rx_antennas=2, direction=direction)
    power = np.sum(abs(paths.gains(np.zeros(1))[..., 0]) ** 2, axis=2)
    assert np.all(abs(power.mean(axis=0) - 1) < 3.9 * power.std(axis=0) / np.sqrt(500))


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize(("model", "zenith_deg"), [("CDL-D", 81.5), ("CDL-C", 74)])
def test_a_cdl_user_travels_level_through_its_own_rays(model, zenith_deg, direction):
    """Level travel in any direction correlates as J0(2 pi f_D t sin(zenith of arrival))."""
    gains, _ = draw_paths(model, 2, direction, 1500, 2, 0.25, seed=3)
    products = np.sum(gains[..., 0] * gains[..., 1].conj(), axis=2).real.mean(axis=1)
    expected = j0(np.pi / 2 * np.sin(np.radians(zenith_deg)))
    assert abs(products.mean() - expected) < 3.3 * products.std() / np.sqrt(1500) + 0.01


def test_cdl_is_reciprocal():
    down, up = (draw_paths("CDL-C", 1, way, 4, 6, 0.05, 3)[0] for way in ("downlink", "uplink"))
    np.testing.assert_array_equal(down, up)


def test_every_speed_uses_one_graph(rng):
    model = "CDL-C"
    for speed in (0, 2, 60, 200):
        paths_of(rng, numerology(num_symbols=140), 3, model, speed=speed)
    assert _sampler(model, 1, 1, "downlink", 3).experimental_get_tracing_count() == 1
