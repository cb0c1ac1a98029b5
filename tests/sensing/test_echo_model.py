"""The receiver's echoes against a sum of subcarriers, and its fast form against the plain one."""

from dataclasses import replace

import numpy as np
import pytest

import nrisac
from nrisac.sensing.maps import delay_doppler
from nrisac.sensing.maps.delay_doppler import MatchedFilter
from nrisac.sensing.maps.windows import Window
from nrisac.sensing.model import atoms
from nrisac.sensing.model.dense import DenseEchoes
from nrisac.sensing.model.factored import FactoredEchoes
from nrisac.sensing.model.interpolated import InterpolatedEchoes
from nrisac.sensing.model.stream import Stream
from nrisac.setup.point import set_up
from nrisac.setup.radar.radar import Sent
from tests.helpers import error_db, gaussian, plain_echo, radar

# So low a carrier makes a target walk four cells in a short dwell.
WALKING = {"frequency_hz": 20e6, "num_symbols": 56}
SPEED = 4 * 41.64 / 2e-3


def mismatch_db(values, reference):
    return error_db(values * np.vdot(values, reference) / np.vdot(values, values), reference)


@pytest.mark.parametrize("waveform", ["chirp", "qam"])
@pytest.mark.parametrize(("range_m", "speed"), [(177.7, SPEED), (900.3, -SPEED), (177.7, 3e3)])
def test_channel_and_receiver_have_the_continuous_signals_echo(waveform, range_m, speed):
    target = {"range_m": range_m, "velocity_mps": speed}
    symbols = list(range(1, 13))
    case = radar(
        [target], WALKING, waveform=waveform, max_range_m=1200, symbols=symbols, start_prb=7
    )
    captured = nrisac.capture(case, noise=False)
    setup, sensing = captured.setup, captured.setup.sensing
    expected = plain_echo(setup, captured.sent, range_m, speed)
    windows = captured.station[0][sensing.band.select(setup.numerology.window_samples())]
    assert mismatch_db(np.fft.fft(windows)[:, sensing.subcarriers], expected) < -100
    model, units = sensing.radar.model(Sent(captured.sent[None, None])), sensing.units
    place = np.array([[[range_m / units.metres, speed / units.mps, 0, 0]]])
    echo = atoms.Atoms(model, place, complex, 1e-7).sum(
        np.ones((1, 1, 1, 1)), (1, 1, *expected.shape)
    )
    assert mismatch_db(echo[0, 0], expected) < -100


def dense(stream, places):
    columns = stream.echoes(places[..., 0], places[..., 1], complex, slopes=True)
    return DenseEchoes(columns, stream.remove_static)


def drawn_places(rng, shape, delays, dopplers):
    return np.stack([rng.uniform(*delays, shape), rng.uniform(*dopplers, shape)], axis=2)


@pytest.mark.parametrize("fft_size", [256, 1024])
@pytest.mark.parametrize(
    "keys", [{}, {"migration": 1.5e-3, "centre": 20}, {"follows_doppler": False}]
)
def test_a_cyclic_echos_slopes_are_its_derivatives(fft_size, keys, rng):
    dwell = replace(set_up(radar(carrier={"fft_size": fft_size})).sensing.dwell, **keys)
    stream, place = Stream(dwell, gaussian(rng, 1, 14, 120)), np.array([[[3.3]], [[0.21]]])
    echo, *slopes = stream.echoes(*place, complex, slopes=True)[0]
    assert error_db(echo, stream.echoes(*place, complex)[0, 0]) < -200
    for slope, step in zip(slopes, 1e-6 * np.eye(2)[..., None, None], strict=True):
        up, down = (stream.echoes(*(place + s * step), complex)[0, 0] for s in (1, -1))
        assert error_db(slope, (up - down) / 2e-6) < -100


