"""What a precoder or sharing in space does that its scenario may not lead one to expect."""

from collections.abc import Iterator

from nrisac.setup.link.spatial import overruled_keys
from nrisac.setup.point import Setup


def precoding_cautions(setup: Setup) -> Iterator[str]:
    station, sensing = setup.scenario.first_station, setup.sensing
    if keys := overruled_keys(setup.scenario):
        yield f"{keys[0]} has no effect, as the spatial policy gives it the whole carrier"
    if station.csi_age_s or station.csi_error_db is not None:
        if not setup.precoding:
            yield "station.csi_age_s and csi_error_db have no effect on steered beams"
        elif station.csi_age_s and (
            plain := [u.name for u in setup.users if u.beam and not (u.uplink or u.beam.rays)]
        ):
            yield (
                f"all of {plain[0]}'s channel leaves in one direction, which does not age; use a "
                "CDL model for station.csi_age_s"
            )
    if sensing and sensing.radar.view.two_way and sensing.dwell.remove_zero_doppler:
        ports, symbols = sensing.radar.ports, len(sensing.band.symbols)
        if 2 * ports > symbols and sensing.signal.by_port is not None:
            yield (
                f"removing the static echoes of {ports} sending ports can take {ports} of the "
                f"{symbols} symbols' energy, and so most of a target's; send more symbols"
            )
