"""How the receiver knows the delays of static echoes beyond the CP: by a survey, or by learning.

Their gains need no map, as they are fitted in every dwell. Delays are [B or 1, J], in samples.
"""

from dataclasses import replace

import numpy as np

from nrisac.arrays import Array, complex_noise
from nrisac.scene.paths import Path
from nrisac.scene.view import one_place
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.fit.pursuit import INTERIM_STEPS, escape, pursue_strong
from nrisac.setup.radar.sensing import MOST_MAPPED_CLUTTER, SensingSetup, farthest_learned
from nrisac.simulation.radar.knowledge import CONTENT, Knowledge
from nrisac.simulation.radar.propagation import Propagation
from nrisac.waveform.ofdm import inside_cp

_MOST_SURVEYED, _FITTED_WITH_CARE = 64, 4
# A map holds no echo that stands under this SNR in one dwell's map.
_LEAST_SNR = 100.0


def surveyed_map(sensing: SensingSetup, propagation: Propagation, late: list[Path]) -> Array:
    """The station has surveyed its clutter points, and the `late` paths of an urban background."""
    delays = np.array([sensing.radar.clutter_map]) * sensing.radar.samples_per_cell
    if sensing.site.urban and late and sensing.maps_clutter:
        trials = propagation.streams.trials
        powers = np.array([np.broadcast_to(path.power, trials) for path in late])
        strongest = np.argsort(-powers, axis=0)[:_MOST_SURVEYED]
        all_late = np.array([np.broadcast_to(path.delay, trials) for path in late])
        delays = np.take_along_axis(all_late, strongest, 0).T
    return delays + propagation.offsets.timing[:, None] if delays.size else delays


def learned_map(knowledge: Knowledge, propagation: Propagation, background: list[Path]) -> Array:
    """The radar's own fit to the mean of earlier dwells, at one port of each polarisation.

    Those dwells have the static background, each echo at the range that it had then, and noise.
    """
    setup, sensing, streams = knowledge.setup, knowledge.sensing, propagation.streams
    learning, radar, numerology = sensing.settings.clutter_learning, sensing.radar, setup.numerology
    rng, panel = streams("clutter/earlier"), radar.view.panel
    drift = learning.drift_m / numerology.metres_per_sample
    earlier = [
        replace(
            path,
            delay=path.delay + drift * rng.standard_normal(streams.trials),
            coupling=path.coupling[:, :, :: panel.num_places],
        )
        for path in background
        if not path.doppler.any()
    ]
    arm = "alone" if sensing.dedicated else "joint"
    sent = knowledge.transmitter.radiated(CONTENT[arm], "amplified")
    ungated = replace(propagation, subcarriers=radar.subcarriers, gate=None)
    if not np.ndim(echoes := ungated.echoes(earlier, sent, steady=True)):
        return np.empty((1, 0))
    heard = np.asarray(echoes)[:, :, np.searchsorted(propagation.symbols, radar.band.symbols)]
    heard = heard * (setup.scene_snr * learning.dwells) ** 0.5 + complex_noise(rng, heard.shape)

    view = one_place(panel)
    farthest = farthest_learned(radar)
    listener = radar.listening(view).with_dwells(max_delay=farthest, max_doppler=0.0, migration=0)
    fits = Fits(heard, listener.model(knowledge.sent(radar, arm)))
    least = _LEAST_SNR * learning.dwells
    # A few echoes can be fitted exactly, so each is worth the moves that lead out of a trap.
    for count in range(1, _FITTED_WITH_CARE + 1):
        pursue_strong(fits, count, least)
        escape(fits, np.flatnonzero((fits.count == count) & (count > 1)))
    pursue_strong(fits, MOST_MAPPED_CLUTTER, least, INTERIM_STEPS)
    fits.refine(np.flatnonzero(~fits.settled))
    delays = fits.places[..., 0] * radar.samples_per_cell
    # An entry inside the CP removes nothing more, so it pads the shorter maps.
    delays = np.where(fits.used & ~inside_cp(numerology, np.maximum(delays, 0)), delays, 0)
    return np.asarray(-np.sort(-delays, axis=1)[:, : np.count_nonzero(delays, axis=1).max()])
