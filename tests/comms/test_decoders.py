import os
import platform

import numpy as np
import pytest

from nrisac.comms import encoder, fast_decoder
from nrisac.comms.decoder_plan import ITERATIONS, decoder_plan
from nrisac.sionna_bridge import ldpc
from nrisac.sionna_bridge.codes import parity_check_matrix
from tests.helpers import ROOT, python


def noisy_codewords(rng, base_graph, z, columns, snr_db, count):
    bits = rng.integers(0, 2, (count, (22 if base_graph == 1 else 10) * z), np.uint8)
    sent = 2.0 * encoder.encode(base_graph, z, bits)[:, : (columns - 2) * z] - 1
    snr = 10 ** (snr_db / 10)
    llr = 2 * snr * sent + 2 * np.sqrt(snr) * rng.standard_normal(sent.shape)
    return bits, np.pad(llr, ((0, 0), (2 * z, 0))).astype(np.float32)


def plain_layered(base_graph, z, llr):
    """The same rule in floating point, with the exact box-plus and no lanes."""
    rows = llr.shape[1] // z - (22 if base_graph == 1 else 10)
    matrix = parity_check_matrix(base_graph, z)
    layers = [matrix[r * z : (r + 1) * z].indices.reshape(z, -1) for r in range(rows)]
    belief, messages = -llr.astype(float), [0] * rows
    for _ in range(ITERATIONS):
        for row, bits in enumerate(layers):
            extrinsic = belief[:, bits] - messages[row]
            soft = np.tanh(np.clip(abs(extrinsic), 1e-9, 20) / 2)
            product = soft.prod(axis=-1, keepdims=True)
            size = np.where(soft == soft.min(axis=-1, keepdims=True), product / soft, product)
            signs = np.where(extrinsic < 0, -1, 1)
            messages[row] = 2 * np.arctanh(size) * signs * signs.prod(axis=-1, keepdims=True)
            belief[:, bits] = extrinsic + messages[row]
    return belief < 0


@pytest.mark.parametrize(
    ("base_graph", "z", "columns", "snr_db"),
    [(2, 7, 52, -2.9), (2, 20, 22, 1.3), (1, 36, 32, 3.9), (1, 72, 68, -1.5), (2, 208, 32, -1.45)],
)
def test_fast_matches_its_plain_form_whatever_shares_its_lanes(base_graph, z, columns, snr_db, rng):
    bits, llr = noisy_codewords(rng, base_graph, z, columns, snr_db, 200)
    decoded = fast_decoder.decode(base_graph, z, llr)
    lost = (decoded != bits).any(axis=1)
    lost_plainly = (plain_layered(base_graph, z, llr)[:, : bits.shape[1]] != bits).any(axis=1)
    assert 0.02 < lost_plainly.mean() < 0.9
    assert np.mean(lost != lost_plainly) < 0.08
    order = rng.permutation(200)[:37]
    assert np.array_equal(fast_decoder.decode(base_graph, z, llr[order]), decoded[order])


@pytest.mark.parametrize(
    ("base_graph", "z", "columns", "snr_db"), [(2, 16, 42, -2.1), (1, 24, 32, 4.2)]
)
def test_against_sionnas_plain_decoder(base_graph, z, columns, snr_db, phy):
    import tensorflow as tf

    count = 1024
    bits, llr = noisy_codewords(np.random.default_rng(1), base_graph, z, columns, snr_db, count)
    matrix = parity_check_matrix(base_graph, z)[: columns * z - bits.shape[1], : columns * z]
    plain = tf.function(phy.fec.ldpc.LDPCBPDecoder(matrix, num_iter=20), jit_compile=True)

    def lost(decoded):
        return (decoded[:, : bits.shape[1]] != bits).any(axis=1)

    reference = lost(plain(llr).numpy())
    assert 0.04 < reference.mean() < 0.3
    assert np.array_equal(lost(ldpc.decode(base_graph, z, llr)), reference)
    _, better = noisy_codewords(
        np.random.default_rng(1), base_graph, z, columns, snr_db + 0.1, count
    )
    assert lost(fast_decoder.decode(base_graph, z, better)).sum() <= reference.sum()


def test_a_length_that_is_no_codeword_is_refused():
    with pytest.raises(ValueError, match="no codeword"):
        fast_decoder.decode(2, 16, np.zeros((1, 53 * 16)))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_the_decoder_compiles_to_packed_16_bit_instructions(tmp_path):
    code = (
        f"import os; os.environ['NUMBA_CACHE_DIR'] = {os.fspath(tmp_path)!r}\n"
        "from measure.decoding import vector_instructions\n"
        "print(*{name.removeprefix('v') for name, _ in vector_instructions()})"
    )
    assert {"pminsw", "pmaxsw", "psubusw", "pmullw"} <= set(python(code, ROOT / "tools").split())


@pytest.mark.parametrize("base_graph", [1, 2])
def test_every_lifting_size_encodes_a_codeword_and_decodes_it_as_lane_by_lane(base_graph, rng):
    sizes = {a << j for a in (2, 3, 5, 7, 9, 11, 13, 15) for j in range(8) if a << j <= 384}
    for z in sorted(sizes):
        matrix = parity_check_matrix(base_graph, z)
        bits, llr = noisy_codewords(rng, base_graph, z, 32, 1.5, 3)
        word = np.hstack([bits[:, : 2 * z], encoder.encode(base_graph, z, bits)])
        assert np.array_equal(word[:, : bits.shape[1]], bits)
        assert not (matrix @ word.T.astype(int) % 2).any()
        llr = np.ascontiguousarray(llr[:, : -(z // 2)])
        plan, expected = decoder_plan(base_graph, z, llr.shape[1]), np.empty_like(bits)
        fast_decoder.decode_blocks(llr, plan._replace(runs=plan.runs[:0]), expected)
        assert np.array_equal(fast_decoder.decode(base_graph, z, llr), expected)
