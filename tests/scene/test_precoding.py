"""The precoder's role, the built-in precoders, and sharing in space."""

import numpy as np
import pytest

import nrisac
from nrisac.setup.point import set_up
from nrisac.simulation.link.user_channel import draw_channel
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter
from tests.helpers import TDL_C, error_db, run, scenario, user, verdict, warned

PORTS, SMALL = 8, {"num_prb": 6, "fft_size": 128}
CDL = {"model": "CDL-C", "delay_spread_s": 100e-9, "speed_mps": 3}
SPATIAL = {"scheduler": {"policy": "spatial"}}
TARGET = {"range_m": 150, "velocity_mps": 20, "azimuth_deg": 20}
RADAR = {"num_prb": 6, "snr_db": -5, "beam": {"azimuth_deg": 20}, "targets": [TARGET]}


def row(azimuth_deg):
    return np.exp(1j * np.pi * np.sin(np.radians(azimuth_deg)) * (np.arange(PORTS) - 3.5))


def cell(users, station=(), trials=8, **fields):
    station = {"array": {"columns": PORTS}} | dict(station)
    users = [user(name=f"u{index}", **own) for index, own in enumerate(users)]
    return scenario(SMALL, trials, users=users, station=station, **fields)


def weights_of(case, trials=1):
    return Transmitter(set_up(case), Streams(0, 0, trials)).weights


def told(case, trials=4):
    states = []

    @nrisac.register_precoder("spy")
    def spy(station):
        states.append(station)
        return station.steered_users, station.steered_sensing

    setup = set_up(case.with_values({"station.precoder": "spy"}))
    Transmitter(setup, Streams(0, 0, trials))
    return setup, states[-trials:]


@pytest.mark.parametrize("channel", [TDL_C, CDL], ids=["TDL", "CDL"])
def test_a_plug_in_that_steers_gives_the_steered_results(channel):
    nrisac.register_precoder("same", lambda own: (own.steered_users, own.steered_sensing))
    case = cell(
        [{"azimuth_deg": -25, "channel": channel, "csi": "perfect", "snr_db": 6, "cfo_hz": 900}],
        sensing=RADAR | {"num_prb": 3},
        impairments={"amplifier": {"backoff_db": 5}},
        sweep={"station.precoder": ["steered", "same"]},
    )
    results = run(case)
    for link, metric in [
        ("u0", "uncoded_ber"),
        ("u0", "snr_db"),
        ("sensing", "range_crb_m"),
        ("sensing", "azimuth_rmse_deg"),
        ("transmitter", "evm"),
    ]:
        steered, same = results.select(link, metric).value
        assert same == pytest.approx(steered, rel=2e-3), metric


@pytest.mark.parametrize("share", [0.01, 0.3, 0.9])
def test_the_best_trade_off_has_its_closed_form(share):
    station = {"precoder": "tradeoff", "options": {"tradeoff": {"user_share": share}}}
    case = cell([{"azimuth_deg": 9}], station, sensing=RADAR | {"num_prb": 0, "own_data": "use"})
    overlap, beam = abs(row(9).conj() @ row(20)) / PORTS, weights_of(case)[0, 0, :, 0]
    best = (overlap * share**0.5 + ((1 - overlap**2) * (1 - share)) ** 0.5) ** 2
    lit = best if share > overlap**2 else 1
    assert abs(row(20) @ beam) ** 2 / PORTS == pytest.approx(lit)
    results = run(case)
    kept_db = 10 * np.log10(max(share, overlap**2))
    assert results.value("u0", "snr_db") == pytest.approx(10 + kept_db, abs=1e-3)
    expected_db = -5 + 10 * np.log10(lit / overlap**2)
    assert results.value("sensing", "snr_db") == pytest.approx(expected_db, abs=0.01)


def test_zero_forcing_is_the_regularised_inverse():
    angles = [-40, -5, 50]
    case = cell(
        [{"azimuth_deg": each} for each in angles],
        {"precoder": "zero_forcing"},
        sensing=RADAR,
        **SPATIAL,
    )
    channels = np.array([row(each) for each in angles]) * (10 / PORTS) ** 0.5
    wanted = np.column_stack([row(20).conj(), channels.conj().T])
    expected = np.linalg.solve(np.eye(PORTS) + channels.conj().T @ channels, wanted)
    overlaps = (weights_of(case)[0, 0].conj() * expected).sum(axis=0)
    np.testing.assert_allclose(abs(overlaps), np.linalg.norm(expected, axis=0))


