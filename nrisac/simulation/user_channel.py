"""One chunk's draw of a user's channel: fading, timing, frequency offset and phase noise."""

import numpy as np

from nrisac.channel.fading import draw_user_paths
from nrisac.channel.impairments import wiener_phase
from nrisac.channel.multipath import Multipath
from nrisac.setup.point import Setup, UserSetup
from nrisac.simulation.streams import Streams


def draw_channel(setup: Setup, user: UserSetup, streams: Streams, subcarriers: range) -> Multipath:
    numerology, settings = setup.numerology, user.settings
    paths = draw_user_paths(
        user.channel, user.link, streams.trials, streams(f"{user.stream}/fading")
    )
    # Two independent Wiener phases add to one, with the sum of their linewidths.
    linewidth_hz = (
        settings.phase_noise_linewidth_hz + setup.scenario.impairments.phase_noise_linewidth_hz
    )
    phase = None
    if linewidth_hz:
        shape = streams.trials, numerology.num_samples
        phase = wiener_phase(linewidth_hz, numerology, shape, streams(f"{user.stream}/oscillator"))
    # Uplink data may stand 100 dB above an echo, where single precision would pass for leakage.
    dtype = np.complex128 if user.uplink and setup.sensing else np.complex64
    return Multipath(
        numerology, paths, subcarriers, settings.cfo_hz / numerology.spacing_hz, phase, dtype
    )
