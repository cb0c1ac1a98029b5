"""Fits a user's paths file to its antennas, its layers and the station's panel."""

from dataclasses import replace

import numpy as np

from nrisac.arrays import from_db, squared, to_db
from nrisac.errors import refuse
from nrisac.exchange.readers.paths import PathTable
from nrisac.grid.numerology import Numerology
from nrisac.plugins.calling import Part
from nrisac.scenario.space_keys import AntennaArray
from nrisac.scenario.user_keys import User
from nrisac.scene.geometry import angles_deg, wrapped_deg
from nrisac.scene.merging import Sensitivity, merged
from nrisac.scene.panel import Panel
from nrisac.scene.traced import TracedLink
from nrisac.setup.resolver import Resolver

# A beam that could gain so much by pointing elsewhere gets a warning.
_MISSED_DB = 3


def table_of(model: Part) -> PathTable | None:
    """That of the built-in model `file`, unless the run is a finished one."""
    return model.options.get("paths_file") if model.entry.built_in else None


def fitted(
    model: Part,
    user: User,
    panel: Panel | None,
    key: str,
    numerology: Numerology,
    duration_s: float,
    resolver: Resolver,
) -> Part:
    """With its table within the limit, and without a panel with gains for every pair of antennas.

    The layers then leave two crossed antennas.
    """
    table, note = table_of(model), ""
    if table:
        station = panel or Panel(AntennaArray(polarisations=user.num_layers))
        own = Panel(
            AntennaArray(columns=user.num_rx_antennas, polarisations=station.settings.polarisations)
        )
        sensitivity = Sensitivity.of(numerology, duration_s, station, own)
        table, note = merged(table, sensitivity, False)
        _check(table, user, panel, f"{key}.paths_file")
        if table.directions is not None and not panel:
            link = TracedLink(table, station, user.num_rx_antennas)
            gains = link.gains(np.arange(len(table.gains)), np.eye(station.num_ports))
            table = replace(
                table, gains=gains * table.mean_power**0.5, directions=None, polarised=False
            )
        model = replace(model, options=model.options | {"paths_file": table})
    resolver.doubt(f"{key} merging", note and f"{user.channel.paths_file}: {note}")
    resolver.play_in_order(key, table)
    return model


def _check(table: PathTable, user: User, panel: Panel | None, key: str) -> None:
    uplink, directed = user.direction == "uplink", table.directions is not None
    needed = user.num_layers if uplink and panel and directed else user.num_rx_antennas
    if table.num_antennas < needed and not (directed and table.num_antennas == 1):
        message = (
            f"the file has gains for {table.num_antennas} antenna; give [snapshots, {needed}, "
            "paths], or one gain with the angles of departure and arrival"
        )
        raise refuse(key, message)
    if user.num_layers > 1 and not (directed and table.num_antennas == 1):
        message = (
            "the file has one transmit antenna, and two layers need two polarisations; give one "
            "gain or a polarisation matrix with the angles of departure and arrival"
        )
        raise refuse(key, message)


def traced_link(
    model: Part, user: User, panel: Panel, key: str, resolver: Resolver
) -> TracedLink | None:
    """None unless the user's file has directions."""
    table = table_of(model)
    if not resolver.optional_fact(f"{key} directed", bool(table and table.directions is not None)):
        return None
    antennas = user.num_layers if user.direction == "uplink" else user.num_rx_antennas
    return TracedLink(table, panel, antennas)


def aiming_note(link: TracedLink, name: str, gain: float, layers: int) -> str:
    """Says where to point a beam that has only this `gain`, and misses the file's paths."""
    table, panel = link.table, link.panel
    if not table or table.directions is None:
        return ""
    toward = table.directions[0].reshape(-1, 3)[squared(table.gains).sum(axis=1).argmax()]
    best = link.mean_gain(np.array([panel.beam(toward, each) for each in range(layers)]))
    if best < from_db(_MISSED_DB) * gain:
        return ""
    azimuth, elevation = angles_deg(toward)
    return (
        f"the beam of {name} misses its file's strongest path, and loses {to_db(best / gain):.1f} "
        f"dB; set its azimuth_deg to {wrapped_deg(azimuth - panel.settings.bearing_deg):.0f} and "
        f"its elevation_deg to {elevation:.0f}"
    )
