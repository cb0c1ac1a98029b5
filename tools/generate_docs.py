"""Writes the pages that follow from the code: the keys, the JSON Schema and the gallery."""

import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from nrisac.scenario.reference import json_schema, key_reference
from tools.manual import gallery
from tools.manual.pages import DOCS


def generated() -> dict[Path, str]:
    heading = (
        "# Scenario keys\n\nThis page lists every key of a [scenario](scenarios.md), section by "
        "section. A name that ends in `[]` is a list of such sections.\n\n"
    )
    return {
        DOCS / "gallery.md": gallery.page(),
        DOCS / "scenario-keys.md": heading + key_reference(),
        DOCS / "scenario.schema.json": json.dumps(json_schema(), indent=2) + "\n",
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
