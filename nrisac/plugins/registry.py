"""The parts that fill each role, by name, built in or a user's own."""

import functools
import importlib
import pkgutil
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

from nrisac.errors import PluginError

WAVEFORM, ESTIMATOR, DETECTOR, CHANNEL = "waveform", "estimator", "detector", "channel"
MODULATION, PRECODER, TRACKER = "modulation", "precoder", "tracker"
# Importing these registers the built-in ones. A package stands for all its modules.
_BUILT_IN = {
    WAVEFORM: "nrisac.waveform.catalogue",
    ESTIMATOR: "nrisac.sensing.estimators",
    DETECTOR: "nrisac.sensing.cfar.detector",
    CHANNEL: "nrisac.channel.models",
    MODULATION: "nrisac.waveform.modulations",
    PRECODER: "nrisac.scene.precoders",
    TRACKER: "nrisac.tracking.kalman",
}
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_\-]{0,59}")


@dataclass(frozen=True)
class Entry:
    """`function` is a function or a class. `traits` tell the rest of nrisac how it behaves."""

    role: str
    name: str
    function: Any
    traits: dict[str, Any] = field(default_factory=dict)
    built_in: bool = False

    @property
    def label(self) -> str:
        return f"{self.role} {'' if self.built_in else 'plug-in '}{self.name!r}"


_entries: dict[str, dict[str, Entry]] = {role: {} for role in _BUILT_IN}
_any_name = ContextVar("any_name", default=False)


def folded(word: str) -> str:
    """A name without its case and separators: tdl_c names TDL-C."""
    return re.sub(r"[\s_\-\u2010-\u2015]", "", word).lower()


def register(role: str, name: str, function: Any = None, **traits: Any) -> Any:
    """Returns `function`, or without one a decorator. A user's name may be registered anew."""
    if function is None:
        return lambda found: register(role, name, found, **traits)
    entry = _entry(role, name, function, traits)
    if not entry.built_in and folded(name) in map(folded, built_in_names(role)):
        raise PluginError(f"{name!r} names a built-in {role}; choose another name")
    _entries[role][folded(name)] = entry
    return function


def registrations() -> list[int]:
    """Changes whenever a user registers something."""
    return [id(entry) for own in _entries.values() for entry in own.values() if not entry.built_in]


@contextmanager
def any_name() -> Iterator[None]:
    """Accept a stored scenario, or a worker's, whose plug-ins this process has not registered."""
    token = _any_name.set(True)
    try:
        yield
    finally:
        _any_name.reset(token)


def _entry(role: str, name: str, function: Any, traits: dict[str, Any]) -> Entry:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise PluginError(f"give the {role} a name of letters, digits, _ and -, not {name!r}")
    if not callable(function):
        raise PluginError(f"the {role} {name!r} must be a function or a class")
    module = getattr(getattr(function, "func", function), "__module__", None) or ""
    return Entry(role, name, function, traits, module.startswith(_BUILT_IN[role]))


@functools.cache
def built_in_names(role: str) -> tuple[str, ...]:
    module = importlib.import_module(_BUILT_IN[role])
    for inner in pkgutil.iter_modules(getattr(module, "__path__", [])):
        importlib.import_module(f"{module.__name__}.{inner.name}")
    return tuple(entry.name for entry in _entries[role].values() if entry.built_in)


def built_in_trait(role: str, name: str, trait: str) -> Any:
    """None for a plug-in, which is not imported for this."""
    return look_up(role, name).traits.get(trait) if name in built_in_names(role) else None


def _entry_points(role: str) -> dict[str, metadata.EntryPoint]:
    return {folded(point.name): point for point in metadata.entry_points(group=f"nrisac.{role}s")}


def known_names(role: str) -> list[str]:
    registered = [*built_in_names(role), *(entry.name for entry in _entries[role].values())]
    return list(dict.fromkeys(registered + [point.name for point in _entry_points(role).values()]))


def spelling(role: str, word: str) -> str | None:
    """The name as it was registered, or None. An installed plug-in is not imported for this."""
    if _any_name.get() and folded(word) not in map(folded, built_in_names(role)):
        return word
    built_in_names(role)
    found = _entries[role].get(folded(word)) or _entry_points(role).get(folded(word))
    return found.name if found else None


def look_up(role: str, name: str) -> Entry:
    built_in_names(role)
    if entry := _entries[role].get(folded(name)):
        return entry
    if not (point := _entry_points(role).get(folded(name))):
        raise PluginError(f"no {role} {name!r} is registered; load its plug-in first")
    try:
        function = point.load()
    except Exception as error:
        raise PluginError(
            f"the {role} plug-in {name!r} cannot be loaded from {point.value}: {error!r}"
        ) from error
    # Importing it may have registered it, with its traits.
    return _entries[role].get(folded(name)) or _entry(role, point.name, function, {})


def register_waveform(name: str, function: Callable[..., Any] | None = None) -> Any:
    """Name a sensing waveform for `sensing.waveform`.

    Args:
        name: The name that a scenario uses.
        function: Called as `function(band, **options)` with a SensingBand. It returns the complex
            values on the subcarriers, [M] or [L, M], or [ports, L, M] for a MIMO radar. With a
            parameter `rng`, it is called for every trial.

    Returns:
        The function, or without one a decorator.

    Examples:
        >>> @nrisac.register_waveform("random_phases")
        ... def random_phases(band, rng):
        ...     return np.exp(2j * np.pi * rng.random(band.num_subcarriers))
        >>> nrisac.run(scenario.with_values({"sensing.waveform": "random_phases"})).complete
        True
    """
    return register(WAVEFORM, name, function)


