"""Which variables of a paths file hold gains, delays and the rest, and in what units."""

import difflib
import math
import re

import numpy as np

from nrisac.arrays import Array
from nrisac.exchange.readers.account import Account
from nrisac.exchange.readers.variables import Variable, Variables

LONGEST_DELAY_S = 1e-3


def _spellings(stems: str, units: dict[str, tuple[float, str]]) -> dict[str, tuple[float, str]]:
    return {
        stem + plural + unit: meaning
        for stem in stems.split()
        for plural in ("", "s")
        for unit, meaning in units.items()
    }


def _angle_names(end: str, ours: str, sionnas: str) -> dict[str, dict[str, tuple[float, str]]]:
    """As nrisac, 3GPP and Sionna RT name one end's angles. Zenith angles count down from above."""
    found = {}
    for angle, short, greek in (
        ("azimuth", "a", "phi"),
        ("elevation", "e", ""),
        ("zenith", "z", "theta"),
    ):
        units = {
            "deg": (math.pi / 180, f"{angle} of {end} in degrees"),
            "rad": (1.0, f"{angle} of {end} in radians"),
        }
        stems = f"{end}{angle} {angle}{end} {short}o{ours}" + (
            f" {greek}{sionnas}" if greek else ""
        )
        found[f"{end}_{angle}"] = _spellings(stems, units) | (
            {greek + sionnas: units["rad"]} if greek else {}
        )
    return found


ANGLES = "departure_azimuth", "departure_elevation", "arrival_azimuth", "arrival_elevation"
_BARE_ANGLE = re.compile(r"[aez]o[ad]s?|.*(azimuth|elevation|zenith).*")
# Each quantity's names, folded, with the factor to its unit here, and what they mean.
_NAMES = {
    "gain": _spellings("gain pathgain amplitude magnitude", {"": (1, "gain, as an amplitude")})
    | dict.fromkeys(("a", ""), (1, "gain, as an amplitude")),
    "gain_db": _spellings("gain pathgain power amplitude magnitude", {"db": (1, "gain in dB")})
    | _spellings("power", {"dbm": (1, "power in dBm")})
    | _spellings("loss pathloss", {"db": (-1, "loss in dB")}),
    "phase": _spellings("phase", dict.fromkeys(("rad", "radians"), (1, "phase in radians")))
    | _spellings("phase", dict.fromkeys(("deg", "degrees"), (math.pi / 180, "phase in degrees"))),
    "delay_s": _spellings(
        "delay pathdelay tau",
        {"": (1, "delay in s"), "s": (1, "delay in s")}
        | {"ns": (1e-9, "delay in ns"), "us": (1e-6, "delay in \xb5s")},
    ),
    "doppler_hz": _spellings(
        "doppler dopplershift", dict.fromkeys(("", "hz"), (1, "Doppler shift in Hz"))
    ),
    "snapshot": _spellings("snapshot", {"": (1, "snapshot")}),
    "target": _spellings("target istarget", {"": (1, "mark of a target")}),
    "time_s": _spellings("time", {"s": (1, "time in s"), "ms": (1e-3, "time in ms")}),
    **_angle_names("departure", "d", "t"),
    **_angle_names("arrival", "a", "r"),
}
_STEMS = ("gain", "power", "phase", "delay", "doppler", "snapshot", "target", "imag")
_HEADERS = "head the columns, as gain, delay_s, doppler_hz or gain_real, gain_imag, delay_s"
# Real gains above this are more often levels in dB than amplitudes.
_LARGEST_LIKELY_GAIN, _HIGHEST_DB = 3, 300
_LARGEST_LIKELY_RAD, _FAR_BELOW_DB = 4 * math.pi, -20


