"""Writes the key reference and the JSON Schema in docs/ from the scenario schema."""

import json
from pathlib import Path

from nrisac.scenario.reference import json_schema, key_reference

DOCS = Path(__file__).parents[1] / "docs"


def generated() -> dict[Path, str]:
    heading = "# Scenario keys\n\nGenerated from the schema by `python tools/generate_docs.py`.\n\n"
    return {
        DOCS / "scenario-keys.md": heading + key_reference(),
        DOCS / "scenario.schema.json": json.dumps(json_schema(), indent=2) + "\n",
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