def register_estimator(
    name: str,
    function: Callable[..., Any] | None = None,
    *,
    on_grid: bool = False,
    batched: bool = False,
) -> Any:
    """Name an estimator for `sensing.estimator`.

    Args:
        name: The name that a scenario uses.
        function: Called as `function(dwell, **options)` with an Observation. It returns ranges in m
            and velocities in m/s, each [num_targets].
        on_grid: Whether it reports whole cells, so that either cell beside a target is right.
        batched: Whether it takes many trials at once, on a first axis of all arrays.

    Returns:
        The function, or without one a decorator.

    Examples:
        >>> @nrisac.register_estimator("guess")
        ... def guess(dwell):
        ...     return [dwell.max_range_m / 2], [0.0]
        >>> nrisac.run(scenario.with_values({"sensing.estimator": "guess"})).complete
        True
    """
    return register(ESTIMATOR, name, function, on_grid=on_grid, batched=batched)


def register_detector(
    name: str, function: Callable[..., Any] | None = None, *, batched: bool = False
) -> Any:
    """Name a detector for `sensing.detection.method`.

    Args:
        name: The name that a scenario uses.
        function: Called as `function(dwell, **options)` with an Observation. It returns the ranges
            in m and the velocities in m/s of all that it detects.
        batched: Whether it takes many trials at once, and returns a list for each quantity.

    Returns:
        The function, or without one a decorator.

    Examples:
        >>> @nrisac.register_detector("fixed_threshold")
        ... def fixed_threshold(dwell):
        ...     power, ranges_m, velocities_mps = dwell.map()
        ...     rows, columns = np.nonzero(power > -np.log(dwell.false_alarm_rate))
        ...     return ranges_m[columns], velocities_mps[rows]
    """
    return register(DETECTOR, name, function, batched=batched)


def register_channel(name: str, function: Callable[..., Any] | None = None) -> Any:
    """Name a channel model for `users[].channel.model`.

    Args:
        name: The name that a scenario uses.
        function: Called as `function(link, rng, **options)` with a ChannelLink, for every trial. It
            returns complex gains [antennas, P] of unit mean total power, delays in s [P] and
            Doppler shifts in Hz [P]. With two layers, the gains are [antennas, 2, P].

    Returns:
        The function, or without one a decorator.

    Examples:
        >>> @nrisac.register_channel("random_phase")
        ... def random_phase(link, rng):
        ...     return np.exp(2j * np.pi * rng.random((link.num_antennas, 1))), [0.0], [0.0]
        >>> nrisac.run(scenario.with_values({"users.car.channel.model": "random_phase"})).complete
        True
    """
    return register(CHANNEL, name, function)


def register_modulation(name: str, function: Callable[..., Any] | None = None) -> Any:
    """Name a modulation for `users[].waveform`.

    Args:
        name: The name that a scenario uses.
        function: Called as `function(slot, **options)` with a DataSlot. It returns two functions of
            arrays [n, S, M]: a unitary map from QAM symbols to data elements, and its inverse. It
            may instead return the unitary matrix [M, M] that acts on every OFDM symbol.

    Returns:
        The function, or without one a decorator.

    Examples:
        >>> @nrisac.register_modulation("fourier")
        ... def fourier(slot):
        ...     return np.fft.fft(np.eye(slot.num_subcarriers), norm="ortho")
        >>> nrisac.run(scenario.with_values({"users.car.waveform": "fourier"})).complete
        True
    """
    return register(MODULATION, name, function)


def register_precoder(name: str, function: Callable[..., Any] | None = None) -> Any:
    """Name a precoder for `station.precoder`.

    Args:
        name: The name that a scenario uses.
        function: Called as `function(station, **options)` with a StationState, for every trial. It
            returns the users' weights [ports, users] and the sensing weights [ports, beams]. Either
            may have a first axis of PRBs. A column of norm 1 sends its band's nominal power.

    Returns:
        The function, or without one a decorator.

    Examples:
        >>> @nrisac.register_precoder("matched")
        ... def matched(station):
        ...     users = station.channels.conj().T
        ...     return users / np.linalg.norm(users, axis=0), station.steered_sensing
        >>> panel = {"array": {"columns": 4}, "precoder": "matched"}
        >>> nrisac.run(scenario.with_values({"station": panel, "stop.max_trials": 2})).complete
        True
    """
    return register(PRECODER, name, function)


def register_tracker(name: str, function: Callable[..., Any] | None = None) -> Any:
    """Name a tracker for `sensing.track.tracker`.

    Args:
        name: The name that a scenario uses.
        function: Called as `function(scans, **options)` with a trial's list of Scan. For each scan,
            it returns or yields a dict of its confirmed tracks: from a name of your choice to a
            position [3], or to a position and a velocity [6].

    Returns:
        The function, or without one a decorator.

    Examples:
        >>> @nrisac.register_tracker("unfiltered")
        ... def unfiltered(scans):
        ...     for scan in scans:
        ...         yield dict(enumerate(scan.states))
    """
    return register(TRACKER, name, function)