def path_quantities(file: Variables, account: Account) -> dict[str, Array]:
    """A complex `gain` and `delay_s`, and if given `doppler_hz`, `snapshot`, `target`, `time_s`
    and all `ANGLES` in radians.
    """
    if len(file.found) == 1 and not file.columns:
        file = Variables(_unnamed_columns(file.found[0].values, account), columns=True)
    given, used = {}, {}
    for quantity, names in _NAMES.items():
        if not (variable := file.named(*names)):
            continue
        if quantity != "gain" and np.nan_to_num(variable.values.imag).any():
            raise ValueError(f"the {quantity} is complex; check the order of the columns")
        factor, meaning = names[variable.key]
        _check_sign(variable, meaning, account)
        used[quantity] = variable
        given[quantity] = variable.values if quantity == "gain" else variable.values.real * factor
        account.take(variable.name, variable.values, meaning)
    _leave_others(file, list(used.values()), account)
    if "delay_s" not in given or not given.keys() & {"gain", "gain_db"}:
        missing = "gain" if "delay_s" in given else "delay_s"
        mend = file.unread_note if file.unread else "give gain, delay_s and doppler_hz"
        raise ValueError(f"the file has no {missing}; {mend}")
    if file.columns:
        _refuse_totals(
            [used[name].values for name in ("gain", "gain_db", "delay_s") if name in used]
        )
    if "gain_db" in used and used["gain_db"].key.endswith("dbm"):
        account.doubts.append(
            "its powers in dBm are read as path gains in dB, as if 0 dBm was sent"
        )
    if "gain_db" in given:
        _refuse_zero_padding(given["gain_db"], given["delay_s"])
    linear, level_db, phase = (given.pop(name, None) for name in ("gain", "gain_db", "phase"))
    return _with_angles(given, account) | {"gain": _gains(linear, level_db, phase, account)}


def _with_angles(given: dict[str, Array], account: Account) -> dict[str, Array]:
    for end in ("departure", "arrival"):
        if (zenith := given.pop(f"{end}_zenith", None)) is not None:
            if f"{end}_elevation" in given:
                raise ValueError(f"the file has elevations and zenith angles of {end}; keep one")
            given[f"{end}_elevation"] = math.pi / 2 - zenith
    if not given.keys() & set(ANGLES):
        return given
    if missing := [name for name in ANGLES[::2] if name not in given]:
        account.doubts.append(f"its angles are not read, as it has no {missing[0]}_deg")
        return {name: values for name, values in given.items() if name not in ANGLES}
    for azimuth, elevation in (ANGLES[:2], ANGLES[2:]):
        if elevation not in given:
            account.doubts.append(f"it has no {elevation}_deg, so those are taken as 0")
        angles = np.abs(np.nan_to_num(given.setdefault(elevation, 0 * given[azimuth])))
        if angles.max() > math.pi / 2 + 1e-5 or np.abs(np.nan_to_num(given[azimuth])).max() > 7:
            raise ValueError(
                f"an angle of {azimuth.partition('_')[0]} is out of range; check degrees against "
                "radians, and elevations from the horizon against zenith angles from above"
            )
    return given


def _check_sign(variable: Variable, meaning: str, account: Account) -> None:
    values = np.nan_to_num(variable.values.real)
    magnitude = variable.key.startswith("magnitude") and "dB" not in meaning
    if (magnitude and values.min() < 0) or (meaning == "loss in dB" and values.max() < 0):
        raise ValueError(f"{variable.name} is negative; if it is a gain in dB, name it gain_db")
    if meaning == "phase in radians" and _LARGEST_LIKELY_RAD < np.abs(values).max() <= 360:
        account.doubts.append(f"{variable.name} looks like degrees, but is read as radians")


def _refuse_zero_padding(level_db: Array, delays: Array) -> None:
    """Zero in dB is no absent path, but the strongest."""
    level_db, delays = np.atleast_1d(np.squeeze(level_db), np.squeeze(delays))
    if level_db.shape == delays.shape:
        after_a_path = (
            np.logical_or.accumulate(level_db != 0, axis=-1)
            if delays.ndim > 1
            else np.arange(len(delays)) > 0
        )
        others = level_db[level_db != 0]
        if ((level_db == 0) & (delays == 0) & after_a_path).any() and (
            others < _FAR_BELOW_DB
        ).all():
            raise ValueError("a path of 0 dB without delay may be padding; pad with NaN")


def _leave_others(file: Variables, used: list[Variable], account: Account) -> None:
    """Another name may be a misspelt quantity, which would be left out."""
    others = [each for each in file.found if each not in used]
    most = max((each.values.size for each in used), default=0)
    arrays = [each for each in others if each.values.size > 1 or file.columns or most == 1]
    for each in arrays:
        if each.key in ("phase", "phases", "power", "powers"):
            mend = "phase_rad or phase_deg" if each.key.startswith("ph") else "power_db if in dB"
            raise ValueError(f"{each.name!r} has no unit; name it {mend}")
        if _BARE_ANGLE.fullmatch(each.key) and not file.columns:
            account.doubts.append(
                f"{each.name} is not read; name angles as departure_azimuth_deg is"
            )
        similar = difflib.get_close_matches(each.key, _STEMS, cutoff=0.8)
        if file.columns or similar or any(stem in each.key for stem in _STEMS):
            raise ValueError(
                f"{each.name!r} is not known; a paths file has gain (or gain_real and gain_imag, "
                "or power_db and phase_deg), delay_s and doppler_hz, and may have snapshot, "
                "time_s, target and angles such as arrival_azimuth_deg"
            )
    if any(stem in name.lower() for name in file.unread for stem in _STEMS):
        raise ValueError(file.unread_note)
    account.left_out += [*(each.name for each in others), *file.unread]
    sizes = {each.values.size for each in used}
    arrays = [each for each in arrays if not _BARE_ANGLE.fullmatch(each.key)]
    if by_path := [each.name for each in arrays if each.values.size in sizes and most > 1]:
        account.doubts.append(f"{', '.join(by_path[:8])} may describe the paths, but is not read")


