"""The benchmark link written with Sionna's time-domain blocks alone, under XLA."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

NUM_PRB, FFT_SIZE, CP, SPACING_HZ, SNR_DB, BATCH = 20, 512, 36, 30e3, 10.0, 16


def import_sionna() -> tuple[Any, Any]:
    """As a Sionna user would, with TensorFlow free to use every core that it is given."""
    os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
    import sionna.phy
    import tensorflow as tf

    return tf, sionna.phy


def whole_link() -> Callable[[], tuple[int, int]]:
    tf, phy = import_sionna()
    width = 12 * NUM_PRB
    mask = np.zeros((1, 1, 14, width), bool)
    mask[:, :, [2, 11]] = True
    pilots = np.zeros((1, 1, 2 * width), np.complex64)
    pilots[..., ::2] = np.sqrt(2) * 1j ** np.random.default_rng(0).integers(4, size=width)
    guards = ((FFT_SIZE - width) // 2,) * 2
    grid = phy.ofdm.ResourceGrid(
        14, FFT_SIZE, SPACING_HZ, cyclic_prefix_length=CP, num_guard_carriers=guards,
        pilot_pattern=phy.ofdm.PilotPattern(mask, pilots),
    )  # fmt: skip
    encoder = phy.nr.TBEncoder(3840, 4 * grid.num_data_symbols, 340 / 1024, 4)
    decoder = phy.nr.TBDecoder(encoder, num_bp_iter=20)
    source, mapper = phy.mapping.BinarySource(), phy.mapping.Mapper("qam", 4)
    demapper = phy.mapping.Demapper("maxlog", "qam", 4)
    place, modulator = phy.ofdm.ResourceGridMapper(grid), phy.ofdm.OFDMModulator(CP)
    tdl = phy.channel.tr38901.TDL("C", 100e-9, 7e9, min_speed=3.0)
    # Taps only as far as this channel reaches, which is cheaper than Sionna's default.
    channel = phy.channel.TimeChannel(
        tdl, grid.bandwidth, grid.num_time_samples, l_min=-6, l_max=20
    )
    demodulator = phy.ofdm.OFDMDemodulator(FFT_SIZE, -6, CP)
    estimator = phy.ofdm.LSChannelEstimator(grid, interpolation_type="lin")
    equaliser = phy.ofdm.LMMSEEqualizer(grid, phy.mimo.StreamManagement(np.array([[1]]), 1))
    noise = 10 ** (-SNR_DB / 10)

    @tf.function(jit_compile=True)
    def errors() -> Any:
        bits = source([BATCH, 1, 1, 3840])
        symbols = tf.reshape(mapper(encoder(bits)), [BATCH, 1, 1, -1])
        received = demodulator(channel(modulator(place(symbols)), noise))
        decoded, _ = decoder(demapper(*equaliser(received, *estimator(received, noise), noise)))
        wrong = tf.reshape(decoded, bits.shape) != bits
        return tf.math.count_nonzero(tf.reduce_any(wrong, axis=-1))

    return lambda: (BATCH, int(errors()))
