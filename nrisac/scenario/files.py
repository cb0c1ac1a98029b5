"""Scenario files: reading with every problem reported at once, and writing."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from nrisac.errors import Problem, ScenarioError, refuse
from nrisac.scenario import document, paths
from nrisac.scenario.messages import Source
from nrisac.scenario.overrides import apply_overrides
from nrisac.scenario.schema import FORMAT_VERSION, Scenario, as_plain_data
from nrisac.scenario.sweep import Check, expand

MAX_FILE_BYTES = 256 * 1024


def read_scenario(
    path: str | Path, overrides: Mapping[str, Any] | None = None, check: Check = expand
) -> Scenario:
    """The scenario in a file, with dotted `overrides` set, that `check` does not refuse."""
    try:
        parsed = document.parse(document.decode(_read_bytes(Path(path))))
        if not isinstance(parsed.data, dict):
            raise refuse("", "this is not a scenario; start from one of `nrisac examples`")
        fields = parsed.data
        fields.pop("$schema", None)
        for place in apply_overrides(fields, as_plain_data(overrides)):
            parsed.lines[".".join(map(str, place))] = 0  # the value is on no line of the file
    except ScenarioError as error:
        raise ScenarioError(error.problems, str(path)) from None
    source = Source(str(path), parsed.lines)
    scenario, problems = _validate(fields)
    if scenario is not None:
        scenario._source, scenario._folder = source, Path(path).absolute().parent
        try:
            check(scenario)
        except ScenarioError as error:
            problems += [p for p in error.problems if not _follows_from(p, problems)]
    if scenario is None or problems or parsed.problems:
        raise source.error(parsed.problems + problems)
    return scenario


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise refuse("", f"cannot read the file ({error.strerror}); check the path") from None
    if len(raw) > MAX_FILE_BYTES:
        raise refuse("", f"the file is over the limit of {MAX_FILE_BYTES // 1024} KiB")
    return raw


def _validate(fields: dict[str, Any]) -> tuple[Scenario | None, list[Problem]]:
    """The scenario and its problems. Faulty keys are dropped so that the rest can be checked."""
    try:
        return Scenario(**fields), []
    except ScenarioError as error:
        problems = list(error.problems)
    try:
        for problem in problems:
            *parents, last = problem.key.split(".")
            node: Any = fields
            for step in parents:
                node = node[int(step)] if isinstance(node, list) else node[step]
            del node[last]
        return Scenario(**fields), problems
    except (ScenarioError, LookupError, TypeError):
        return None, problems


def _follows_from(problem: Problem, earlier: list[Problem]) -> bool:
    """Whether dropping one of the earlier faulty keys could be what caused this problem."""
    for other in earlier:
        parent, _, name = other.key.rpartition(".")
        suggested = other.message.rpartition("did you mean ")[2].removesuffix("?")
        near = problem.key.removeprefix("sweep.").startswith(parent)
        if near and any(word in f"{problem.key} {problem.message}" for word in (name, suggested)):
            return True
    return False


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line, the value in YAML."""
    dotted, equals, value = text.partition("=")
    dotted = dotted.strip()
    if not equals:
        raise refuse(f"--set {text}", "write KEY=VALUE, such as sensing.snr_db=-20")
    if dotted.rpartition(".")[2] == "name":
        return dotted, value
    try:
        parsed = document.parse(value)
        problems = parsed.problems
    except ScenarioError as error:
        problems = list(error.problems)
    if problems:
        raise ScenarioError(Problem(f"--set {dotted}", problem.message) for problem in problems)
    return dotted, parsed.data


def to_yaml(scenario: Scenario, with_defaults: bool = False, folder: Path | None = None) -> str:
    """For a file in `folder`, the paths of other files are rewritten to lead to the same ones."""
    fields = (
        scenario.model_dump(mode="json", exclude_none=True) if with_defaults else scenario.to_dict()
    )
    if folder is not None:
        fields = _with_files_moved(fields, [], scenario, folder)
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = False
    yaml.representer.sort_base_mapping_type_on_output = False
    text = io.StringIO()
    yaml.dump({"format_version": FORMAT_VERSION} | fields, text)
    return text.getvalue()


def _with_files_moved(node: Any, keys: list[str], scenario: Scenario, folder: Path) -> Any:
    """`keys` are those that name `node`: several for the rows of a joint sweep."""
    if isinstance(node, dict):
        return {
            name: _with_files_moved(
                item, paths.split_keys(name, scenario.user_names), scenario, folder
            )
            for name, item in node.items()
        }
    if isinstance(node, list) and len(keys) > 1 and all(isinstance(row, list) for row in node):
        return [
            [
                _with_files_moved(item, [key], scenario, folder)
                for item, key in zip(row, keys, strict=False)
            ]
            for row in node
        ]
    if isinstance(node, list):
        return [_with_files_moved(item, keys, scenario, folder) for item in node]
    if (
        isinstance(node, str)
        and keys[-1].endswith("_file")
        and not Path(node).expanduser().is_absolute()
    ):
        return relative_path((scenario.folder or Path()) / node, folder)
    return node


def relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return str(path.resolve())
