"""Runs a file of plug-ins that the user has named on the command line."""

import sys
import types
from pathlib import Path

from nrisac.errors import PluginError
from nrisac.plugins import registry
from nrisac.plugins.calling import describe_exception


def load_plugin(path: str | Path) -> None:
    """Run a Python file for the plug-ins that it registers.

    Args:
        path: The file. It may import the files beside it.

    Raises:
        PluginError: If it fails, or registers nothing.

    Examples:
        >>> code = "import nrisac; nrisac.register_waveform('flat', lambda band: [1] * 120)"
        >>> _ = Path("mine.py").write_text(code)
        >>> nrisac.load_plugin("mine.py")
    """
    file = Path(path).resolve()
    try:
        source = file.read_bytes()
    except OSError as error:
        raise PluginError(f"cannot read the plug-in file {path} ({error.strerror})") from None
    module = types.ModuleType(f"nrisac_plugin_{file.stem}")
    module.__file__ = str(file)
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))
    before = registry.registrations()
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, str(file), "exec"), vars(module))
    except PluginError:
        raise
    except Exception as error:
        raise PluginError(f"the plug-in file {path} raised {describe_exception(error)}") from error
    if registry.registrations() == before:
        raise PluginError(
            f"{path} registers nothing; call nrisac.register_waveform, register_estimator, "
            "register_detector or register_channel in it"
        )
