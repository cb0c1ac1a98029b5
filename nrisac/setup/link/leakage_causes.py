"""What in a scenario takes a link's subcarriers out of orthogonality with the other side's."""

from collections.abc import Iterator

import numpy as np

from nrisac.setup.link.users import UserSetup
from nrisac.setup.point import SENSING, Setup
from nrisac.waveform.ofdm import inside_cp


def leakage_causes(setup: Setup, link: str) -> list[str]:
    """All that is present, whatever its share. `link` is a user's name, or that of sensing."""
    if not (sensing := setup.sensing):
        return []
    victim = next((user for user in setup.users if user.name == link), None)
    impairments, users = setup.scenario.impairments, [victim] if victim else setup.users
    overlap = any(
        set(user.band.prbs) & set(sensing.band.prbs)
        and set(user.band.symbols) & set(sensing.band.symbols)
        for user in users
    )
    causes = ["resource elements that both sides use"] * overlap
    causes += ["the other users' beams"] * bool(victim and victim.port.shared)
    at_the_station = victim is None or victim.uplink
    if victim and not victim.uplink:
        causes += _of_channel(setup, victim)
    elif victim and victim.settings.cfo_hz and victim.settings.cfo_correction == "before_dft":
        causes.append("the correction of its frequency offset, which shifts the echoes")
    elif not victim:
        causes += [
            f"{each} at {u.name}" for u in users if u.uplink for each in _of_channel(setup, u)
        ]
    unknown_data = not (sensing.knows_downlink or all(user.uplink for user in users))
    if victim.uplink if victim else unknown_data:
        reflectors = sensing.targets + sensing.clutter
        causes += ["the echoes' Doppler shift"] * any(any(each.doppler) for each in reflectors)
        late = not all(inside_cp(setup.numerology, each.delay).all() for each in reflectors)
        late |= sensing.settings.environment == "uma"
        causes += ["echoes later than the cyclic prefix"] * late
    if setup.others and (victim or link != SENSING):
        causes.append("the other stations' sensing" if victim else "the data at the other stations")
    causes += ["the amplifier's distortion"] * bool(impairments.amplifier)
    causes += ["phase noise"] * setup.echoes_have_phase_noise
    causes += ["the receiver's saturation"] * (
        impairments.saturation_dbm is not None and at_the_station
    )
    causes += ["the converter's quantisation"] * bool(impairments.adc and at_the_station)
    return list(dict.fromkeys(causes))


def _of_channel(setup: Setup, user: UserSetup) -> Iterator[str]:
    settings, profile = user.settings, user.channel.trait("profile")
    if settings.cfo_hz:
        yield f"a frequency offset of {settings.cfo_hz:g} Hz"
    if user.link.max_doppler_hz and not user.channel.trait("at_rest"):
        yield f"Doppler shifts of up to {user.link.max_doppler_hz:.0f} Hz"
    if not profile:
        yield "the channel's own paths"
    delays_s = profile(settings.channel, 1).delays if profile else np.zeros(1)
    delays = (delays_s + settings.timing_offset_s) * setup.numerology.sample_rate_hz
    if not inside_cp(setup.numerology, delays).all():
        yield "paths that arrive outside the cyclic prefix"
    if settings.phase_noise_linewidth_hz or settings.phase_noise:
        yield "phase noise"
