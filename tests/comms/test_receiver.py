import numpy as np
import pytest
from scipy import stats

import nrisac
from nrisac.comms.estimation import DmrsEstimator
from nrisac.comms.sequences import dmrs
from nrisac.comms.slot import Slot
from nrisac.sionna_bridge import ldpc
from nrisac.waveform.ofdm import shift_frequency
from tests.helpers import TDL_C, both, gaussian, link, run, scenario, user, verdict


def bler(snrs_db, trials, top=(), **fields):
    top = {"sweep": {"users.0.snr_db": list(snrs_db)}} | dict(top)
    return run(link(trials, top=top, **fields)).select("u", "bler")


@pytest.mark.parametrize(("decoder", "trials"), [("sionna", 192), ("fast", 1024)])
def test_awgn_table_within_0_2_db(decoder, trials):
    curve = bler([3.0, 3.2, 3.4, 3.6, 3.8], trials, {"decoder": decoder}, csi="perfect").value
    for index, expected in enumerate([0.88, 0.33, 0.046]):
        assert curve[index] > expected > curve[index + 2]


@pytest.mark.parametrize(
    ("receiver", "table"),
    [({"csi": "perfect"}, [0.42, 0.11, 0.013]), ({"channel_estimator": "ls"}, [0.49, 0.17, 0.022])],
)
def test_tdl_table_within_half_a_db(receiver, table):
    curve = bler([5.5, 6.5, 9.5, 10.5, 13.5, 14.5], 3072, channel=TDL_C, **receiver)
    for index, expected in enumerate(table):
        # The table's own 2048 blocks leave it a standard error.
        slack = np.sqrt(expected * (1 - expected) / 2048)
        assert curve.value[2 * index] + slack > expected > curve.value[2 * index + 1] - slack


def test_the_default_estimator_is_within_0_4_db_of_perfect_csi():
    perfect = bler([10.0], 3072, channel=TDL_C, csi="perfect").value[0]
    same_snr, helped = bler([10.0, 10.4], 3072, channel=TDL_C).value
    assert 0.08 < perfect < 0.13
    assert helped < perfect < same_snr


def pilots_through(rng, response, count, offset, noise, slots=200):
    width = len(response)
    pilots = np.tile(dmrs(range(width // 12), (0,), Slot(count)), (slots, 1, 1))
    sent = np.zeros((slots, 1, 14, width), complex)
    sent[:, 0, Slot(count).dmrs_symbols, ::2] = pilots
    turned = (
        shift_frequency(sent * response, np.array(offset), 2048)
        * np.exp(2j * np.pi * offset * np.arange(14) * 15 / 14)[:, None]
    )
    return DmrsEstimator(
        (turned + np.sqrt(noise) * gaussian(rng, *sent.shape)).astype(np.complex64),
        pilots,
        Slot(count),
        15 / 14,
    )


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("offset", [0, 0.008, 0.05, -0.11, 0.3])
def test_frequency_offset_beyond_the_dmrs_spacing(count, offset, rng):
    estimates = pilots_through(
        rng, np.exp(-0.05j * np.arange(240)), count, offset, 0.05
    ).frequency_offsets()[0]
    assert abs(estimates - offset).max() < 0.003


@pytest.mark.parametrize("prb", [1, 20, 59])
@pytest.mark.parametrize("count", [1, 2, 4])
def test_lmmse_finds_the_channel_and_the_noise_unaided(prb, count, rng):
    response = np.exp(-2j * np.pi * np.outer(np.arange(12 * prb), [0.001, 0.012, 0.03])) @ [
        0.8,
        0.5j,
        -0.3,
    ]
    state = pilots_through(rng, response, count, 0.0, 0.1).lmmse(np.zeros(200))
    assert np.mean(abs(state.response - response) ** 2) < 0.05 * (0.6 if prb == 1 else 0.25)
    assert state.noise.mean() == pytest.approx(0.1, rel=0.3)


def test_each_offset_correction_does_its_part():
    case = link(
        cfo_hz=6000,
        top={
            "sweep": {
                "users.0.cfo_correction": ["none", "after_dft", "before_dft"],
                "users.0.snr_db": [4.5, 10],
            }
        },
    )
    assert list(run(case).select("u", "bler").value) == [1, 1, 1, 0, 0, 0]


@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_combining_gives_the_outage_of_that_many_rayleigh_branches(antennas):
    # On flat fading a block is lost when the combined SNR is below the AWGN threshold of 3.36 dB.
    snr_db = 5 - 10 * np.log10(antennas)
    flat = {"model": "TDL-A", "delay_spread_s": 0}
    row = bler([snr_db], 1024, channel=flat, csi="perfect", num_rx_antennas=antennas).iloc[0]
    assert abs(row.value - stats.gamma.cdf(10 ** ((3.36 - snr_db) / 10), antennas)) < 0.84 * (
        row.ci_high - row.ci_low
    )


def test_more_dmrs_follows_a_faster_channel():
    top = {"sweep": {"users.0.num_dmrs_symbols": [1, 2, 4]}}
    one, two, four = (
        run(link(256, top=top, mcs=20, snr_db=30, channel=TDL_C | {"speed_mps": 30}))
        .select("u", "bler")
        .value
    )
    assert one > 0.8 and 0.1 > two > 0.02 > four


def test_a_long_tail_of_weak_paths_costs_the_estimator_under_1_db():
    fields = {"mcs": 14, "num_dmrs_symbols": 4, "channel": TDL_C | {"delay_spread_s": 1e-6}}
    assert bler([13], 512, **fields).value[0] < bler([12], 512, csi="perfect", **fields).value[0]


@pytest.mark.parametrize("receiver", [{}, {"csi": "perfect"}, {"channel_estimator": "ls"}], ids=str)
def test_a_user_fills_the_symbols_that_a_chirp_in_every_slot_leaves(receiver):
    sensing = {"num_prb": 20, "symbols": [0, 7], "power_offset_db": 40}
    case = both(sensing, {"num_symbols": 28}, 16, share_chirp_band=True, cfo_hz=1000, **receiver)
    results = run(case)
    assert results.value("u", "tb_size_bits") == 3240 and results.value("u", "bler") == 0
    assert verdict(results, "u").leakage_db < -100
    with pytest.raises(nrisac.ScenarioError, match="DMRS symbols"):
        run(case.with_values({"sensing.symbols": [2]}))


def test_unlike_users_in_one_run():
    users = [
        user(name="a", num_prb=3, mcs=0, mcs_table=3, snr_db=0),
        user(
            name="b",
            num_prb=9,
            mcs=20,
            mcs_table=2,
            snr_db=40,
            num_rx_antennas=4,
            channel={"model": "CDL-C", "speed_mps": 3},
        ),
        user(name="c", mcs=28, snr_db=5, channel=TDL_C, num_dmrs_symbols=3),
    ]
    results = run(scenario({"num_symbols": 28}, 16, users=users))
    assert [results.value(name, "bler") for name in "abc"] == [0, 0, 1]
    assert results.value("b", "throughput_bps") == pytest.approx(
        results.value("b", "tb_size_bits") / 0.5e-3
    )


def test_an_snr_sweep_and_a_short_last_chunk_compile_nothing_anew():
    from nrisac.comms.block_format import block_format

    bler([0, 3, 6, 9], 70, {"decoder": "sionna"}, num_prb=1)
    form = block_format(10, 1, 1)
    decoder, _ = ldpc.compiled_decoder(form.base_graph, form.lifting_size, form.decoded_bits)
    assert decoder.experimental_get_tracing_count() == 1
