"""Scenario keys, metrics and criteria in plain words, with their units."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

from nrisac.campaign.results import Results
from nrisac.report.text import rounded, shown
from nrisac.scenario.display import flattened
from nrisac.scenario.paths import split_keys

METRICS = {
    "bler": "block error rate",
    "residual_bler": "block error rate after HARQ",
    "uncoded_ber": "uncoded bit error rate",
    "precoding_gain_db": "gain over the steered beam, dB",
    "mean_transmissions": "transmissions of a block",
    "throughput_fraction": "delivered over scheduled throughput",
    "throughput_bps": "throughput, Mbit/s",
    "delay_error_rate": "delay error rate",
    "wrong_peak_rate": "rate of wrong peaks",
    "on_peak_range_rmse_m": "range RMSE on the right peak, m",
    "on_peak_velocity_rmse_mps": "velocity RMSE on the right peak, m/s",
    "on_peak_azimuth_rmse_deg": "azimuth RMSE on the right peak, degrees",
    "on_peak_elevation_rmse_deg": "elevation RMSE on the right peak, degrees",
    "range_rmse_m": "range RMSE, m",
    "velocity_rmse_mps": "velocity RMSE, m/s",
    "detection_probability": "detection probability",
    "false_alarm_rate": "false alarms per cell",
    "detected_range_rmse_m": "range RMSE of detected targets, m",
    "detected_velocity_rmse_mps": "velocity RMSE of detected targets, m/s",
    "azimuth_rmse_deg": "azimuth RMSE, degrees",
    "elevation_rmse_deg": "elevation RMSE, degrees",
    "missed_detection_rate": "missed detections",
    "false_alarm_type1": "false alarms of type 1",
    "false_alarm_type2": "false alarms of type 2",
    "horizontal_error_p90_m": "horizontal error at 90 %, m",
    "vertical_error_p90_m": "vertical error at 90 %, m",
    "radial_velocity_error_p90_mps": "velocity error at 90 %, m/s",
    "velocity_vector_error_p90_mps": "error of the velocity vector at 90 %, m/s",
    "position_rmse_m": "position RMSE, m",
    "velocity_vector_rmse_mps": "RMSE of the velocity vector, m/s",
    "gospa_m": "GOSPA, m",
    "untracked_rate": "share of the time without a track",
    "time_to_confirm_s": "time to confirm a track, s",
    "breaks_per_target": "track breaks per target",
    "false_tracks_per_trial": "false tracks per trial",
    "sinr_loss_median_db": "median SINR loss, dB",
    "sinr_loss_p90_db": "SINR loss at 90 %, dB",
    "evm": "EVM",
}
# These get no figure of their own.
_FURTHER_METRICS = {
    "papr_db": "PAPR, dB",
    "position_crb_m": "Cramer-Rao bound of the position, m",
    "resource_share_option1": "share of the resources that sensing uses",
    "resource_share_option2": "share of the resources taken from the data",
    "false_alarms_per_dwell": "false detections per dwell",
}
_RMSE_UNITS = {"range": "m", "position": "m", "velocity": "m/s"}
_UNITS = {
    "db": "dB", "dbm": "dBm", "dbi": "dBi", "hz": "Hz", "mps": "m/s", "m": "m", "m2": "m²",
    "s": "s", "deg": "degrees", "bps": "bit/s", "prb": "PRB", "wavelengths": "wavelengths",
    "dbc": "dBc",
}  # fmt: skip
_PHRASES = {
    "cfo": "frequency offset",
    "power_offset": "power over the data",
    "num": "width",
    "backoff": "back-off",
    "model": "channel model",
    "rx": "receive",
    "false_dwell_rate": "share of dwells with a false alarm",
    "bler": "block error rate",
    "crb": "bound",
    "p90": "at 90 %",
}
_ACRONYMS = {
    "snr",
    "mcs",
    "rcs",
    "dmrs",
    "cp",
    "fft",
    "csi",
    "harq",
    "adc",
    "rmse",
    "sinr",
    "prs",
    "tdd",
}
_SILENT_SECTIONS = {"channel", "carrier", "impairments", "options", "link_budget", "stop"}


def _split(name: str) -> tuple[str, str]:
    """The words of a name, and its unit."""
    stem, _, last = name.rpartition("_")
    stem, unit = (stem, _UNITS[last]) if stem and last in _UNITS else (name, "")
    stem = re.sub(r"target(\d+)", r"target \1", stem).replace("num_", "number_of_")
    parts = [_PHRASES[stem]] if stem in _PHRASES else stem.split("_")
    return " ".join(p.upper() if p in _ACRONYMS else _PHRASES.get(p, p) for p in parts), unit


def metric_label(metric: str) -> str:
    return (METRICS | _FURTHER_METRICS).get(metric) or ", ".join(filter(None, _split(metric)))


def metric_name(metric: str) -> str:
    """Its label without the unit."""
    return metric_label(metric).split(", ")[0]


def quantity(metric: str, *values: float, digits: int = 3) -> str:
    """One value or a span, with its unit: "6.7 Mbit/s", "0.4 to 0.6 m"."""
    unit, scale = _split(metric)[1], 1.0
    if unit == "bit/s":
        unit, scale = "Mbit/s", 1e-6
    numbers = dict.fromkeys(rounded(value * scale, digits) for value in values)
    return f"{' to '.join(numbers)} {unit * (set(numbers) != {'-'})}".rstrip()


def percent(*shares: float) -> str:
    """A share that is not 1 never reads 100 %."""
    if not all(map(math.isfinite, shares)):
        return "-"
    digits = [2 if share < 0.99 else 3 if share < 0.9995 else 6 for share in shares]
    numbers = (rounded(100 * share, own) for share, own in zip(shares, digits, strict=True))
    return f"{' to '.join(dict.fromkeys(numbers))} %"


def signal_words(*runs: Results) -> str:
    bands = (each.setup.sensing for results in runs for each in results.points)
    chirps = all(own and own.signal.precoder for own in bands)
    return "the chirp" if chirps else "the sensing signal"


def interferer_words(*runs: Results) -> str:
    """What is muted when a user is alone."""
    shared = any(u.port.shared for own in runs for each in own.points for u in each.setup.users)
    return signal_words(*runs) + (" and the other users" if shared else "")


def compared_label(criterion: str) -> str:
    """What a criterion's `joint` and `alone` are, with the unit."""
    if criterion == "throughput_loss":
        return METRICS["throughput_fraction"]
    subject = criterion_subject(criterion)
    if "rmse" in criterion:
        units = (unit for name, unit in _RMSE_UNITS.items() if name in criterion)
        return f"{subject}, {next(units, 'degrees')}"
    return f"{subject}, dB" if criterion.endswith("_db") else subject


