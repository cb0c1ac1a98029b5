"""One trial's IQ as SigMF recordings, one per transmitter and receiver."""

import base64
import hashlib
import json
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from nrisac.arrays import Array
from nrisac.channel.rcs import varies_in_a_dwell
from nrisac.errors import RunError
from nrisac.exchange.output import write_file
from nrisac.grid.allocation import Band
from nrisac.grid.numerology import Numerology
from nrisac.setup.point import SENSING
from nrisac.simulation.capture import Capture

SCENARIO_FIELD, ELEMENTS_FIELD = "nrisac:scenario", "nrisac:sensing_elements"
# The checksum of the samples that start with their dwell; metadata copied to others differs.
ALIGNED_FIELD = "nrisac:aligned_sha512"
# What an embedded scenario calls the elements that come with it.
EMBEDDED_SEQUENCE = "embedded"
_RECEIVER_KEYS = (
    "num_prb", "max_range_m", "max_speed_mps", "symbol_step", "symbols", "slots",
    "remove_zero_doppler", "receiver", "compensate_migration",
    "beam", "bistatic", "azimuth_search_deg", "elevation_search_deg",
)  # fmt: skip

Bands = dict[str, Band]


def write_sigmf(capture: Capture, folder: Path) -> list[Path]:
    """Returns the .sigmf-meta paths. Antennas are a recording's channels."""
    setup = capture.setup
    sensing = {SENSING: setup.sensing.band} if setup.sensing else {}
    sent = {user.name: user.band for user in setup.users if not user.uplink} | sensing
    heard = {user.name: user.band for user in setup.users if user.uplink} | sensing
    recordings = {"station_tx": ("sent by the base station", capture.transmitted, sent)}
    if capture.station is not None:
        recordings["station_rx"] = "received by the base station", capture.station, heard
    for user in setup.users:
        name = user.name
        if user.uplink:
            own = {name: user.band}
            recordings[f"{user.stream}_tx"] = f"sent by {name}", capture.uplink[name], own
        else:
            recordings[f"{user.stream}_rx"] = f"received by {name}", capture.downlink[name], sent
    if taken := sorted(folder.glob("*.sigmf-*")):
        raise RunError(f"{folder} already holds {taken[0].name}; choose another folder")
    return [_write(capture, folder / stem, *recording) for stem, recording in recordings.items()]


def _annotations(bands: Bands, numerology: Numerology) -> Iterator[dict[str, Any]]:
    """One for each unbroken run of a band's symbols."""
    for label, band in bands.items():
        subcarriers = numerology.subcarriers(band.prbs)
        low, high = (
            numerology.frequency_hz + (edge - 0.5) * numerology.spacing_hz
            for edge in (subcarriers.start, subcarriers.stop)
        )
        for run in band.symbol_runs:
            start = int(numerology.window_starts[run[0]]) - numerology.cp_lengths[run[0]]
            stop = int(numerology.window_starts[run[-1]]) + numerology.fft_size
            yield {
                "core:sample_start": start,
                "core:sample_count": stop - start,
                "core:freq_lower_edge": low,
                "core:freq_upper_edge": high,
                "core:label": label,
            }


def _for_processing(capture: Capture) -> dict[str, Any]:
    """The carrier, the band and what was sent on it, with no need of a plug-in or another file."""
    sensing, fields = capture.setup.sensing, capture.setup.scenario.to_dict()
    # Data that left on several beams is no one sequence.
    if (
        sensing is None
        or capture.sent is None
        or (not sensing.dedicated and len(sensing.radar.looks) > 1)
    ):
        return {}
    given, name = fields["sensing"], sensing.settings.waveform
    kept = {key: given[key] for key in _RECEIVER_KEYS if key in given}
    if not sensing.dedicated:
        kept = {key: value for key, value in kept.items() if key not in sensing.settings.band_keys}
    prbs = sensing.band.prbs
    kept |= {"start_prb": prbs.start, "num_prb": len(prbs)} | sensing.signal.chosen
    kept |= {"estimator": sensing.settings.estimator} if not sensing.estimator.outside else {}
    if "detection" in given and sensing.detector and not sensing.detector.part.outside:
        kept["detection"] = {k: v for k, v in given["detection"].items() if k != "expected_rcs_m2"}
    if any(varies_in_a_dwell(each.target) for each in sensing.targets):
        kept["detection"] = {"fluctuating": True} | kept.get("detection", {})
    if mapped := sensing.radar.clutter_map:
        ranges = (delay * sensing.metres_per_cell for delay in mapped)
        kept |= {"clutter": [{"range_m": range_m} for range_m in ranges], "snr_db": 0}
    if sensing.waveform.outside or not sensing.dedicated:
        kept["sequence_file"] = EMBEDDED_SEQUENCE
    else:
        kept |= {"waveform": name, "options": {name: given.get("options", {}).get(name, {})}}
    extension = {
        "core:extensions": [{"name": "nrisac", "version": "1.0.0", "optional": True}],
        SCENARIO_FIELD: {key: fields[key] for key in ("carrier", "station") if key in fields}
        | {"sensing": kept},
    }
    if sensing.waveform.outside or sensing.signal.draw:
        rows = capture.sent[:1] if (capture.sent == capture.sent[0]).all() else capture.sent
        extension[ELEMENTS_FIELD] = base64.b64encode(rows.astype("<c8").tobytes()).decode()
    return extension


def _write(capture: Capture, stem: Path, description: str, samples: Array, bands: Bands) -> Path:
    setup, numerology = capture.setup, capture.setup.numerology
    channels = np.atleast_2d(samples)
    data = channels.T.astype("<c8").tobytes()
    annotations = _annotations(bands, numerology)
    meta = {
        "global": {
            "core:version": "1.2.0",
            "core:datatype": "cf32_le",
            "core:sample_rate": numerology.sample_rate_hz,
            "core:num_channels": len(channels),
            "core:sha512": (checksum := hashlib.sha512(data).hexdigest()),
            "core:description": f"{setup.scenario.name}: one simulated trial, {description}",
            "core:recorder": f"nrisac {metadata.version('nrisac')}",
            **(_for_processing(capture) | {ALIGNED_FIELD: checksum} if SENSING in bands else {}),
        },
        "captures": [{"core:sample_start": 0, "core:frequency": numerology.frequency_hz}],
        "annotations": sorted(annotations, key=lambda annotation: annotation["core:sample_start"]),
    }
    write_file(stem.with_suffix(".sigmf-data"), data)
    write_file(stem.with_suffix(".sigmf-meta"), json.dumps(meta, indent=2) + "\n")
    return stem.with_suffix(".sigmf-meta")
