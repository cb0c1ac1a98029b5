"""What the radar knows to have been sent, beam by beam."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array
from nrisac.setup.point import Setup
from nrisac.setup.radar.radar import Radar, Sent
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.simulation.transmitter import Content, Stage, Transmitter
from nrisac.waveform.ofdm import Grid

CONTENT: dict[str, Content] = {"joint": "joint", "alone": "chirp"}
_SILENT = 1e-6


@dataclass(frozen=True, eq=False)
class Knowledge:
    setup: Setup
    sensing: SensingSetup
    transmitter: Transmitter

    @property
    def of_distortion(self) -> bool:
        """Whether it knows what the amplifiers put out. It never knows the transmitter's noise.

        Behind several beams, each port's distortion goes its own way, which no beam describes.
        """
        beams = self.setup.beams
        described = not beams or (len(beams.merging) == 1 and not beams.precoded)
        return self.transmitter.distorts and (described or self.sensing.radar.view.two_way)

    def sent(self, radar: Radar, arm: str) -> Sent:
        sensing, transmitter = self.sensing, self.transmitter
        if radar.view.two_way:
            return self._by_port(radar, arm)
        if not sensing.knows_downlink:
            return Sent(radar.by_beam(transmitter.pilot))
        grid = self._by_beam(CONTENT[arm], self.of_distortion)
        beams = len(radar.looks) if arm == "alone" else None
        downlink = Grid(
            grid.values[:, :beams] / np.float32(np.sqrt(radar.energy)), grid.subcarriers
        )
        if radar is sensing.radar and sensing.dedicated and not self.of_distortion:
            return Sent(radar.by_beam(transmitter.pilot), downlink)
        elements = radar.elements(downlink)[:, : len(radar.looks)]
        if self.of_distortion and not radar.dwell.follows_doppler:
            # The classic receiver divides, so it must leave out what holds nothing but distortion.
            elements = elements * (
                np.abs(radar.elements(self._by_beam(CONTENT[arm], False))) > _SILENT
            )
        return Sent(elements if radar.observed is None else elements * radar.observed, downlink)

    def _by_port(self, radar: Radar, arm: str) -> Sent:
        sensing = self.sensing

        def ports(content: Content, stage: Stage) -> Grid:
            grid = self.transmitter.ports(content, stage)
            return Grid(grid.values / np.float32(np.sqrt(radar.energy)), grid.subcarriers)

        if not sensing.knows_downlink:
            return Sent(radar.elements(ports("chirp", "linear")))
        downlink = ports(CONTENT[arm], "amplified")
        own = radar is sensing.radar and sensing.dedicated
        elements = radar.elements(ports("chirp", "amplified") if own else downlink)
        return Sent(elements if radar.observed is None else elements * radar.observed, downlink)

    def _by_beam(self, content: Content, amplified: bool) -> Grid:
        """[B or 1, beams, L, W]. Streams in one direction count as one beam."""
        transmitter, beams = self.transmitter, self.setup.beams
        if not beams:
            return transmitter.radiated(content, "amplified" if amplified else "linear")
        grid = (
            transmitter.ports(content, "amplified") if amplified else transmitter.streams(content)
        )
        weights: Array = (
            beams.weights[:1].conj() @ beams.radiating.T if amplified else beams.merging
        )
        return grid.mixed(weights)