def _unnamed_columns(matrix: Array, account: Account) -> list[Variable]:
    columns = np.atleast_2d(matrix).T
    if columns.ndim != 2 or len(columns) != 3:
        raise ValueError(
            "without names, the file must have the three columns gain, delay in s and Doppler in "
            f"Hz; otherwise {_HEADERS}"
        )
    gains, second, third = np.nan_to_num(columns)
    if not gains.imag.any():
        # Only delays far smaller than the gains cannot be their imaginary parts.
        parts = np.abs(second).max() > 1e-3 * np.abs(gains).max()
        parts |= len(second) > 1 and not second.any()
        if (third.any() and (parts or np.abs(third).max() <= 2 * np.pi)) or (second < 0).any():
            raise ValueError(
                f"three real columns without names can be read in many ways; {_HEADERS}"
            )
        account.doubts.append(
            f"its columns have no names, and are read as gain, delay and Doppler shift; {_HEADERS}"
        )
    elif 0 < np.abs(third).max() <= LONGEST_DELAY_S:
        raise ValueError(f"the third column looks like delays, not Doppler shifts; {_HEADERS}")
    return [
        Variable(f"column {index + 1}", key, column if column.imag.any() else column.real)
        for index, (key, column) in enumerate(
            zip(("gain", "delay", "doppler"), columns, strict=True)
        )
    ]


def _refuse_totals(columns: list[Array]) -> None:
    for row, word in ((-1, "last"), (0, "first")) if len(columns[0]) > 2 else ():
        if all(own[row] and np.isclose(own.sum(), 2 * own[row], 5e-4, 0) for own in columns):
            raise ValueError(
                f"the {word} row is the sum of the others; remove it, or move it if it is a path"
            )


def _gains(
    linear: Array | None, level_db: Array | None, phase: Array | None, account: Account
) -> Array:
    if linear is not None and level_db is not None:
        raise ValueError("the file gives the gains both as amplitudes and in dB; keep one")
    if level_db is not None:
        if (level_db > _HIGHEST_DB).any():
            raise ValueError(f"a level is {np.nanmax(level_db):g} dB; check its unit")
        linear = 10 ** (level_db / 20)
        if phase is None:
            account.doubts.append(
                "it has no phases, so every path starts at phase 0; for fading use model: taps"
            )
    elif linear is not None and not np.nan_to_num(linear.imag).any():
        _check_amplitudes(np.nan_to_num(linear.real), account)
    elif phase is not None:
        raise ValueError("the gains are complex, so they have phases already; keep one of the two")
    gains = np.asarray(linear, complex)
    if phase is None:
        return gains
    if np.squeeze(phase).shape != np.squeeze(gains).shape:
        raise ValueError(
            f"the phases have shape {list(phase.shape)}, and the gains {list(gains.shape)}"
        )
    phase = phase.reshape(gains.shape)
    if (~np.isfinite(phase) & (np.abs(gains) > 0)).any():
        raise ValueError("a path has a gain, but its phase is NaN")
    return np.asarray(gains * np.exp(1j * np.nan_to_num(phase)))


def _check_amplitudes(gains: Array, account: Account) -> None:
    mend = "if they are in dB, name them gain_db or path_loss_db"
    if gains.max() <= 0 and gains.min() < -1:
        raise ValueError(f"no gain is positive, and they go down to {gains.min():g}; {mend}")
    if (
        gains.max() > _LARGEST_LIKELY_GAIN
        or gains.min() < -1
        or (gains.max() <= 0 < gains.size - 1)
    ):
        account.doubts.append(
            f"its real gains of {gains.min():g} to {gains.max():g} are read as amplitudes; {mend}"
        )
