"""Errors that a user can put right. The command line prints them without a traceback."""

from collections.abc import Iterable
from dataclasses import dataclass

MOST_PROBLEMS_SHOWN = 50


class NrisacError(Exception):
    """The base of every error whose cause lies outside the program; its text names the fix.

    Examples:
        >>> try:
        ...     nrisac.load_scenario("missing.yaml")
        ... except nrisac.NrisacError as error:
        ...     print(type(error).__name__)
        ScenarioError
    """


@dataclass(frozen=True)
class Problem:
    """One fault in a scenario: the dotted key, what is wrong and how to fix it."""

    key: str
    message: str
    line: int | None = None

    def describe(self, file: str | None) -> str:
        place = ":".join(str(part) for part in (file, self.line) if part)
        return printable(": ".join(part for part in (place, self.key, self.message) if part))


class ScenarioError(NrisacError, ValueError):
    """All the problems found in one scenario.

    Attributes:
        problems: Each has a dotted `key`, a `message`, and the `line` if there is a file.
        file: The file's name, if there is one.

    Examples:
        >>> try:
        ...     scenario.with_values({"users.car.mcs": 99})
        ... except nrisac.ScenarioError as error:
        ...     print(error.problems[0].key)
        users.0.mcs
    """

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
    """A results folder, a worker, a cluster or the installation cannot be used.

    Examples:
        >>> try:
        ...     nrisac.run(scenario, workers=0)
        ... except nrisac.RunError as error:
        ...     print(error)
        cannot run on 0 workers; give at least 1
    """


class PluginError(NrisacError):
    """A plug-in cannot be used, or has failed.

    Examples:
        >>> try:
        ...     nrisac.load_plugin("missing.py")
        ... except nrisac.PluginError as error:
        ...     print(error)
        cannot read the plug-in file missing.py (No such file or directory)
    """


def refuse(key: str, message: str) -> ScenarioError:
    return ScenarioError([Problem(key, message)])


def printable(text: str) -> str:
    """The text with control characters escaped, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