@pytest.mark.parametrize("migration", [0, 1.5e-3])
@pytest.mark.parametrize("removal", [False, True])
def test_the_map_of_a_repeated_sequence_is_the_plain_one(migration, removal, rng):
    dwell = set_up(radar(carrier=WALKING, remove_zero_doppler=removal)).sensing.dwell
    dwell, row = replace(dwell, migration=migration), gaussian(rng, 1, 1, 120)
    fast, plain = Stream(dwell, row), Stream(dwell, np.repeat(row, 56, axis=1))
    data, matched = (
        plain.remove_static(gaussian(rng, 2, 3, 56, 120)),
        MatchedFilter(shared_shift=1e-9, shared_walk=1e-3),
    )
    # Under removal the plain form estimates each row's noise, and the fast one has it exactly.
    # The fast map undoes the walk before the shift, which misplaces 1 % of this narrow band.
    limit = -18 if migration else -40 if removal else -100
    assert error_db(*(matched(data, stream, dwell.cells) for stream in (fast, plain))) < limit


@pytest.mark.parametrize("waveform", ["chirp", "ofdm"])
def test_four_cells_of_walk_cost_under_half_a_db_only_if_compensated(waveform):
    def peak_db(compensated):
        target = {"range_m": 170, "velocity_mps": SPEED}
        case = radar(
            [target], WALKING, waveform=waveform, snr_db=20, compensate_migration=compensated
        )
        (batch,) = nrisac.dataset(case, 1, kind="map", oversampling=8)
        return 20 * np.log10(abs(batch.map).max()) - 10 * np.log10(100 * 56 * 120)

    assert -0.5 < peak_db(True) < 0.05
    # The sinc's mean over the walk is highest off its middle.
    x = np.linspace(-2, 2, 401)
    smeared = max(np.sinc(x + shift).mean() for shift in np.linspace(0, 2, 41))
    assert peak_db(False) == pytest.approx(20 * np.log10(smeared), abs=0.3)


@pytest.mark.parametrize("window", ["none", "hann"])
def test_the_map_by_templates_is_that_by_transforms(window, rng, monkeypatch):
    dwell = set_up(radar()).sensing.dwell
    given = gaussian(rng, 3, 2, 14, 120), Stream(dwell, gaussian(rng, 1, 1, 120)), dwell.fine_cells
    fast = MatchedFilter(Window(window))(*given)
    monkeypatch.setattr(delay_doppler, "_FEW_DELAYS", 0)
    assert -200 < error_db(fast, MatchedFilter(Window(window))(*given)) < -110


@pytest.mark.parametrize("removal", [False, True])
@pytest.mark.parametrize("kept", [slice(None), slice(20, -20)])
def test_opposite_doppler_rows_formed_together_are_those_formed_apart(
    removal, kept, rng, monkeypatch
):
    dwell = set_up(radar(carrier=WALKING, remove_zero_doppler=removal)).sensing.dwell
    dwell, raster = replace(dwell, migration=1.5e-3), dwell.fine_cells
    raster, matched = (
        replace(raster, dopplers=raster.dopplers[kept]),
        MatchedFilter(Window("hann"), shared_walk=1e-3),
    )
    given = gaussian(rng, 2, 2, 56, 120), Stream(dwell, gaussian(rng, 1, 1, 120)), raster
    together = matched(*given)
    monkeypatch.setattr(delay_doppler, "_MIRRORED_SYMBOLS", 57)
    assert -200 < error_db(together, matched(*given)) < -100


@pytest.mark.parametrize("migration", [0, 1e-5, 1.5e-3])
@pytest.mark.parametrize("removal", [False, True])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_factored_echoes_are_the_dense_ones(migration, removal, dtype, rng):
    dwell = set_up(radar(carrier=WALKING, remove_zero_doppler=removal)).sensing.dwell
    stream = Stream(replace(dwell, migration=migration, centre=200), gaussian(rng, 1, 1, 120))
    places = drawn_places(rng, (2, 4), (3, 5), (0.21, 0.21 + 2 * dwell.doppler_cell))
    fast, plain = FactoredEchoes(stream, places, dtype, 1e-4, np.asarray), dense(stream, places)
    data, gains = stream.remove_static(gaussian(rng, 2, 3, 56, 120)), gaussian(rng, 2, 3, 4)
    size = np.sqrt(np.diagonal(plain.gram(), axis1=1, axis2=2).real)[:, None]
    assert error_db(fast.gram() / (size * size.mT), plain.gram() / (size * size.mT)) < -75
    assert error_db(fast.correlate(data) / size, plain.correlate(data) / size) < -75
    assert error_db(fast.sum(gains), plain.sum(gains)) < -80


