"""Link-level 5G NR ISAC simulator: a DFT-p-FDMA chirp band beside CP-OFDM data users.

Names load on first use, which keeps `nrisac --help` and worker start-up quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nrisac.api import (
        ambiguity,
        capture,
        compare,
        dataset,
        detect,
        export_iq,
        load_scenario,
        predict,
        process,
        rebuild_report,
        run,
        save_scenario,
        solve,
    )
    from nrisac.campaign.results import Results, load_results
    from nrisac.channel.echo import effective_channel
    from nrisac.channel.fading import ChannelLink
    from nrisac.errors import NrisacError, PluginError, RunError, ScenarioError
    from nrisac.exchange.dataset import Batch
    from nrisac.exchange.detecting import Detected
    from nrisac.exchange.recordings.processed import Processed
    from nrisac.plugins.loading import load_plugin
    from nrisac.plugins.registry import (
        register_channel,
        register_detector,
        register_estimator,
        register_modulation,
        register_precoder,
        register_tracker,
        register_waveform,
    )
    from nrisac.scenario.schema import Scenario
    from nrisac.scene.precoder import StationState
    from nrisac.search.link_adaptation import select_mcs
    from nrisac.search.planner import NoPlanError, Plan, plan
    from nrisac.search.solver import NoSolutionError, Solution
    from nrisac.sensing.observation import Observation
    from nrisac.sensing.theory.ambiguity_function import AmbiguityFunction
    from nrisac.simulation.capture import Capture
    from nrisac.tracking.tracker import Scan
    from nrisac.waveform.dft_p_fdma import DftPFdma, valid_chirp_rates
    from nrisac.waveform.modulation import DataSlot
    from nrisac.waveform.signal import SensingBand

__all__ = [
    "AmbiguityFunction",
    "Batch",
    "Capture",
    "ChannelLink",
    "DataSlot",
    "Detected",
    "DftPFdma",
    "NoPlanError",
    "NoSolutionError",
    "NrisacError",
    "Observation",
    "Plan",
    "PluginError",
    "Processed",
    "Results",
    "RunError",
    "Scan",
    "Scenario",
    "ScenarioError",
    "SensingBand",
    "Solution",
    "StationState",
    "ambiguity",
    "capture",
    "compare",
    "dataset",
    "detect",
    "effective_channel",
    "export_iq",
    "load_plugin",
    "load_results",
    "load_scenario",
    "plan",
    "predict",
    "process",
    "rebuild_report",
    "register_channel",
    "register_detector",
    "register_estimator",
    "register_modulation",
    "register_precoder",
    "register_tracker",
    "register_waveform",
    "run",
    "save_scenario",
    "select_mcs",
    "solve",
    "valid_chirp_rates",
]

# Lightest first: a name comes from the first of these that has it.
_MODULES = (
    "errors",
    "plugins.registry",
    "plugins.loading",
    "scenario.schema",
    "waveform.dft_p_fdma",
    "waveform.modulation",
    "channel.echo",
    "channel.fading",
    "scene.precoder",
    "sensing.observation",
    "sensing.theory.ambiguity_function",
    "tracking.tracker",
    "api",
    "search.planner",
    "search.link_adaptation",
)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("nrisac")
    if name in ("plot", "study", "testing"):
        return importlib.import_module(f"nrisac.{name}")
    for module in _MODULES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"nrisac.{module}"), name, None):
            return found
    raise AttributeError(f"module 'nrisac' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plot", "study", "testing"]
