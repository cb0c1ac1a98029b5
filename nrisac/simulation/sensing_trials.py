"""Sensing errors, in both arms."""

from collections.abc import Sequence

import numpy as np

from nrisac.arrays import Array, complex_noise, energy_per_trial, squared
from nrisac.sensing import estimators, maps
from nrisac.setup.point import SENSING, Setup
from nrisac.simulation import sensing_scores as scores
from nrisac.simulation.disturbance import Residual, disturbance_tally
from nrisac.simulation.scene import Scene
from nrisac.simulation.station import Station
from nrisac.simulation.streams import Streams
from nrisac.simulation.tally import ROUNDING_OVER_NOISE, Tally, link_tally
from nrisac.simulation.transmitter import Content, Transmitter
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

_CONTENT: dict[str, Content] = {"joint": "joint", "alone": "chirp"}


def sensing_tally(
    point: Setup, transmitter: Transmitter, station: Station, keep_map: bool
) -> Tally:
    """The general path: the band as received, through estimator and detector."""
    sensing = point.sensing
    assert sensing
    dwell, estimator, truth = sensing.dwell, sensing.settings.estimator, station.scene.truth
    elements = len(sensing.subcarriers) * (len(dwell.times) - dwell.remove_zero_doppler)

    def own_elements(grid: Grid) -> Array:
        """[B, L, M] at the first antenna."""
        values = sensing.band.select(grid.band(sensing.subcarriers))
        return values[:, 0] if values.ndim == 4 else values

    def matched_of(values: Array) -> Array:
        return dwell.without_clutter(values * transmitter.pilot.conj(), -2)

    noiseless = {arm: station.noiseless(point, _CONTENT[arm]) for arm in point.arms}
    undistorted = own_elements(station.undistorted(point) or noiseless[point.arms[-1]])
    matched, levels = {}, {}
    for arm, grid in noiseless.items():
        digitised = station.digitised(grid)
        matched[arm] = matched_of(own_elements(digitised))
        gain = transmitter.compression(_CONTENT[arm], sensing.subcarriers)
        gain = gain if isinstance(gain, float) else sensing.band.select(gain)[:, 0]
        rest = own_elements(station.with_converter_error(grid, digitised)) - gain * undistorted
        mean_gain = 1.0 if isinstance(gain, float) else squared(gain).mean(axis=(1, 2))
        levels[arm] = Residual(energy_per_trial(matched_of(rest)), mean_gain).over_noise(elements)
    own, leakage = np.zeros(1), None
    if point.paired:
        gap = energy_per_trial(matched["joint"] - matched["alone"])
        same = gap < ROUNDING_OVER_NOISE * elements
        matched["joint"][same] = matched["alone"][same]
        if wanted := station.wanted_echoes():
            own = point.echo_snr * energy_per_trial(own_elements(wanted))
            leaked = own_elements(noiseless["joint"]) - own_elements(noiseless["alone"])
            leakage = energy_per_trial(leaked), own
    tally = link_tally(SENSING, {}, [], leakage)
    tally += disturbance_tally(SENSING, levels, own / undistorted[0].size)
    if sensing.targets:
        found = {
            arm: estimators.estimate(values, dwell, estimator, len(sensing.targets))
            for arm, values in matched.items()
        }
        tally += scores.estimates_tally(truth, found, sensing)
    if sensing.detector:
        tally += scores.detections_tally(truth, matched, sensing.detector)
    if keep_map:
        power, raster = estimators.search_map(matched["joint"][:1], dwell, estimator)
        tally += Tally(arrays=scores.snapshot(power[0], raster, truth))
    return tally


def needs_only_the_gate(setup: Setup) -> bool:
    """Whether the result depends on the received signal only through the paper's gated map."""
    sensing, impairments = setup.sensing, setup.scenario.impairments
    return bool(
        sensing
        and sensing.settings.estimator == "peak"
        and sensing.dwell.chirp
        and len(sensing.targets) == 1
        and not (sensing.detector or sensing.dwell.beyond_span or setup.users)
        and not (impairments.adc or setup.self_interference_snr)
    )


def gate_echo(setup: Setup, transmitter: Transmitter, scene: Scene) -> Array:
    """The noiseless delay profiles in the gate, [B, chirp symbols, D], at unit reference gain."""
    sensing = setup.sensing
    assert sensing and sensing.dwell.chirp
    pilot = sensing.dwell.chirp.pilot

    def observe(windows: Array) -> Array:
        band = ofdm.from_windows(windows, sensing.subcarriers).values
        return maps.delay_profiles(band * pilot.conj(), sensing.dwell).astype(np.complex64)

    echoes = scene.echoes(scene.targets + scene.clutter, transmitter.grid("joint"), observe)
    return sensing.band.select(np.asarray(echoes))


def gate_tallies(
    points: Sequence[Setup], transmitter: Transmitter, streams: Streams
) -> list[Tally]:
    """The paper's estimator at every SNR, from one echo map and one noise map.

    The gate's delay cells are orthonormal combinations of the samples, so drawing white noise on
    them is exact, and the map is linear, so each SNR is a rescaling.
    """
    sensing = points[0].sensing
    assert sensing
    scene = Scene(points[0], streams)
    profiles = gate_echo(points[0], transmitter, scene)
    echo = maps.paper_map(profiles, sensing.dwell)
    noise = maps.paper_map(complex_noise(streams("station/noise"), profiles.shape), sensing.dwell)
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
        found = estimators.strongest_cell(power, sensing.dwell.paper_cells)
        arrays = (
            scores.snapshot(power[0], sensing.dwell.paper_cells, truth)
            if streams.chunk == 0
            else {}
        )
        tallies.append(
            scores.estimates_tally(truth, {"joint": found}, sensing) + Tally(arrays=arrays)
        )
    return tallies
