"""The fast decoder against Sionna's: speed, BLER, and the instructions that it compiles to."""

import collections
import functools
import os
import re
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from measure import harness
from measure.sionna_link import import_sionna


@dataclass(frozen=True)
class Code:
    """QPSK on AWGN. `snr_db` is near a BLER of 0.1; `step_db` suits the waterfall's slope."""

    k: int
    n: int
    base_graph: int
    snr_db: float
    step_db: float

    def __str__(self) -> str:
        return f"base graph {self.base_graph}, k = {self.k}, n = {self.n}"


CODES = (
    Code(4224, 8448, 1, 1.1, 0.1),
    Code(528, 704, 1, 4.55, 0.25),
    Code(2560, 10240, 2, -2.65, 0.1),
    Code(120, 480, 2, -2.05, 0.4),
)
_BLOCKS = 256


def _decoder_on_noise(code: Code, fast: bool) -> tuple[Callable, Callable]:
    """A source of (bits, LLRs) and a decoder. Both decoders get the same blocks."""
    tf, phy = import_sionna()
    encoder = phy.fec.ldpc.LDPC5GEncoder(code.k, code.n, bg=f"bg{code.base_graph}")

    def draw(snr_db: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
        rng, snr = np.random.default_rng(seed), 10 ** (snr_db / 10)
        bits = rng.integers(0, 2, (_BLOCKS, code.k)).astype(np.float32)
        signs = 2 * encoder(bits).numpy() - 1
        return bits, (2 * snr * signs + 2 * np.sqrt(snr) * rng.standard_normal(signs.shape)).astype(
            np.float32
        )

    if not fast:
        compiled = tf.function(phy.fec.ldpc.LDPC5GDecoder(encoder, num_iter=20), jit_compile=True)
        batch = 8 if code.k > 1000 else 64  # the sizes at which it is fastest
        batches = range(0, _BLOCKS, batch)
        return draw, lambda llr: np.vstack([compiled(llr[i : i + batch]) for i in batches])

    from nrisac.comms import fast_decoder

    punctured, fillers = 2 * encoder.z, encoder.k_ldpc - code.k

    def decode(llr: np.ndarray) -> np.ndarray:
        codewords = np.empty((len(llr), punctured + fillers + code.n), np.float32)
        codewords[:, :punctured] = 0
        codewords[:, punctured : code.k] = llr[:, : code.k - punctured]
        codewords[:, code.k : encoder.k_ldpc] = -20
        codewords[:, encoder.k_ldpc :] = llr[:, code.k - punctured :]
        return fast_decoder.decode(code.base_graph, encoder.z, codewords)[:, : code.k]

    return draw, decode


def _contender(code: Code, fast: bool) -> Callable[[], tuple[int, int]]:
    draw, decode = _decoder_on_noise(code, fast)
    bits, llr = draw(code.snr_db, 0)
    bits = bits.astype(np.uint8)
    return lambda: (len(bits), int((decode(llr) != bits).any(axis=1).sum()))


def speeds(seconds: float) -> None:
    for code in CODES:
        ours = harness.on_each_core(functools.partial(_contender, code, True), seconds)
        theirs = harness.at_its_best(functools.partial(_contender, code, False), seconds)
        harness.report(f"decoding, {code}", "blocks", ours, theirs, 50)


def _thresholds_db(code: Code, fast: bool) -> np.ndarray:
    """The SNRs of BLER 0.1 and 0.01, from points of 100 errors or 6144 blocks."""
    draw, decode = _decoder_on_noise(code, fast)
    curve: list[tuple[float, float]] = []
    snr_db = code.snr_db - 2 * code.step_db
    while not curve or curve[-1][0] < 2:
        errors = blocks = 0
        while errors < 100 and blocks < 6144:
            bits, llr = draw(snr_db, blocks)
            errors, blocks = errors + (decode(llr) != bits).any(axis=1).sum(), blocks + len(bits)
        curve.append((-np.log10(max(errors, 0.5) / blocks), snr_db))
        snr_db += code.step_db
    return np.interp([1, 2], *np.transpose(curve), left=np.nan)


def losses() -> None:
    def measure(index: int) -> str:
        code, cores = CODES[index], [harness.CORES[index // 2 % len(harness.CORES)]]
        ours, theirs = (
            harness.in_fresh_process(_thresholds_db, code, fast, cores=cores)
            for fast in (True, False)
        )
        return (
            f"{code}: Sionna reaches BLER 0.1 and 0.01 at {theirs.round(2)} dB; fast is off by "
            f"{(ours - theirs).round(2)} dB"
        )

    with ThreadPoolExecutor(2) as pool:
        print(*pool.map(measure, (0, 2, 1, 3)), sep="\n")


def vector_instructions() -> collections.Counter:
    """Packed 16-bit instructions in the decoder as compiled for this x86 processor."""
    from nrisac.comms import fast_decoder

    fast_decoder.decode(2, 64, np.zeros((1, 52 * 64), np.float32))
    assembly = "".join(fast_decoder.decode_blocks.inspect_asm().values())
    return collections.Counter(
        re.findall(r"\b(v?p(?:add|subus|sub|mins|maxs|abs|mull|sra)w)\s.*%([xyz]mm)", assembly)
    )


def instructions() -> None:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache  # code from the cache cannot be inspected
        found = harness.in_fresh_process(vector_instructions)
        del os.environ["NUMBA_CACHE_DIR"]
    print(
        "instructions:",
        ", ".join(f"{count} {name} on {size}" for (name, size), count in sorted(found.items())),
    )
