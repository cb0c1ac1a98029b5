"""A second receiver locks on the direct path, and is left with the errors of that."""

from dataclasses import replace

import numpy as np

from nrisac.arrays import Array, complex_noise
from nrisac.scenario.space_keys import Bistatic
from nrisac.scenario.values import ends
from nrisac.scene.geometry import unit
from nrisac.scene.paths import Path
from nrisac.scene.view import one_place
from nrisac.sensing.synchronisation import direct_path
from nrisac.simulation.radar.knowledge import Knowledge
from nrisac.simulation.radar.propagation import Offsets, Propagation


def synchronised(
    other: Bistatic, knowledge: Knowledge, propagation: Propagation, paths: list[Path]
) -> tuple[Offsets, Array]:
    """What is left of its offsets, and their least variances [B, 2] in cells and spacings.

    It listens on a beam toward the sender, and knows only how large its offsets can be. Under phase
    noise it also takes each symbol's phase from the direct path.
    """
    setup, sensing, streams = knowledge.setup, knowledge.sensing, propagation.streams
    numerology, site, radar = setup.numerology, sensing.site, sensing.radar
    spans = np.array([ends(other.timing_offset_s), ends(other.cfo_hz)])
    spans *= [[numerology.sample_rate_hz], [1 / numerology.spacing_hz]]
    offsets = Offsets(*streams("offsets").uniform(spans[:, :1], spans[:, 1:], (2, streams.trials)))
    panel, toward = site.receiver, unit(site.sender_m - site.receiver_m)
    beam = np.array([panel.beam(toward, each) for each in range(panel.polarisations)])
    unlocked = replace(propagation, subcarriers=radar.subcarriers, gate=None, offsets=offsets)
    beamed = [replace(path, coupling=beam @ path.coupling) for path in paths]
    echoes = np.asarray(unlocked.echoes(beamed, knowledge.transmitter.radiated("joint")))
    heard = (
        echoes[:, :, np.searchsorted(propagation.symbols, radar.band.symbols)]
        * setup.scene_snr**0.5
    )
    heard += complex_noise(streams("receiver/noise"), heard.shape)

    late, off = np.abs(spans).max(axis=1) / [radar.samples_per_cell, 1] + [1, 0]
    longest = late + site.urban * numerology.shortest_cp / radar.samples_per_cell
    view = one_place(panel)
    sent = knowledge.sent(radar, "alone" if sensing.dedicated else "joint")
    listener = radar.listening(view).with_dwells(min_delay=-late, migration=0)
    narrow, wide = (
        listener.with_dwells(max_delay=longest + delay, max_doppler=off + doppler).model(sent)
        for delay, doppler in ((0, 0), (radar.dwell.max_delay, radar.dwell.max_doppler))
    )
    drifts = setup.echoes_have_phase_noise
    found = direct_path(heard, narrow, wide, drifts)
    delay, doppler = found.found.places[:, 0, :2].T
    phases = offsets.phases
    if drifts:
        latest = np.searchsorted(radar.band.symbols, np.arange(numerology.num_symbols), "right") - 1
        phases = found.phases[:, np.maximum(latest, 0)]
    left = Offsets(
        offsets.timing - delay * radar.samples_per_cell, offsets.frequency - doppler, phases
    )
    return left, np.diagonal(found.found.covariance[:, 0], axis1=1, axis2=2)[:, :2]
