"""The receiver's echoes against a sum of subcarriers, and its fast form against the plain one."""

from dataclasses import replace

import numpy as np
import pytest

import nrisac
from nrisac.sensing.maps import delay_doppler
from nrisac.sensing.maps.delay_doppler import compensated_map
from nrisac.sensing.maps.windows import Window
from nrisac.sensing.model import crowds, echo_model, repeated_model
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.sensing.model.exact_echoes import DenseEchoes, FactoredEchoes
from nrisac.sensing.model.many_echoes import ManyEchoes
from nrisac.sensing.model.repeated_model import RepeatedModel
from nrisac.setup.point import set_up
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
    model = sensing.radar.observe(expected[None], captured.sent[None]).model
    place = sensing.units.echoes(np.array([[range_m]]), np.array([[speed]]))
    echo = model.echoes(np.full((1, 1), 1e4 + 0j), place.delay, place.doppler, np.complex128)
    assert mismatch_db(echo[0], expected) < -100


@pytest.mark.parametrize("migration", [0, 1.5e-3])
@pytest.mark.parametrize("removal", [False, True])
def test_the_repeated_model_is_the_plain_one(migration, removal, rng):
    dwell = set_up(radar(carrier=WALKING, remove_zero_doppler=removal)).sensing.dwell
    dwell = replace(dwell, migration=migration)
    row = gaussian(rng, 1, 1, 120)
    fast = RepeatedModel(dwell, row, shared_walk=1e-3)
    plain = EchoModel(dwell, np.repeat(row, 56, axis=1), shared_shift=1e-9, shared_walk=1e-3)
    gain, used = 1e3 * gaussian(rng, 2, 3), np.ones((2, 3), bool)
    places = rng.uniform(0, 8, (2, 3)), rng.uniform(-0.4, 0.4, (2, 3))
    data = plain.without_clutter(gaussian(rng, 2, 56, 120))
    assert error_db(*(m.echoes(gain, *places, np.complex128) for m in (fast, plain))) < -120
    assert error_db(*(m.correlations(data, *places, used) for m in (fast, plain))) < -35
    # Under removal the plain form estimates each row's noise, and the fast one has it exactly.
    # The fast map undoes the walk before the shift, which misplaces 1 % of this narrow band.
    limit = -18 if migration else -40 if removal else -100
    assert error_db(*(compensated_map(data, m, dwell.cells) for m in (fast, plain))) < limit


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
    given = gaussian(rng, 3, 14, 120), RepeatedModel(dwell, gaussian(rng, 1, 1, 120))
    fast = compensated_map(*given, dwell.fine_cells, Window(window))
    monkeypatch.setattr(delay_doppler, "_FEW_DELAYS", 0)
    assert -200 < error_db(fast, compensated_map(*given, dwell.fine_cells, Window(window))) < -110


@pytest.mark.parametrize("removal", [False, True])
@pytest.mark.parametrize("kept", [slice(None), slice(20, None), slice(3, 90)])
def test_opposite_doppler_rows_formed_together_are_those_formed_apart(
    removal, kept, rng, monkeypatch
):
    dwell = set_up(radar(carrier=WALKING, remove_zero_doppler=removal)).sensing.dwell
    dwell, raster = replace(dwell, migration=1.5e-3), dwell.fine_cells
    model = RepeatedModel(dwell, gaussian(rng, 1, 1, 120), shared_walk=1e-3)
    raster = replace(raster, dopplers=raster.dopplers[kept])
    given = gaussian(rng, 2, 56, 120), model, raster, Window("hann")
    together = compensated_map(*given)
    monkeypatch.setattr(repeated_model, "_MIRRORED_SYMBOLS", 57)
    assert -200 < error_db(together, compensated_map(*given)) < -100


@pytest.mark.parametrize("migration", [0, 1e-5, 1.5e-3])
@pytest.mark.parametrize("removal", [False, True])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_factored_echoes_are_the_dense_ones(migration, removal, dtype, rng):
    dwell = set_up(radar(carrier=WALKING, remove_zero_doppler=removal)).sensing.dwell
    model = RepeatedModel(replace(dwell, migration=migration, centre=200), gaussian(rng, 1, 1, 120))
    places = rng.uniform(3, 5, (2, 4)), 0.21 + rng.uniform(0, 2 * dwell.doppler_cell, (2, 4))
    fast, plain = FactoredEchoes(model, *places, True, dtype), DenseEchoes(model, *places, True)
    data, gain = model.without_clutter(gaussian(rng, 2, 56, 120)), gaussian(rng, 2, 4)
    size = np.sqrt(np.diagonal(plain.overlaps(), axis1=1, axis2=2).real)
    pairs = size[:, None] * size[..., None]
    assert error_db(fast.overlaps() / pairs, plain.overlaps() / pairs) < -75
    assert error_db(fast.correlations(data) / size, plain.correlations(data) / size) < -75
    assert error_db(fast.sum(gain), plain.sum(gain)) < -80


@pytest.mark.parametrize("migration", [0, 1.5e-3])
@pytest.mark.parametrize("keys", [{}, {"remove_zero_doppler": True}, {"follows_doppler": False}])
@pytest.mark.parametrize("comb", [1, 4])
def test_many_echoes_are_the_dense_ones(migration, keys, comb, rng):
    dwell = replace(set_up(radar(carrier=WALKING)).sensing.dwell, migration=migration, **keys)
    used = (np.arange(56)[:, None] + np.arange(120)) % comb == 0
    model = EchoModel(replace(dwell, centre=20), gaussian(rng, 2, 56, 120) * used)
    places = rng.uniform(0, 8, (2, 12)), rng.uniform(-0.4, 0.3, (2, 12))
    data, gain = model.without_clutter(gaussian(rng, 2, 56, 120)), 1e3 * gaussian(rng, 2, 12)
    plain = DenseEchoes(model, *places, True)
    fast, bare = (ManyEchoes(model, *places, each, np.complex128, 1e-8) for each in (True, False))
    size = np.sqrt(np.diagonal(plain.overlaps(), axis1=1, axis2=2).real)
    assert error_db(fast.correlations(data) / size, plain.correlations(data) / size) < -90
    assert error_db(bare.correlations(data), plain.correlations(data)[:, :12]) < -140
    assert error_db(model.echoes(gain, *places, np.complex128), plain.sum(gain)) < -120
    pairs = size[:, None] * size[..., None]
    assert error_db(fast.overlaps() / pairs, plain.overlaps() / pairs) < -10
    assert error_db(bare.overlaps(), fast.overlaps()[:, :12, :12]) < -200


@pytest.mark.parametrize("waveform", ["ofdm", "prs"])
def test_a_tight_row_among_many_is_fitted_as_by_dense_echoes(waveform, monkeypatch):
    def estimates():
        row = [{"range_m": 101 + 0.7 * 41.64 * i, "velocity_mps": 31} for i in range(3)]
        rest = [{"range_m": 30 + 40 * i, "velocity_mps": 300 * (-1) ** i} for i in range(7)]
        case = radar(row + rest, waveform=waveform, snr_db=40, max_speed_mps=320, trials=12)
        metrics = nrisac.run(case, workers=1).metrics
        return metrics[metrics.metric.str.fullmatch(r"target\d_range_rmse_m")].value.to_numpy()

    fast = estimates()
    for module in (crowds, echo_model):
        monkeypatch.setattr(module, "FEW_ECHOES", 99)
    plain = estimates()
    assert len(fast) == 10 and (fast != plain).any()
    np.testing.assert_allclose(fast, plain, rtol=0.15)
