"""Recordings made from the OFDM sum itself, without nrisac's modulator or exporter."""

import json

import numpy as np
from scipy import signal

from tests.helpers import C, dense_p, dft, gaussian, radar

RATE, CARRIER_HZ = 7.68e6, 7e9
CHIRP = dense_p(120, 11) @ dft(120)[:, 0] * np.sqrt(120)
ECHOES = [(133.7, 31.0, 0.5), (281.2, -77.0, 0.3j)]
CASE = radar([], chirp_rate=11, detection={"false_alarm_rate": 1e-7})


def samples_of(
    rng,
    start=1234.37,
    dwells=5,
    direct=100,
    prefixes=(22,) + (18,) * 13,
    gap=0,
    grid=CHIRP,
    echoes=ECHOES,
    first=-120,
    dc=0,
    rate=RATE,
    offset_hz=0,
    drift_ppm=0,
    linewidth_hz=0,
    wander_rad=0,
    image=0,
    filtered=False,
    ports=None,
):
    """[channels, samples] with unit noise on an element. `start` is in the sender's samples.

    `ports` [1 + echoes, channels] are each path's gains. The receiver's clock is fast by the drift.
    """
    edges = np.cumsum([0, *(np.array(prefixes) + 256)])
    period, rows = edges[-1] + gap, np.broadcast_to(grid, (len(prefixes), 120))
    step = RATE / rate / (1 + 1e-6 * drift_ppm)
    n = step * np.arange(int((start + dwells * period + 700) / step))

    def sent(t):
        dwell, within = np.divmod(t, period)
        symbol = np.minimum(np.searchsorted(edges, within, "right") - 1, len(prefixes) - 1)
        turn = np.exp(2j * np.pi * (within - edges[symbol] - np.array(prefixes)[symbol]) / 256)
        total = np.zeros(len(t), complex)
        for column in rows.T[::-1]:
            total = total * turn + column[symbol]
        return total * turn**first / 16 * ((dwell >= 0) & (dwell < dwells) & (within < edges[-1]))

    paths = [
        gain * sent(n - start - 2 * range_m / C * RATE)
        * np.exp(4j * np.pi * speed * CARRIER_HZ / C * n / RATE)
        for range_m, speed, gain in [(0, 0, direct), *echoes]
    ]  # fmt: skip
    samples = np.transpose(np.ones((len(paths), 1)) if ports is None else ports) @ paths
    phases = np.sqrt(2 * np.pi * linewidth_hz / rate) * rng.standard_normal(len(n)).cumsum()
    phases += wander_rad * np.sin(2 * np.pi * n / 9000) + 2 * np.pi * offset_hz * n / RATE + 2.1
    samples = samples * np.exp(1j * phases)
    if filtered:
        samples = signal.convolve(
            samples, signal.firwin(21, 0.7, window=("kaiser", 5))[None], "same"
        )
    samples += gaussian(rng, *samples.shape) * np.sqrt(rate / RATE)
    return samples + image * samples.conj() + dc


def write(folder, samples, rate=RATE, datatype="cf32_le", fields=(), captures=None):
    pairs = np.stack([samples.T.real, samples.T.imag], -1)
    data = (
        (1e-4 * pairs).astype("<f4") if datatype == "cf32_le" else np.rint(30 * pairs).astype("<i2")
    )
    (folder / "sdr.sigmf-data").write_bytes(data.tobytes())
    own = {"core:datatype": datatype, "core:sample_rate": rate, "core:version": "1.0.0"}
    meta = {
        "global": own | {"core:num_channels": len(samples)} | dict(fields),
        "captures": captures or [{"core:sample_start": 0, "core:frequency": CARRIER_HZ}],
    }
    (folder / "sdr.sigmf-meta").write_text(json.dumps(meta))
    return folder / "sdr.sigmf-meta"


def record(folder, rng, datatype="cf32_le", **radio):
    return write(folder, samples_of(rng, **radio), radio.get("rate", RATE), datatype)


def assert_finds_the_echoes(detections, dwells):
    """In these dwells, or in so many."""
    dwells = range(dwells) if isinstance(dwells, int) else dwells
    assert list(detections.dwell) == list(np.repeat(dwells, 2))
    errors = detections[["range_m", "velocity_mps"]] - np.array(
        [echo[:2] for echo in ECHOES] * len(dwells)
    )
    # Four times the Cramer-Rao bounds of the two echoes.
    assert (errors.abs().to_numpy() < np.tile([[3.3], [5.5]], (len(dwells), 1))).all()
