"""One trial's IQ as SigMF recordings, one per transmitter and receiver."""

import hashlib
import json
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from nrisac.arrays import Array
from nrisac.errors import RunError
from nrisac.report.output import write_file
from nrisac.simulation.capture import Capture


def write_sigmf(capture: Capture, folder: Path) -> list[Path]:
    """Returns the .sigmf-meta paths. Antennas are a recording's channels."""
    setup = capture.setup
    recordings = {"station_tx": ("sent by the base station", capture.transmitted)}
    if capture.station is not None:
        recordings["station_rx"] = "received by the base station", capture.station
    for user in setup.users:
        if user.uplink:
            recordings[f"{user.stream}_tx"] = f"sent by {user.name}", capture.uplink[user.name]
        else:
            recordings[f"{user.stream}_rx"] = (
                f"received by {user.name}",
                capture.downlink[user.name],
            )
    if taken := sorted(folder.glob("*.sigmf-*")):
        raise RunError(f"{folder} already holds {taken[0].name}; choose another folder")
    return [_write(capture, folder / stem, *recording) for stem, recording in recordings.items()]


def _write(capture: Capture, stem: Path, description: str, samples: Array) -> Path:
    setup, numerology = capture.setup, capture.setup.numerology
    channels = np.atleast_2d(samples)
    data = channels.T.astype("<c8").tobytes()
    bands = [(user.name, user.band) for user in setup.users]
    bands += [("sensing", setup.sensing.band)] if setup.sensing else []
    annotations: list[dict[str, Any]] = []
    for label, band in bands:
        subcarriers, first, last = (
            numerology.subcarriers(band.prbs),
            band.symbols[0],
            band.symbols[-1],
        )
        start = int(numerology.window_starts[first]) - numerology.cp_lengths[first]
        annotations.append(
            {
                "core:sample_start": start,
                "core:sample_count": int(numerology.window_starts[last])
                + numerology.fft_size
                - start,
                "core:freq_lower_edge": numerology.frequency_hz
                + (subcarriers.start - 0.5) * numerology.spacing_hz,
                "core:freq_upper_edge": numerology.frequency_hz
                + (subcarriers.stop - 0.5) * numerology.spacing_hz,
                "core:label": label,
            }
        )
    meta = {
        "global": {
            "core:version": "1.2.0",
            "core:datatype": "cf32_le",
            "core:sample_rate": numerology.sample_rate_hz,
            "core:num_channels": len(channels),
            "core:sha512": hashlib.sha512(data).hexdigest(),
            "core:description": f"{setup.scenario.name}: one simulated trial, {description}",
            "core:recorder": f"nrisac {metadata.version('nrisac')}",
        },
        "captures": [{"core:sample_start": 0, "core:frequency": numerology.frequency_hz}],
        "annotations": sorted(annotations, key=lambda annotation: annotation["core:sample_start"]),
    }
    write_file(stem.with_suffix(".sigmf-data"), data)
    write_file(stem.with_suffix(".sigmf-meta"), json.dumps(meta, indent=2) + "\n")
    return stem.with_suffix(".sigmf-meta")