def criterion_subject(criterion: str) -> str:
    """What a criterion compares."""
    return _split(re.sub(r"_(rise|ratio|loss_db)$", "", criterion))[0]


def key_words(key: str, users: Sequence[str]) -> tuple[str, str]:
    """A dotted key's words and unit: "users.0.cfo_hz" is ("car's frequency offset", "Hz")."""
    if len(keys := split_keys(key, users)) > 1:
        return " and ".join(key_words(each, users)[0] for each in keys), ""
    names = {str(index): name for index, name in enumerate(users)} | {n: n for n in users}
    owner = ""
    for written, name in sorted((names | {"*": "every user"}).items(), key=lambda n: -len(n[0])):
        if not owner and f"{key}.".startswith(f"users.{written}."):
            owner, key = f"{name}'s ", key[len(f"users.{written}.") :] or "settings"
    key = key.replace("carrier.num_prb", "carrier_width_prb").replace("rcs_model", "fluctuation")
    key = key.replace("sensing.targets.*.", "every target's.")
    key = re.sub(r"^sensing\.(target|clutter)s?\.([^.]+)", r"\1 \2", key)
    *sections, last = key.replace("sensing.snr_db", "echo_snr_db").split(".")
    words, unit = _split(last)
    sections = [_split(each)[0] for each in sections if each not in _SILENT_SECTIONS]
    return owner + " ".join([*sections, words]), unit


def key_label(key: str, users: Sequence[str]) -> str:
    return ", ".join(filter(None, key_words(key, users)))


def with_unit(value: Any, unit: str) -> str:
    return f"{shown(value)} {unit}".rstrip() if isinstance(value, int | float) else shown(value)


def short_names(values: Sequence[Any]) -> list[str]:
    """Of whole sections, which come as JSON, only the keys that differ."""
    try:
        sections = [dict(flattened(json.loads(value))) for value in values]
    except (TypeError, ValueError):
        sections = []
    if len(sections) < 2 or any("" in each for each in sections):
        return [shown(value) for value in values]
    return [
        ", ".join(
            f"{k}: {shown(v)}" for k, v in own.items() if any(o.get(k) != v for o in sections)
        )
        or "defaults"
        for own in sections
    ]


def setting_words(values: dict[str, Any], users: Sequence[str]) -> list[str]:
    """Such as "car's frequency offset = 300 Hz", for each key."""
    return [
        f"{words} = {with_unit(value, unit)}"
        for key, value in values.items()
        for words, unit in [key_words(key, users)]
    ]