def test_in_space_the_beams_interfere_on_the_air_and_the_verdict_judges_it():
    angles = [-40, 8]
    sweep = {"station.precoder": ["steered", "zero_forcing"]}
    options = {"options": {"zero_forcing": {"regularisation": 1e-6}}}
    users = [{"azimuth_deg": each, "snr_db": 20, "mcs": 24} for each in angles]
    results = run(cell(users, options, 32, sensing=RADAR, sweep=sweep, **SPATIAL))
    steered, nulled = results.coexistence.query("link == 'u1'").itertuples()
    others = sum(abs(row(8).conj() @ row(each) / PORTS) ** 2 for each in (-40, 20))
    assert steered.leakage_db == pytest.approx(10 * np.log10(others), abs=0.1)
    assert steered.verdict == "interferes" and nulled.leakage_db < -100
    assert list(results.select("u1", "bler").value) == [1, 0]


@pytest.mark.parametrize(
    "fields",
    [
        {"cfo_hz": 700, "cfo_correction": "before_dft"},
        {"channel": TDL_C, "equaliser": "full", "waveform": "dft_s_ofdm", "cfo_hz": -500},
    ],
    ids=str,
)
def test_four_users_have_orthogonal_pilots(fields):
    users = [{"azimuth_deg": each, "snr_db": 40, "mcs": 20} | fields for each in (-45, -15, 10, 50)]
    case = cell(users, {"precoder": "zero_forcing"}, **SPATIAL)
    sender = Transmitter(set_up(case), Streams(0, 0, 2))
    rows = sender.links["user0"].slot.dmrs_rows
    pilots = np.array([own.elements[1, 0, rows[0]] for own in sender.sent.values()])
    for fours in np.moveaxis(pilots.reshape(4, -1, 4), 1, 0):
        np.testing.assert_allclose(fours @ fours.conj().T, 4 * np.eye(4), atol=1e-5)
    assert not run(case).metrics.query("metric == 'bler'").value.any()


def test_the_precoder_is_told_the_channel_that_the_user_has():
    setup, states = told(cell([{"azimuth_deg": 30, "channel": CDL | {"speed_mps": 0}}]))
    band = setup.numerology.subcarriers(range(6))
    response = draw_channel(setup, setup.users[0], Streams(0, 0, 4), band).response(band)
    middles = response[:, 0, 0, 0].reshape(4, 6, 12)[..., 5:7].mean(axis=2)
    known = np.array([(own.channels_by_prb @ own.steered_users)[:, 0, 0] for own in states])
    assert error_db(known, middles * 10**0.5) < -60


def test_its_channels_have_the_stated_error_and_age():
    case = cell([{"channel": CDL | {"delay_spread_s": 1e-9, "speed_mps": 30}}])

    def channels(**station):
        values = {f"station.{key}": value for key, value in station.items()}
        return np.array([own.channels for own in told(case.with_values(values), 64)[1]])

    exact = channels()
    assert error_db(channels(csi_error_db=-15), exact) == pytest.approx(-15, abs=0.8)
    early, earlier = (error_db(channels(csi_age_s=age_s), exact) for age_s in (1e-6, 1e-5))
    # No ray turns faster than the 700 Hz that the speed gives.
    assert earlier - early == pytest.approx(20, abs=0.1) and -57 < early < 20 * np.log10(4.4e-3)


def test_weights_by_prb_null_a_selective_channel_and_the_radar_follows_them():
    channel = CDL | {"delay_spread_s": 300e-9, "speed_mps": 0}
    users = [{"azimuth_deg": each, "snr_db": 25, "channel": channel} for each in (-30, 40)]
    sweep = {"station.options.zero_forcing.by_prb": [False, True]}
    sensing = RADAR | {"snr_db": 0, "own_data": "cancel", "max_speed_mps": 100}
    results = run(
        cell(users, {"precoder": "zero_forcing"}, 16, sensing=sensing, sweep=sweep, **SPATIAL)
    )
    whole, by_prb = results.coexistence.query("link == 'u0'").leakage_db
    assert by_prb < whole - 3 and results.select("u0", "bler").value.iloc[1] < 0.1
    errors, bounds = (results.select("sensing", f"range_{own}_m").value for own in ("rmse", "crb"))
    assert list(errors) == pytest.approx(list(bounds), rel=0.55)


