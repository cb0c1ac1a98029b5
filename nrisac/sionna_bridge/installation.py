"""Sionna's files, found without importing it, and a check that they are of one release."""

import functools
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from nrisac.errors import RunError

_DISTRIBUTIONS, _SERIES = ("sionna", "sionna-no-rt"), "1.2."


def check_installation() -> None:
    """Both distributions own the folder `sionna`, so pip lets one overwrite part of the other."""
    found = {
        (name, each.version)
        for name in _DISTRIBUTIONS
        for each in metadata.distributions(name=name)
    }
    if all(version.startswith(_SERIES) for _, version in found) and find_spec("sionna"):
        return
    listed = " and ".join(" ".join(each) for each in sorted(found)) or "no Sionna"
    mixed = ", which overwrite each other's files" if len(found) > 1 else ""
    raise RunError(
        f"nrisac needs Sionna {_SERIES}x, and this environment has {listed}{mixed}. Install nrisac "
        "into a virtual environment of its own. To repair this one, run `pip uninstall sionna "
        'sionna-no-rt`, and then either `pip install "sionna-no-rt>=1.2.2,<1.3"` for nrisac or '
        "`pip install sionna` for your other work"
    )


@functools.cache
def sionna_folder() -> Path:
    check_installation()
    spec = find_spec("sionna")
    return Path((spec and spec.origin) or "").parent
