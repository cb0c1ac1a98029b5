"""Where the station's hardware is, or would be, what limits its receiver."""

from collections.abc import Iterator

from nrisac.arrays import from_db, to_db
from nrisac.setup.levels import receiver_energy
from nrisac.setup.point import Setup

# That of TR 38.765's station.
_USUAL_SATURATION_DBM = -28.0
# Nearer than this to saturation, a strong leak's distortion can top the noise.
_NEAR_DB = 15.0


def hardware_cautions(setup: Setup) -> Iterator[str]:
    scenario, impairments = setup.scenario, setup.scenario.impairments
    if not scenario.link_budget:
        return
    sent, saturation_dbm = sum(setup.port_energies), impairments.saturation_dbm
    clutter = setup.sensing.clutter + setup.sensing.targets if setup.sensing else ()
    energies = {
        "the leak": 0.0,
        "the echoes": setup.echo_snr * sent * sum(each.power for each in clutter),
        "the uplink": sum(
            u.snr * 12 * len(u.band.prbs) for u in setup.users if u.uplink and not u.beam
        ),
    }
    if impairments.isolation_db is not None:
        leak_dbm = scenario.link_budget.transmit_power_dbm - impairments.isolation_db
        energies["the leak"] = receiver_energy(scenario, leak_dbm)
    if (sensing := setup.sensing) and (other := sensing.settings.bistatic):
        gain = sensing.site.direct_gain * from_db(-other.direct_path_loss_db)
        energies["the direct path"] = setup.scene_snr * sent * gain / (sensing.reference_gain or 1)
    for source, energy in energies.items():
        level_dbm = float(to_db(energy / receiver_energy(scenario, 0)))
        reaches = f"the receiver gets {level_dbm:.0f} dBm from {source}"
        if saturation_dbm is None and level_dbm > _USUAL_SATURATION_DBM + 1e-6:
            yield (
                f"{reaches}, and a real one saturates near {_USUAL_SATURATION_DBM:g} dBm; set "
                "impairments.saturation_dbm to simulate that"
            )
        elif saturation_dbm is not None and level_dbm > saturation_dbm - _NEAR_DB:
            where = "at or above" if level_dbm >= saturation_dbm - 1e-6 else "near"
            yield f"{reaches}, {where} its saturation at {saturation_dbm:g} dBm"