def test_power_may_move_from_one_signal_to_another():
    @nrisac.register_precoder("split")
    def split(station, users=1.0, sensing=1.0):
        return station.steered_users * users**0.5, station.steered_sensing * sensing**0.5

    def case(**options):
        station = {"precoder": "split", "options": {"split": options}}
        return cell([{}], station, 2, sensing=RADAR | {"num_prb": 2})

    results = run(case(users=0.5, sensing=2))
    assert results.value("u0", "precoding_gain_db") == pytest.approx(-3.01, abs=0.01)
    assert results.value("sensing", "snr_db") == pytest.approx(-1.99, abs=0.01)
    with pytest.raises(nrisac.PluginError, match=r"'split' sends too much power, 1\.1 times"):
        run(case(sensing=1.3))


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (
            lambda own: (own.steered_users.T, own.steered_sensing),
            r"users' weights of shape \[1, 8\]",
        ),
        (lambda own: own.steered_users, "must return 2 values"),
        (lambda own: (own.steered_users, np.nan * own.steered_sensing), "NaN"),
    ],
)
def test_wrong_weights_are_refused_by_name(function, words):
    nrisac.register_precoder("mine", function)
    with pytest.raises(nrisac.PluginError, match=f"precoder plug-in 'mine' .*{words}"):
        run(cell([{}], {"precoder": "mine"}, sensing=RADAR | {"num_prb": 2}))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"station.array": None}, "one antenna"),
        ({"users": [{"mcs": 1, "snr_db": 0}] * 5}, "4 orthogonal ports"),
        ({"users.1.num_dmrs_symbols": 3}, "same symbols"),
        ({"users.1.direction": "uplink"}, "carrier.tdd"),
        ({"station.precoder": "tradeoff", "sensing.beam": {}}, "one direction"),
    ],
)
def test_what_cannot_be_shared_is_refused(values, words):
    with pytest.raises(nrisac.ScenarioError, match=words):
        set_up(cell([{}, {}], sensing=RADAR, **SPATIAL).with_values(values))


def test_keys_without_effect_are_named():
    assert warned(cell([{}], sensing=RADAR | {"num_prb": 2}, **SPATIAL), "sensing.num_prb has no")
    assert warned(cell([{}], {"csi_age_s": 1e-3}), "no effect on steered")
    assert warned(cell([{}], {"csi_age_s": 1e-3, "precoder": "zero_forcing"}), "does not age")


def test_a_run_with_plug_ins_resumes_reopens_and_draws_its_beams(tmp_path):
    nrisac.register_precoder(
        "away", lambda own: (own.steering(-30).conj() / 8**0.5, own.steered_sensing)
    )
    nrisac.register_modulation("turned", lambda slot: np.eye(slot.num_subcarriers)[::-1])
    case = cell([{"waveform": "turned"}], {"precoder": "away"}, 2, sensing=RADAR, **SPATIAL)
    run(case, tmp_path)
    reopened = nrisac.load_results(tmp_path)
    assert verdict(reopened, "u0").leakage_db == verdict(run(case, tmp_path), "u0").leakage_db
    angles_deg, gains_db = nrisac.plot.beam_patterns(reopened).lines[1].get_data()
    assert angles_deg[gains_db.argmax()] == -30 and gains_db.max() == pytest.approx(9.03)


@pytest.mark.parametrize(
    ("angles", "fields", "polarisations"),
    [
        ([0, 20, -20], {}, 1),
        ([0, 20, -20], {"cfo_hz": 2500}, 1),
        ([0, 20, -20, 40], {"equaliser": "full"}, 1),
        ([0, 8], {"num_layers": 2, "num_rx_antennas": 2}, 2),
        ([-20, 20], {"num_rx_antennas": 2, "channel": CDL}, 1),
        ([-20, 5, 30], {"num_rx_antennas": 2, "channel": CDL, "interference_rejection": True}, 1),
    ],
    ids=str,
)
def test_others_pilots_do_not_spoil_the_estimate(angles, fields, polarisations):
    users = [{"azimuth_deg": each, "snr_db": 15} | fields for each in angles]
    station = {"array": {"columns": PORTS, "polarisations": polarisations}}
    case = cell(users, station, 16, sweep={"users.*.csi": ["perfect", "estimated"]}, **SPATIAL)
    for _, rows in run(case).metrics.query("metric == 'uncoded_ber'").groupby("link"):
        perfect, estimated = rows.value
        assert 0.95 * perfect < estimated < 1.25 * perfect + 0.003


def test_the_bound_counts_the_data_that_is_fitted_on_the_radar_s_elements():
    users = [{"azimuth_deg": each} for each in (-30, 10)]
    sensing = RADAR | {"power_offset_db": -6, "own_data": "cancel"}
    sweep = {"sensing.own_data": ["ignore", "cancel", "use"]}
    results = run(
        cell(users, {"precoder": "zero_forcing"}, 2, sensing=sensing, sweep=sweep, **SPATIAL)
    )
    ignored, cancelled, used = results.select("sensing", "range_crb_m").value
    assert cancelled == pytest.approx(used, rel=1e-3) and cancelled < 0.8 * ignored
    assert list(results.select("sensing", "range_crb_m", "alone").value) == pytest.approx(
        [ignored] * 3, rel=1e-3
    )
