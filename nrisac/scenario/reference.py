"""The JSON Schema of scenario files, and the key reference generated from it."""

import json
from collections.abc import Iterator
from typing import Any

from nrisac.scenario.schema import Scenario

_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def json_schema() -> dict[str, Any]:
    schema = Scenario.model_json_schema()
    schema["properties"]["$schema"] = {"type": "string", "description": "For editors; ignored."}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def key_reference() -> str:
    """Markdown, one table a section."""
    schema = Scenario.model_json_schema()
    return "\n".join(_section("", schema, schema["$defs"]))


def _section(prefix: str, node: dict[str, Any], definitions: dict[str, Any]) -> Iterator[str]:
    yield f"## {f'`{prefix}`' if prefix else 'Top level'}\n"
    yield "| key | values | default | meaning |\n| --- | --- | --- | --- |"
    inner = []
    for name, field in node["properties"].items():
        options = [option for option in field.get("anyOf", [field]) if option.get("type") != "null"]
        target = options[0].get("items", options[0]).get("$ref")
        default = (
            "" if target or field.get("default") is None else f"`{json.dumps(field['default'])}`"
        )
        if name in node.get("required", ()):
            default = "required"
        values = " or ".join(map(_values, options))
        yield f"| `{name}` | {values} | {default.replace(chr(34), '')} | {field['description']} |"
        if target:
            path = f"{prefix}.{name}".lstrip(".") + "[]" * ("items" in options[0])
            inner.append((path, definitions[target.rpartition("/")[2]]))
    yield ""
    for path, child in inner:
        yield from _section(path, child, definitions)


def _values(option: dict[str, Any]) -> str:
    if "$ref" in option:
        return "section"
    if "enum" in option or "const" in option:
        return ", ".join(f"`{value}`" for value in option.get("enum", [option.get("const")]))
    if option["type"] == "array":
        return "list"
    bounds = [f"{sign} {option[name]:g}" for name, sign in _BOUNDS.items() if name in option]
    return ", ".join(
        [{"object": "map", "string": "text"}.get(option["type"], option["type"]), *bounds]
    )
