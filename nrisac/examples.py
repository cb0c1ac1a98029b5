"""The shipped scenarios and study scripts."""

import re
from pathlib import Path

from nrisac.errors import RunError
from nrisac.scenario.values import nearest


def shipped() -> dict[str, Path]:
    """By name. A wheel holds them inside the package, a checkout beside it."""
    package = Path(__file__).parent
    folder = package / "shipped" if (package / "shipped").is_dir() else package.parent / "scenarios"
    return {
        path.stem: path for pattern in ("*.yaml", "*.py") for path in sorted(folder.glob(pattern))
    }


def first_line(path: Path) -> str:
    return re.sub(r'^[#" ]+|"+$', "", path.read_text(encoding="utf-8").splitlines()[0])


def copy_example(name: str, folder: Path) -> Path:
    """With the paths files that it names."""
    known = shipped()
    stem = re.sub(r"\.(yaml|py)$", "", name).replace("-", "_")
    if stem not in known:
        raise RunError(f"there is no example {name!r}; {nearest(stem, known)}")
    text = known[stem].read_text(encoding="utf-8")
    data = [each for each in known[stem].parent.glob("*.npz") if each.name in text]
    contents = {folder / each.name: each.read_bytes() for each in (known[stem], *data)}
    try:
        for target, content in contents.items():
            if target.exists() and target.read_bytes() != content:
                raise RunError(f"{target} exists and differs from the example; move it away first")
        folder.mkdir(parents=True, exist_ok=True)
        for target, content in contents.items():
            target.write_bytes(content)
    except OSError as error:
        raise RunError(f"cannot write {target} ({error.strerror}); choose another folder") from None
    return folder / known[stem].name
