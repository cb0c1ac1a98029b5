import csv
import hashlib

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from nrisac.comms import encoder, qam, sequences
from nrisac.comms.block_format import block_format
from nrisac.comms.crc import attach_crc
from nrisac.comms.mcs import MCS_TABLES
from nrisac.comms.slot import Slot
from nrisac.comms.transport import transport_chain
from nrisac.sionna_bridge.codes import parity_check_matrix
from tests.helpers import ROOT, gaussian, sionna_encoder

with (ROOT / "tests/data/transport_blocks.csv").open() as file:
    REFERENCE = list(csv.DictReader(file))
EVERY_MCS = [(table, mcs) for table, rows in MCS_TABLES.items() for mcs in range(len(rows))]
# (table, MCS, PRB, DMRS symbols) with a code rate above 0.95.
ABOVE_095 = [
    (1, 28, 1, 1),
    (1, 28, 1, 2),
    (1, 28, 5, 3),
    (1, 28, 1, 4),
    (2, 27, 2, 1),
    (2, 27, 2, 3),
]


def every_format():
    for table, mcs in EVERY_MCS:
        for dmrs in range(1, 5):
            for prb in range(1, 276):
                yield (table, mcs, prb, dmrs), block_format(mcs, table, prb, 14 - dmrs)


@pytest.mark.parametrize("index", range(17))
def test_reference_transport_blocks(index):
    row = REFERENCE[index]
    form = block_format(int(row["mcs"]), int(row["mcs_table"]), int(row["num_prb"]))
    for column in ("modulation_order", "coded_bits", "tb_size", "base_graph", "lifting_size"):
        assert getattr(form, column) == int(row[column])
    assert form.num_blocks == int(row["code_blocks"])
    payload = np.frombuffer(hashlib.shake_128(b"nrisac").digest(form.tb_size // 8), np.uint8)
    chain = transport_chain(form, 1)
    bits = chain.rate_matched(chain.circular_buffers(chain.segment(np.unpackbits(payload)[None])))
    assert hashlib.sha256(bits.tobytes()).hexdigest()[:16] == row["sha256_16"]


def test_tables_and_sizes_match_sionna(phy):
    assert [len(rows) for rows in MCS_TABLES.values()] == [29, 28, 29]
    tables, indices = np.transpose(EVERY_MCS)
    orders, rates = phy.nr.utils.decode_mcs_index(
        phy.config.tf_rng.uniform([len(indices)], 0, 0) + indices,
        tables.astype(np.int32),
        is_pusch=False,
    )
    assert [MCS_TABLES[t][m] for t, m in EVERY_MCS] == list(
        zip(orders.numpy().tolist(), rates.numpy().tolist(), strict=True)
    )
    cases = [
        (form, float(MCS_TABLES[key[0]][key[1]][1])) for key, form in every_format() if key[3] == 2
    ]
    order, coded, ours = np.transpose(
        [(f.modulation_order, f.coded_bits, f.tb_size) for f, _ in cases]
    )
    rate = np.array([rate for _, rate in cases])
    theirs = phy.nr.utils.calculate_tb_size(
        order, rate, num_coded_bits=coded, return_cw_length=False, precision="double"
    )[0].numpy()
    # Sionna rounds a tie to even, where TS 38.214 rounds it up.
    excess = np.maximum(coded * rate - 24, 1)
    tie = (excess / 2 ** (np.floor(np.log2(excess)) - 5)) % 1 == 0.5
    assert np.array_equal(ours[~tie], theirs[~tie])
    assert np.all(ours[tie] >= theirs[tie])


def test_every_format_is_consistent_and_its_unsent_bits_are_recoverable():
    checked, above = set(), []
    for key, form in every_format():
        z, lengths = form.lifting_size, form.rate_matched_lengths
        own_crc = 24 if form.num_blocks > 1 else 0
        assert form.num_blocks * (form.block_bits - own_crc) == form.tb_size + form.tb_crc_bits
        assert form.block_bits % 8 == 0 and form.block_bits <= form.systematic_bits
        assert sum(lengths) == form.coded_bits
        if form.num_blocks * form.block_bits > 0.95 * form.coded_bits:
            above.append(key)
        # With the four core parity columns sent, the punctured bits always follow.
        case = form.base_graph, z, form.block_bits, min(lengths)
        if min(lengths) < form.block_bits + 2 * z and case not in checked:
            checked.add(case)
            checks = parity_check_matrix(form.base_graph, z)[: 4 * z]
            unknown = np.ones(form.mother_bits, bool)
            unknown[form.codeword_positions(min(lengths))] = False
            unknown[form.block_bits : form.systematic_bits] = False
            for _ in range(10):
                unknown &= checks.T @ (checks @ unknown == 1) == 0
            assert not unknown[: form.block_bits].any(), key
    assert above == ABOVE_095


def modulated(chain, blocks):
    bits = chain.scrambled(chain.circular_buffers(blocks))
    return qam.map_bits(bits, chain.format.modulation_order)


def round_trip(table, mcs, prb, dmrs, decoder):
    rng, form = np.random.default_rng(prb), block_format(mcs, table, prb, 14 - dmrs)
    chain = transport_chain(form, 7)
    blocks = chain.segment(rng.integers(0, 2, (3, form.tb_size), np.uint8))
    symbols = modulated(chain, blocks)
    llr = qam.demap(
        symbols + 0.01 * gaussian(rng, *symbols.shape),
        np.full(symbols.shape, 1e4),
        form.modulation_order,
    )
    assert np.array_equal(chain.decode(llr, decoder), blocks)


@settings(max_examples=120)
@given(st.sampled_from(EVERY_MCS), st.integers(1, 275) | st.integers(1, 6), st.integers(1, 4))
@example((3, 0), 1, 4)
@example((2, 27), 275, 1)
def test_decodes_what_it_encodes(table_and_mcs, prb, dmrs):
    round_trip(*table_and_mcs, prb, dmrs, "fast")


@pytest.mark.parametrize("case", ABOVE_095)
def test_the_highest_rates_decode(case):
    round_trip(*case, "fast")


@pytest.mark.parametrize("case", [(1, 28, 1, 1), (3, 0, 2, 2)])
def test_sionnas_decoder_takes_what_its_tb_encoder_refuses(case):
    round_trip(*case, "sionna")


def test_repeated_bits_add_their_llrs():
    form = block_format(0, 3, 4)
    signs = 1 - 2.0 * sequences.scrambling(1, form.coded_bits)
    llr = signs[None, qam.llr_positions(form.coded_bits, form.modulation_order)]
    sums = abs(transport_chain(form, 1).recover(llr))[0]
    sent = np.delete(sums, np.r_[: 2 * form.lifting_size, form.block_bits : form.systematic_bits])
    assert sent.sum() == form.coded_bits and sent.min() >= 2


def test_a_wrong_crc_bit_loses_the_block_but_no_payload_bit(rng):
    chain = transport_chain(block_format(16, 1, 51), 1)
    sent = chain.segment(rng.integers(0, 2, (3, chain.format.tb_size), np.uint8))
    decoded = sent.copy()
    decoded[1, 0, -1] ^= 1
    decoded[2, 1, :5] ^= 1
    assert [list(counts) for counts in chain.count_errors(sent, decoded)] == [
        [False, True, True],
        [0, 0, 5],
    ]


@pytest.mark.parametrize("base_graph", [1, 2])
def test_the_encoder_gives_sionnas_bits_for_every_set_of_shifts(base_graph, rng, phy):
    for z in (2, 3, 10, 14, 9, 22, 13, 15, 104):
        blocks = rng.integers(0, 2, (3, (22 if base_graph == 1 else 10) * z), np.uint8)
        expected = sionna_encoder(phy, base_graph, z)(blocks.astype(np.float32))
        assert np.array_equal(encoder.encode(base_graph, z, blocks), expected)


def test_symbols_equal_sionnas_own_chain(phy, rng):
    form = block_format(10, 1, 20)
    payload, chain = rng.integers(0, 2, (2, 3840), np.uint8), transport_chain(form, 9)
    encoder = phy.nr.TBEncoder(3840, 11520, 340 / 1024, 4, n_rnti=9, n_id=sequences.CELL_ID)
    expected = phy.mapping.Mapper("qam", 4)(encoder(payload[:, None].astype(np.float32))).numpy()
    np.testing.assert_allclose(
        modulated(chain, chain.segment(payload)), expected.reshape(2, -1), atol=1e-6
    )


@pytest.mark.parametrize("name", ["24A", "24B", "16"])
def test_crc_matches_sionna(name, phy, rng):
    bits = rng.integers(0, 2, (3, 200), np.uint8)
    assert np.array_equal(
        attach_crc(bits, name), phy.fec.crc.CRCEncoder(f"CRC{name}")(bits.astype(np.float32))
    )


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_qam_matches_sionna(order, phy, rng):
    np.testing.assert_allclose(qam.constellation(order), phy.mapping.qam(order), atol=1e-6)
    symbols, snr = (
        gaussian(rng, 2, 300).astype(np.complex64),
        rng.uniform(1, 30, (2, 300)).astype(np.float32),
    )
    expected = phy.mapping.Demapper("maxlog", "qam", order)(symbols, 1 / snr).numpy()
    np.testing.assert_allclose(
        qam.demap(symbols, snr, order),
        expected[:, qam.llr_positions(300 * order, order)],
        atol=1e-3,
    )


@pytest.mark.parametrize("count", [1, 2, 3, 4])
@pytest.mark.parametrize("symbols", [14, 12])
def test_dmrs_matches_sionna(count, symbols, phy):
    config, slot = phy.nr.PUSCHConfig(), Slot(count, symbols)
    if symbols == 12:
        config.carrier.subcarrier_spacing, config.carrier.cyclic_prefix = 60, "extended"
        config.symbol_allocation = [0, 12]
    config.carrier.n_size_grid, config.carrier.slot_number = 5, 3
    config.carrier.n_cell_id, config.dmrs.additional_position = sequences.CELL_ID, count - 1
    grid = config.dmrs_grid[0].T
    assert list(np.flatnonzero(grid.any(axis=1))) == slot.dmrs_symbols
    np.testing.assert_allclose(
        sequences.dmrs(range(2, 5), (3,), slot)[0], grid[grid.any(axis=1), 24::2], atol=1e-6
    )
