"""The paper's case, simulated on the gate's cells alone. Tests hold it to the general path."""

from collections.abc import Sequence

import numpy as np

from nrisac.arrays import Array, complex_noise, squared
from nrisac.sensing.detections import Detections
from nrisac.sensing.maps.paper import delay_profiles, paper_map
from nrisac.sensing.maps.peaks import PowerMap
from nrisac.setup.point import Setup
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.simulation.radar import scores
from nrisac.simulation.radar.pictures import snapshot
from nrisac.simulation.radar.propagation import Propagation
from nrisac.simulation.radar.scene import Scene
from nrisac.simulation.streams import Streams
from nrisac.simulation.tally import Tally
from nrisac.simulation.transmitter import Transmitter


def needs_only_the_gate(setup: Setup) -> bool:
    """Whether the result depends on the received signal only through the paper's gated map."""
    sensing, impairments = setup.sensing, setup.scenario.impairments
    return bool(
        sensing
        and sensing.as_in_paper
        and not sensing.has_own_bounds
        and sensing.signal.flat_pilot is not None
        and len(sensing.targets) == 1
        and not (sensing.detector or setup.users or sensing.knows_downlink)
        and not (sensing.dwell.migration or sensing.radar.clutter_map)
        and not (
            impairments.receiver_distorts
            or impairments.has_transmit_noise
            or setup.self_interference_snr
        )
    )


def gate_echo(
    setup: Setup, sensing: SensingSetup, scene: Scene, transmitter: Transmitter, streams: Streams
) -> Array:
    """The noiseless delay profiles in the gate, [B, chirp symbols, D], at unit reference gain."""
    propagation = Propagation(
        setup, streams, sensing.band.symbols, sensing.subcarriers, np.complex128
    )
    conjugate, total = sensing.signal.elements[0].conj(), np.zeros(1, np.complex64)
    for gains, echo in propagation.parts(
        scene.targets + scene.background, transmitter.radiated("joint")
    ):
        total = total + delay_profiles(echo * conjugate, sensing.dwell).astype(
            np.complex64
        ) * gains.astype(np.complex64)
    return total


def gate_tallies(
    points: Sequence[Setup], sensing: SensingSetup, transmitter: Transmitter, streams: Streams
) -> list[Tally]:
    """The paper's estimator at every SNR, from one echo map and one noise map.

    The gate's delay cells are orthonormal combinations of the samples, so drawing white noise on
    them is exact, and the map is linear, so each SNR is a rescaling.
    """
    scene = Scene(points[0], sensing, streams, sensing.band.symbols)
    profiles = gate_echo(points[0], sensing, scene, transmitter, streams)
    echo = paper_map(profiles, sensing.dwell)
    noise = paper_map(complex_noise(streams("station/noise"), profiles.shape), sensing.dwell)
    echo_power, noise_power = squared(echo), squared(noise)
    cross = 2 * (echo.real * noise.real + echo.imag * noise.imag)
    power = np.empty_like(cross)
    truth = scene.truth
    tallies = []
    for point in points:
        amplitude = np.float32(np.sqrt(point.echo_snr))
        np.multiply(echo_power, amplitude, out=power)
        power += cross
        power *= amplitude
        power += noise_power
        top = PowerMap(power[:, None], sensing.dwell.paper_cells).highest()
        report = scores.Report(estimated=Detections.at(top.places[:, None]))
        arrays = snapshot(power[0], sensing.dwell.paper_cells, truth) if streams.chunk == 0 else {}
        tallies.append(scores.score(truth, {"joint": report}, sensing) + Tally(arrays=arrays))
    return tallies