@pytest.mark.parametrize("migration", [1e-6, 1e-4])
@pytest.mark.parametrize("removal", [False, True])
def test_many_factored_echoes_are_exact_and_their_slopes_nearly(migration, removal, rng):
    dwell = set_up(radar(carrier=WALKING, remove_zero_doppler=removal)).sensing.dwell
    stream = Stream(
        replace(dwell, migration=migration), np.exp(2j * np.pi * rng.random((1, 1, 120)))
    )
    places = drawn_places(rng, (2, 20), (0, 8), (-0.3, 0.3))
    fast, plain = FactoredEchoes(stream, places, complex, 1e-6, np.asarray), dense(stream, places)
    data, gains = stream.remove_static(gaussian(rng, 2, 1, 56, 120)), gaussian(rng, 2, 1, 20)
    size = np.sqrt(np.diagonal(plain.gram(), axis1=1, axis2=2).real)[:, None]
    assert not fast.exact and error_db(fast.sum(gains), plain.sum(gains)) < -120
    assert error_db(fast.correlate(data) / size, plain.correlate(data) / size) < -35
    assert error_db(fast.gram() / (size * size.mT), plain.gram() / (size * size.mT)) < -35


@pytest.mark.parametrize("migration", [0, 1.5e-3])
@pytest.mark.parametrize("keys", [{}, {"remove_zero_doppler": True}, {"follows_doppler": False}])
@pytest.mark.parametrize("comb", [1, 4])
def test_interpolated_echoes_are_the_dense_ones(migration, keys, comb, rng):
    dwell = replace(set_up(radar(carrier=WALKING)).sensing.dwell, migration=migration, **keys)
    used = (np.arange(56)[:, None] + np.arange(120)) % comb == 0
    stream = Stream(replace(dwell, centre=20), gaussian(rng, 2, 56, 120) * used)
    places = drawn_places(rng, (2, 12), (0, 8), (-0.4, 0.3))
    data, gains = stream.remove_static(gaussian(rng, 2, 3, 56, 120)), gaussian(rng, 2, 3, 12)
    fast = InterpolatedEchoes(stream, places, complex, 1e-8, stream.remove_static)
    plain = dense(stream, places)
    size = np.sqrt(np.diagonal(plain.gram(), axis1=1, axis2=2).real)[:, None]
    assert error_db(fast.correlate(data) / size, plain.correlate(data) / size) < -90
    assert error_db(fast.sum(gains), plain.sum(gains)) < -120
    assert error_db(fast.gram() / (size * size.mT), plain.gram() / (size * size.mT)) < -10


@pytest.mark.parametrize("waveform", ["ofdm", "prs"])
def test_a_tight_row_among_many_is_fitted_as_by_dense_echoes(waveform, monkeypatch):
    def estimates():
        row = [{"range_m": 101 + 0.7 * 41.64 * i, "velocity_mps": 31} for i in range(3)]
        rest = [{"range_m": 30 + 40 * i, "velocity_mps": 300 * (-1) ** i} for i in range(7)]
        case = radar(row + rest, waveform=waveform, snr_db=40, max_speed_mps=320, trials=12)
        metrics = nrisac.run(case, workers=1).metrics
        return metrics[metrics.metric.str.fullmatch(r"target\d_range_rmse_m")].value.to_numpy()

    fast = estimates()
    monkeypatch.setattr(atoms, "FEW_ECHOES", 99)
    plain = estimates()
    assert len(fast) == 10 and (fast != plain).any()
    np.testing.assert_allclose(fast, plain, rtol=0.15)
