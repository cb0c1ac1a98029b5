"""The elements that the radar works on, and the receiver's view of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from nrisac.arrays import Array, squared
from nrisac.channel.echoing import Echoing
from nrisac.errors import refuse
from nrisac.grid.allocation import Band
from nrisac.grid.numerology import Numerology
from nrisac.scene.site import Site
from nrisac.scene.view import View
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.locating import Locator
from nrisac.sensing.model.echo_model import EchoModel, with_own_patterns
from nrisac.sensing.model.range_gating import GatedSource, RangeGate
from nrisac.sensing.model.sending_ports import SendingPorts
from nrisac.sensing.model.stream import Stream
from nrisac.sensing.observation import Observation, Units
from nrisac.sensing.theory.ambiguity import Ambiguity
from nrisac.waveform.ofdm import Grid
from nrisac.waveform.signal import SensingBand, typical_weights

# Of one port's map; of a dwell at all ports; and of one look's maps in all beams.
MOST_MAP_POINTS, _MOST_CUBE_VALUES, _MOST_BEAM_POINTS = 2 * 10**8, 2**25, 2**27
_SILENT = 1e-12


@dataclass(frozen=True, eq=False)
class Look:
    """What one transmit beam lights: some of the radar's `symbols`, searched by themselves.

    `cfar` is the test of a built-in detector, and `spectrum` as in `Ambiguity`.
    """

    symbols: slice
    dwell: Dwell
    cfar: Cfar | None
    spectrum: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Sent:
    """What the receiver knows of a chunk's transmission.

    elements: [B or 1, looks, L, M], what each look's beam has sent on the radar's elements. For a
        two-way view, this and `downlink` have the sending ports in place of the beams.
    downlink: [B or 1, beams, all symbols, W] on the same scale, if it takes all into account.
    clutter_map: [B or 1, J] in place of the radar's own.
    """

    elements: Array
    downlink: Grid | None = None
    clutter_map: Array | None = None


@dataclass(frozen=True, eq=False)
class Radar:
    """`band` numbers its symbols as `numerology` does, which may be a shortened one.

    whole: the dwell of all its symbols.
    energy: of a mean element, over that of a data element.
    observed: [L, M], if it has elements that the station did not send on.
    clutter_map: the delays, in cells, of the static echoes that lie beyond the CP.
    finer: its cells to one of the sensing band's, which the false-alarm rate refers to.
    gated: the delay cells that range gating keeps, if it is used.
    """

    numerology: Numerology
    band: Band
    resources: SensingBand
    site: Site
    view: View
    whole: Dwell
    looks: tuple[Look, ...]
    ambiguity: Ambiguity
    energy: float
    observed: Array | None = None
    clutter_map: tuple[float, ...] = ()
    finer: float = 1.0
    gated: range | None = None
    hears_direct_path: bool = False

    @property
    def dwell(self) -> Dwell:
        """That of the first look, which gives the resolution."""
        return self.looks[0].dwell

    @property
    def cfar(self) -> Cfar | None:
        return self.looks[0].cfar

    @property
    def ports(self) -> int:
        return self.view.panel.num_ports

    @property
    def num_cells(self) -> int:
        """Of range, Doppler and direction, in all looks."""
        return self.view.num_cells * sum(
            (look.cfar or look.dwell).cells.size for look in self.looks
        )

    @property
    def subcarriers(self) -> range:
        return self.numerology.subcarriers(self.band.prbs)

    @property
    def samples_per_cell(self) -> float:
        return self.dwell.samples_per_cell

    @property
    def units(self) -> Units:
        metres = self.numerology.metres_per_sample * self.samples_per_cell
        return Units(metres, self.numerology.mps_per_doppler)

    @property
    def range_resolution_m(self) -> float:
        """The main lobe's half-power width, over the 0.886 of it that an even spectrum has.

        Looks add in power, so it is that of the sharpest.
        """
        widths = []
        for look in self.looks:
            spectrum = look.spectrum or (1.0,)
            response = squared(fft.rfft(spectrum, 256 * len(spectrum)))
            widths.append(2 * float(np.argmax(response < response[0] / 2)) / 256 / 0.886)
        return self.units.metres * max(min(widths), 1)

    def integrated(self, echo_snr: float) -> float:
        """The SNR in the map of an echo that has `echo_snr` on an element of unit energy."""
        return (
            echo_snr * self.energy * self.dwell.num_subcarriers * len(self.dwell.times) * self.ports
        )

    def with_dwells(self, **changes: Any) -> "Radar":
        looks = tuple(replace(look, dwell=replace(look.dwell, **changes)) for look in self.looks)
        return replace(self, whole=replace(self.whole, **changes), looks=looks)

    def with_detection(self, **changes: Any) -> "Radar":
        """With other settings for its CFARs."""
        looks = (
            replace(
                look,
                cfar=replace(look.cfar, settings=look.cfar.settings.model_copy(update=changes)),
            )
            if look.cfar
            else look
            for look in self.looks
        )
        return replace(self, looks=tuple(looks))

    def listening(self, view: View) -> "Radar":
        """With another view, as a matched receiver that removes nothing."""
        bare = replace(self, view=view, clutter_map=(), gated=None, hears_direct_path=False)
        return bare.with_dwells(remove_zero_doppler=False, follows_doppler=True)

    def elements(self, grid: Grid) -> Array:
        """[..., L, M] out of a grid of all symbols."""
        return self.band.select(grid.band(self.subcarriers))

    def by_beam(self, pilot: Array) -> Array:
        """[B, looks, L, M] from the sensing band's elements [B, L, M]."""
        if len(self.looks) == 1:
            return pilot[:, None]
        beams = np.zeros((len(pilot), len(self.looks), *pilot.shape[1:]), pilot.dtype)
        for beam, look in enumerate(self.looks):
            beams[:, beam, look.symbols] = pilot[:, look.symbols]
        return beams

    def expecting(
        self, sent: Sent, dtype: Any = np.complex128, expected_level: float | None = None
    ) -> Observation:
        """An observation that lacks only its data."""
        reference, divisor = sent, None
        if not self.dwell.follows_doppler:
            elements, divisor = _divided_out(sent.elements)
            reference = Sent(elements)
        return Observation(
            self.numerology.frequency_hz,
            self.resources,
            self.units,
            self.model(reference, dtype),
            self.dwell,
            Locator(self.site, self.view, self.units.metres, expected_level),
            np.empty(0),
            sent.elements,
            divisor,
            tuple(look.cfar for look in self.looks if look.cfar),
            cancels_data=bool(reference.downlink),
        )

    def observe(self, received: Array, expecting: Observation) -> Observation:
        """Dwells [B, ports, L, M] as the receiver's parts get them. They may be gated already."""
        model, divisor = expecting.model, expecting.divisor
        if model.sources and received.shape[3] == self.dwell.num_subcarriers:
            received = model.sources[0].gate(received)
        if divisor is not None:
            received = received / np.where(divisor == 0, np.inf, divisor)
        return replace(expecting, data=model.without_clutter(received), shared={})

    def model(self, sent: Sent, dtype: Any = np.complex128) -> EchoModel:
        mapped = np.array([self.clutter_map]) if sent.clutter_map is None else sent.clutter_map
        known = self._known(sent, bool(mapped.size))
        if self.view.two_way:
            return self._virtual(sent, known, mapped, dtype)
        looks = [
            Stream.of(
                look.dwell,
                sent.elements[:, beam, look.symbols],
                symbols=look.symbols,
                observed=None if self.observed is None else self.observed[look.symbols],
            )
            for beam, look in enumerate(self.looks)
        ]
        streams = tuple(looks)
        if known or self.hears_direct_path or self.observed is not None:
            # An echo can then reach beyond its own look.
            count = known.values.shape[1] if known else len(looks)
            streams = tuple(self._stream(sent, known, beam) for beam in range(count))
            looks = [streams[0]] if len(looks) == 1 and self.dwell is self.whole else looks
        inside = len(streams if any(own.sent.any() for own in streams[len(looks) :]) else looks)
        if sent.downlink and inside > 1 and self.dwell.remove_zero_doppler:
            streams = with_own_patterns(streams[:inside]) + streams[inside:]
        model = EchoModel(streams, tuple(looks), self.view)
        if self.gated:
            gate = RangeGate(sent.elements.sum(axis=1), self.gated)
            sources = tuple(GatedSource(stream, gate) for stream in streams)
            model = EchoModel(
                tuple(map(gate.gated, streams)),
                tuple(map(gate.gated, looks)),
                self.view,
                sources=sources,
            )
        if mapped.size or self.hears_direct_path:
            model = model.with_clutter_at(mapped, self.hears_direct_path, dtype)
        return model

    def _stream(self, sent: Sent, known: Grid | None, beam: int) -> Stream:
        """On all symbols. A beam that is not searched may still send on the radar's elements."""
        if beam < sent.elements.shape[1] or not known:
            elements = sent.elements[:, beam]
        elif not (elements := self.elements(Grid(known.values[:, beam], known.subcarriers))).any():
            elements = np.zeros((1, 1, self.dwell.num_subcarriers), complex)
        return Stream.of(
            self.whole,
            elements,
            echoing=self._echoing(known, beam) if known else None,
            beyond_band=bool(sent.downlink),
            observed=self.observed,
        )

    def _virtual(self, sent: Sent, known: Grid | None, mapped: Array, dtype: Any) -> EchoModel:
        ports = tuple(self._stream(sent, known, port) for port in range(self.ports))
        if sent.downlink and known:
            # Data on the radar's elements has static echoes too.
            everything = replace(sent, elements=self.elements(known))
            removed = tuple(self._stream(everything, known, port) for port in range(self.ports))
        else:
            removed = ports
        removed = with_own_patterns(removed) if self.dwell.remove_zero_doppler else removed
        removal = EchoModel(removed, removed[:1], self.view)
        removal = removal.with_clutter_at(mapped, False, dtype) if mapped.size else removal
        sender = SendingPorts(ports, removed, self.view.panel.num_places)
        typical = typical_weights(sender.places)[None, None]
        looks = tuple(sender.mixed(index, typical) for index in range(len(self.looks)))
        return EchoModel(looks, looks, self.view, removal.clutter, sender=sender)

    def _known(self, sent: Sent, maps_clutter: bool) -> Grid | None:
        """What the receiver rebuilds echoes from, if some can be more than a cyclic shift."""
        numerology, dwell, elements = self.numerology, self.dwell, sent.elements
        late = (
            dwell.max_delay + dwell.window_advance
        ) * dwell.samples_per_cell > numerology.shortest_cp + 1e-6
        if (
            sent.downlink
            or not dwell.follows_doppler
            or not (late or maps_clutter or dwell.min_delay)
        ):
            return sent.downlink
        values = np.zeros(
            (*elements.shape[:2], numerology.num_symbols, elements.shape[3]), elements.dtype
        )
        if dwell.window_advance:
            elements = elements * dwell.ramp(np.array(-dwell.window_advance))
        values[:, :, list(self.band.symbols)] = elements
        return Grid(values, self.subcarriers)

    def _echoing(self, known: Grid, beam: int) -> Echoing:
        grid = Grid(known.values[:, beam], known.subcarriers)
        epoch = (self.whole.epoch or 0) * self.whole.fft_size
        return Echoing(
            grid,
            self.numerology,
            self.band.symbols,
            self.subcarriers,
            epoch,
            bool(self.whole.migration),
        )

    def check_size(self, forms_whole: bool) -> None:
        """With users or a converter, the dwell is formed whole before any range gating."""
        points = max(
            max(look.dwell.fine_cells.size, look.cfar.raster.size if look.cfar else 0)
            for look in self.looks
        )
        if points > MOST_MAP_POINTS or (
            self.view.has_angles and points * len(self.view.sines) > _MOST_BEAM_POINTS
        ):
            size, limit = (
                (points * len(self.view.sines), _MOST_BEAM_POINTS)
                if self.view.has_angles
                else (self.dwell.fine_cells.size, MOST_MAP_POINTS)
            )
            raise refuse(
                "sensing.max_speed_mps",
                f"the search needs a map of {size:.3g} points, over the limit of {limit:.3g}; "
                "lower max_speed_mps or max_range_m",
            )
        width = len(self.gated) if self.gated and not forms_whole else self.dwell.num_subcarriers
        if (
            self.ports > 1
            and (size := self.ports * len(self.band.symbols) * width) > _MOST_CUBE_VALUES
        ):
            message = (
                f"ports x symbols x subcarriers come to {size:.3g}, over the limit of "
                f"{_MOST_CUBE_VALUES:.3g}; use fewer of one"
            )
            raise refuse("sensing", message)


def _divided_out(beams: Array) -> tuple[Array, Array]:
    """What is left of each beam once their sum is divided out, and the divisor for unit noise."""
    sent = beams.sum(axis=1, keepdims=True)
    used = (power := squared(sent)) > _SILENT
    shares = beams / np.where(used, sent, np.inf) if beams.shape[1] > 1 else used + 0j
    if np.abs(power - 1).max() < 1e-5:
        return shares[:1] if beams.shape[1] == 1 else shares, sent
    noise = (used / np.maximum(power, _SILENT)).sum(axis=(2, 3)) / np.maximum(
        used.sum(axis=(2, 3)), 1
    )
    return shares / np.sqrt(used.mean() or 1), sent * used * np.sqrt(noise)[:, :, None, None]
