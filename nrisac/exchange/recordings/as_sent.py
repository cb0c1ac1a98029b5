"""What was sent in a recording: as an export says itself, or as a scenario does."""

import base64
import re

import numpy as np

from nrisac.arrays import Array
from nrisac.errors import ScenarioError, refuse
from nrisac.exchange.recordings.samples import Recording
from nrisac.exchange.sigmf_export import ELEMENTS_FIELD, EMBEDDED_SEQUENCE, SCENARIO_FIELD
from nrisac.scenario.schema import Scenario
from nrisac.setup.inputs import Inputs
from nrisac.setup.point import Setup, set_up
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.setup.radar.site import has_geometry
from nrisac.setup.sweep import set_up_points
from nrisac.simulation.streams import Streams

_OF_THE_SCENE = re.compile(r"sensing\.(drop|environment|targets)|expected_rcs|sensing\.snr_db")
_GATE_KEYS = ("sensing.max_range_m", "sensing.max_speed_mps")


def embedded_elements(recording: Recording, width: int) -> Array | None:
    """[1 or L, M], if the recording has them."""
    if ELEMENTS_FIELD not in recording.fields:
        return None
    try:
        rows = np.frombuffer(base64.b64decode(recording.fields[ELEMENTS_FIELD]), "<c8")
        if len(rows) and np.isfinite(rows).all():
            return rows.reshape(-1, width).astype(complex)
    except (ValueError, TypeError):
        pass
    raise recording.fault(f"its {ELEMENTS_FIELD} do not fit a band of {width} subcarriers")


def embedded_setup(recording: Recording, overrides: dict[str, object]) -> Setup:
    if not isinstance(fields := recording.fields.get(SCENARIO_FIELD), dict):
        raise recording.fault("it does not say what was sent; give the scenario that was played")
    try:
        scenario = Scenario(**fields)
        scenario = (_without_scene(scenario) if scenario.sensing else scenario).with_values(
            overrides
        )
        inputs = Inputs()
        width = 12 * scenario.sensing.num_prb if scenario.sensing else 1
        inputs.provide(EMBEDDED_SEQUENCE, embedded_elements(recording, width))
        return set_up(scenario, inputs)
    except ScenarioError as error:
        raise ScenarioError(error.problems, str(recording.path)) from None


def given_setup(scenario: Scenario, overrides: dict[str, object]) -> Setup:
    """A waveform may be chosen to suit the gate, so it is settled before the gate is overridden."""
    gate = {key: value for key, value in overrides.items() if key in _GATE_KEYS}
    scenario = scenario.with_values({k: v for k, v in overrides.items() if k not in gate})
    setup = _first_setup(scenario)
    if not (gate and setup.sensing):
        return setup
    chosen = {f"sensing.{key}": value for key, value in setup.sensing.signal.chosen.items()}
    return _first_setup(scenario.with_values(chosen | gate))


def _without_scene(scenario: Scenario) -> Scenario:
    """A recording holds its own."""
    fields = scenario.to_dict()
    sensing = fields["sensing"]
    for key in ("drop", "environment", "target_multipath", "targets"):
        sensing.pop(key, None)
    sensing.get("detection", {}).pop("expected_rcs_m2", None)
    if "bistatic" in sensing:
        # The direct path needs a level, though none matters here.
        sensing.pop("snr_db", None)
        fields.setdefault("link_budget", {"transmit_power_dbm": 0})
    swept = {
        key: values
        for key, values in fields.pop("sweep", {}).items()
        if not _OF_THE_SCENE.search(key)
    }
    return scenario.rebuilt(fields | {"sweep": swept})


def _first_setup(scenario: Scenario) -> Setup:
    """With detection on. A sweep may vary the scene and the levels, but not what is sent."""
    if scenario.sensing and not scenario.sensing.num_prb:
        raise refuse(
            "sensing.num_prb",
            "a scenario does not say what data was sent; leave it out for an export",
        )
    if scenario.sensing and has_geometry(scenario, scenario.sensing):
        scenario = _without_scene(scenario)
    if scenario.sensing and not (
        scenario.sensing.detection or has_geometry(scenario, scenario.sensing)
    ):
        scenario = scenario.with_values({"sensing.detection": {}})
    setups = [setup for _, setup in set_up_points(scenario)]
    sent = {
        (
            setup.numerology,
            each.band,
            each.settings.waveform,
            each.signal.elements.tobytes(),
            each.radar.view.panel.settings,
            each.site.beams.tobytes(),
            (*each.site.sender_m, *each.site.receiver_m),
        )
        for setup in setups
        if (each := setup.sensing)
    }
    if len(sent) > 1:
        raise refuse(
            "sweep",
            "its points send different waveforms, or from or to other places; "
            "set the swept keys to those of the recording",
        )
    return setups[0]


def sent_elements(recording: Recording, setup: Setup, sensing: SensingSetup) -> Array:
    """[1, L, M]. A waveform that is new in every trial is taken to be one export's, repeated."""
    if sensing.radar.view.two_way:
        raise recording.fault(
            "its ports send different waveforms, whose sum on the direct path is unknown, so the "
            "clocks cannot be followed; record one waveform through one beam"
        )
    sent = sensing.elements(Streams(setup.scenario.seed, 0, 1)("sensing/pilot"), 1)
    own = embedded_elements(recording, sent.shape[2]) if sensing.signal.draw else None
    if own is not None and len(own) not in (1, sent.shape[1]):
        raise recording.fault(f"it was sent with {len(own)} sensing symbols, not {sent.shape[1]}")
    return sent if own is None else np.broadcast_to(own, sent.shape)
