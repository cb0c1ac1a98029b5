"""The gallery: each shipped file with one command, and a figure that the command draws."""

import shutil
from pathlib import Path

import nrisac
from nrisac.examples import first_line, shipped

from .pages import FIGURES

# A figure of each scenario's report, and fewer trials where its own would take minutes.
SCENARIOS = {
    "coexistence": ("spectrogram", None),
    "uplink_near_far": ("verdict_map", None),
    "bler_curve": ("user0_bler", 20000),
    "paper_drone": ("sensing_delay_error_rate", None),
    "chirp_vs_ofdm": ("sensing_range_rmse_m", 256),
    "roc": ("roc", None),
    "drone_range": ("sensing_detection_probability", 256),
    "targets_in_clutter": ("range_velocity_map", None),
    "tdd_cell": ("grid", 32),
    "millimetre_wave": ("range_velocity_map", 32),
    "drones": ("plan_view", 16),
    "flight": ("tracks", 4),
    "street": ("range_angle_map", 32),
}
# Each script's folder, and its figures with their names in the manual. The first is shown here.
SCRIPTS = {
    "study_station": ("station", {"station": "station"}),
    "study_uav": ("uav", {"uav": "uav"}),
    "study_waveforms": ("waveforms", {"ambiguity": "ambiguity", "accuracy": "accuracy"}),
    "study_link": ("link", {"link": "link", "equalisers": "equalisers"}),
    "study_sharing": ("sharing", {"sharing": "sharing"}),
    "study_tradeoff": ("tradeoff", {"tradeoff": "tradeoff"}),
    "study_allocation": ("allocation", {"allocation": "allocation"}),
    "study_boundary": ("boundary", {"boundary": "boundary"}),
    "study_backoff": ("backoff", {"backoff": "backoff"}),
    "reproduce_paper": (
        "paper",
        {"delay_error_rate": "paper_delay", "doppler_rmse": "paper_doppler"},
    ),
    "conformance": ("conformance", {"conformance": "conformance"}),
    "own_waveform": ("own_waveform", {"own_waveform": "gallery/own_waveform"}),
    "own_estimator": ("own_estimator", {"own_estimator": "gallery/own_estimator"}),
    "own_channel": ("own_channel", {"own_channel": "gallery/own_channel"}),
}
_INTRODUCTION = """# Gallery

These scenarios and scripts come with nrisac. `nrisac examples NAME` copies one into your folder.
The command beside it then draws the picture, among others, into `results/`.
"""


def _entry(name: str, command: str, picture: str) -> str:
    about = first_line(shipped()[name])
    return (
        f"### {name}\n\n{about}\n\n```console\n{command}\n```\n\n"
        f"![A figure of {name}](figures/{picture}.png)\n"
    )


def page() -> str:
    parts = [_INTRODUCTION, "## Scenarios\n"]
    for name, (_, trials) in SCENARIOS.items():
        fewer = f" --set stop.max_trials={trials}" if trials else ""
        parts.append(_entry(name, f"nrisac run {name}.yaml{fewer}", f"gallery/{name}"))
    parts += [_entry("planning", "nrisac plan planning.yaml", "plan"), "## Scripts\n"]
    for name, (_, figures) in SCRIPTS.items():
        parts.append(_entry(name, f"python {name}.py", next(iter(figures.values()))))
    return "\n".join(parts)


def draw(name: str, results: Path) -> None:
    stem, trials = SCENARIOS[name]
    scenario = nrisac.load_scenario(shipped()[name], {"stop.max_trials": trials} if trials else {})
    nrisac.run(scenario, results / name)
    (FIGURES / "gallery").mkdir(exist_ok=True)
    shutil.copy(results / name / f"figures/{stem}.png", FIGURES / f"gallery/{name}.png")
