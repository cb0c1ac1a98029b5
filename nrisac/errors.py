"""Errors that a user can mend. The command line prints them without a traceback."""

from collections.abc import Iterable
from dataclasses import dataclass

MOST_PROBLEMS_SHOWN = 50


class NrisacError(Exception):
    """Base of every error that names a cause outside the program."""


@dataclass(frozen=True)
class Problem:
    """One fault in a scenario: the dotted key, what is wrong and how to mend it."""

    key: str
    message: str
    line: int | None = None

    def describe(self, file: str | None) -> str:
        place = ":".join(str(part) for part in (file, self.line) if part)
        return printable(": ".join(part for part in (place, self.key, self.message) if part))


class ScenarioError(NrisacError, ValueError):
    """All the problems found in one scenario."""

    def __init__(self, problems: Iterable[Problem], file: str | None = None) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        self.file = file
        super().__init__(self.problems, file)

    def __str__(self) -> str:
        lines = [problem.describe(self.file) for problem in self.problems[:MOST_PROBLEMS_SHOWN]]
        if len(self.problems) > len(lines):
            lines.append(f"and {len(self.problems) - len(lines)} more")
        return "\n".join(lines)


class RunError(NrisacError):
    """A results folder, ledger, worker or cluster cannot be used."""


class PluginError(NrisacError):
    """A waveform, estimator, detector or channel model cannot be used, or has failed."""


def refuse(key: str, message: str) -> ScenarioError:
    return ScenarioError([Problem(key, message)])


def printable(text: str) -> str:
    """The text with control characters escaped, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
