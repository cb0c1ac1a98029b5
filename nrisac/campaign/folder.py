"""A results folder: one run at a time, and only ever one scenario and model."""

import functools
import json
import platform
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from importlib import metadata
from pathlib import Path

from nrisac.campaign.ledger import FILE_NAME, Ledger
from nrisac.campaign.locking import lock
from nrisac.campaign.progress import PointProgress
from nrisac.errors import RunError, printable
from nrisac.plugins.registry import any_name
from nrisac.scenario.files import relative_path
from nrisac.scenario.paths import flatten
from nrisac.scenario.schema import Scenario
from nrisac.scenario.sweep import Point, expand
from nrisac.simulation.chunk import MODEL_VERSION

_PACKAGES = ("nrisac", "sionna-no-rt", "tensorflow", "numpy", "scipy", "numba", "pandas")
_OUTPUTS = ("results.csv", "coexistence.csv", "criteria.csv", "report.html", "solution.csv")


@functools.cache
def package_versions() -> dict[str, str]:
    """As first seen: what this process has loaded does not change with an upgrade."""
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed under this name"
    return versions


@contextmanager
def claim(folder: Path | None) -> Iterator[Ledger]:
    """The folder's ledger, locked against other runs."""
    with ExitStack() as stack:
        if folder is not None:
            others = [name for name in _OUTPUTS if (folder / name).exists()]
            if others and not (folder / FILE_NAME).exists():
                raise RunError(
                    f"{folder} holds {others[0]} but no {FILE_NAME}; choose another folder"
                )
            try:
                folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(lock(folder))
            except OSError as error:
                raise RunError(
                    f"cannot write to {folder} ({error.strerror}); choose another folder"
                ) from None
        yield stack.enter_context(closing(Ledger(folder / FILE_NAME if folder else None)))


def open_ledger(folder: Path) -> Ledger:
    if not (folder / FILE_NAME).is_file():
        raise RunError(f"{folder} holds no {FILE_NAME}; give the folder of an nrisac run")
    return Ledger(folder / FILE_NAME, create=False)


def check_compatible(
    ledger: Ledger, points: Sequence[Point], folder: Path | None, solving: bool = False
) -> None:
    """Refuse a run that would drop, or mix with, what the ledger holds."""
    if not (meta := ledger.read_meta()):
        return
    if meta.get("solving", False) != solving:
        command = "run" if solving else "solve"
        raise RunError(f"{folder} holds the results of nrisac {command}; choose another folder")
    if meta["model_version"] != MODEL_VERSION:
        raise RunError(
            f"{folder} holds numbers from model version {meta['model_version']}, and this nrisac "
            f"has version {MODEL_VERSION}. nrisac report still reads it; run into another folder"
        )
    wanted = {point.digest for point in points}
    with any_name():
        stored_points = expand(Scenario(**meta["scenario"]))
    for stored in stored_points:
        if stored.digest not in wanted:
            changes = min((_differences(stored, point) for point in points), key=len)
            raise RunError(
                f"{folder} holds a different scenario. A run there may add sweep points and "
                "change stop, name or coexistence; for anything else choose another folder.\n"
                + "\n".join(changes)
            )


def check_inputs(ledger: Ledger, digests: dict[str, str], folder: Path | None) -> None:
    """Refuse a plug-in or file that has changed since stored chunks were run with it."""
    meta = ledger.read_meta()
    for label, stored in meta.get("inputs", {}).items():
        users = [point for point, labels in meta["uses"].items() if label in labels]
        started = ledger.has_chunks() if meta["solving"] else any(map(ledger.has_chunks, users))
        if digests.get(label, stored) != stored and started:
            raise RunError(
                printable(
                    f"the {label} has changed since {folder} was run with it, and results of the "
                    "two must not mix. Restore it, or run into another folder; nrisac report "
                    "still reads this one"
                )
            )


def register(
    ledger: Ledger,
    scenario: Scenario,
    points: Sequence[PointProgress],
    digests: dict[str, str],
    folder: Path | None,
    solving: bool = False,
) -> None:
    meta = ledger.read_meta()
    environments = meta.get("environments", [])
    resolvers = {p.digest: p.setup.resolver for p in points if p.setup.resolver.used}
    if (versions := package_versions()) not in environments:
        environments.append(versions)
    ledger.write_meta(
        {
            "model_version": MODEL_VERSION,
            "scenario": scenario.to_dict(),
            # Stored so that a later model version can still find these chunks.
            "points": [[progress.digest, progress.rule.chunk_size] for progress in points],
            "environments": environments,
            "solving": solving,
            "inputs": meta.get("inputs", {}) | digests,
            "uses": {digest: sorted(resolver.used) for digest, resolver in resolvers.items()},
            "facts": {digest: resolver.facts for digest, resolver in resolvers.items()},
            "files": relative_path(scenario.folder or Path(), folder)
            if digests and folder
            else None,
        }
    )


def _differences(stored: Point, asked: Point) -> list[str]:
    old, new = (flatten(json.loads(point.physics)) for point in (stored, asked))
    return [
        printable(
            f"  {key}: stored {old.get(key, 'the default')}, now {new.get(key, 'the default')}"
        )
        for key in sorted(old.keys() | new.keys())
        if old.get(key) != new.get(key)
    ]
