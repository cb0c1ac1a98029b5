"""What `nrisac check` prints: allocation, resolutions, ambiguities and cost, before any trial."""

import math
from collections.abc import Iterator, Sequence

import loky

from nrisac.arrays import to_db
from nrisac.campaign.progress import PointProgress
from nrisac.errors import printable
from nrisac.grid.allocation import name_prbs
from nrisac.grid.multiplexing import DWELLS, PRBS, SAME, SYMBOLS
from nrisac.grid.packing import free_runs
from nrisac.grid.timing import DOWNLINK, GUARD, UPLINK, directions
from nrisac.report.text import TextTable
from nrisac.search.requirements import Finding
from nrisac.setup.link.leakage_theory import predict_leakage_db
from nrisac.setup.link.users import UserSetup, most_rounds
from nrisac.setup.point import Setup
from nrisac.setup.radar.radar import Radar
from nrisac.setup.radar.resource_share import resource_shares
from nrisac.statistics.scene_bounds import root_bounds

# Of one core, for a bit of a codeword on the waterfall; see docs/performance.md.
_SIONNA_S_PER_BIT = 0.8e-6
_MINUTES_WORTH_SAVING = 2
_MOST_NAMES = 12
_WAYS = {
    SYMBOLS: "each on its own symbols",
    PRBS: "each on its own PRBs",
    DWELLS: "in dwells one after the other",
    SAME: "all on the same resources",
}


def allocation_table(setup: Setup) -> TextTable:
    rows = []
    if sensing := setup.sensing:
        signal = sensing.ambiguity.label
        level = f"{to_db(setup.echo_snr * sensing.boost):.1f}" if setup.echo_snr else "-"
        rows.append(
            ["sensing", name_prbs(sensing.band.prbs), str(len(sensing.band.symbols)), signal, level]
        )
        for number, band in enumerate(setup.allocation.others, 1):
            rows.append(
                [f"station {number}", name_prbs(band.prbs), str(len(band.symbols)), "sensing", ""]
            )
    for user in setup.users:
        signal = (
            f"{user.settings.direction}, MCS {user.settings.mcs}, {_options(user)}"
            f"{' or '.join(dict.fromkeys(str(own.format.tb_size) for own in user.groups))} bits, "
            f"{setup.peak_rate_bps(user) / 1e6:.3g} Mbit/s"
        )
        rows.append(
            [
                user.name,
                name_prbs(user.band.prbs),
                str(len(user.band.symbols)),
                signal,
                f"{to_db(user.snr):.1f}",
            ]
        )
    bands = [
        band.prbs
        for band in (setup.allocation.sensing, *setup.allocation.others, *setup.allocation.users)
        if band
    ]
    for run in free_runs(range(setup.numerology.num_prb), bands):
        guards = sum(prb in setup.allocation.guard_prbs for prb in run)
        rows.append(["(empty)", name_prbs(run), "", f"{guards} guard PRB" if guards else "", ""])
    if empty := setup.allocation.guard_symbols:
        rows.append(["(empty)", "all PRB", str(len(empty)), "guard symbols", ""])
    return TextTable("Allocation", ["link", "band", "symbols", "signal", "SNR dB"], rows)


def _options(resolved: UserSetup) -> str:
    user, wait = resolved.settings, resolved.round_trip_slots
    used = {
        user.waveform: user.waveform != "cp_ofdm",
        f"{user.num_layers} layers": user.num_layers > 1,
        f"HARQ {user.harq.max_transmissions} x {wait:.3g} slots": resolved.retransmits,
        "full equaliser": user.equaliser == "full",
        f"DMRS port {resolved.port.first}": resolved.port.shared,
        "PT-RS": bool(user.ptrs),
        f"load {user.load:g}": user.load < 1,
    }
    return "".join(f"{words}, " for words, shown in used.items() if shown)


def limits_table(setup: Setup) -> TextTable:
    numerology = setup.numerology
    prefixes = " or ".join(map(str, sorted(set(numerology.cp_lengths))))
    rows = [
        [
            "grid",
            f"N = {numerology.fft_size}, CP {prefixes} samples, "
            f"{numerology.sample_rate_hz / 1e6:.6g} Msample/s",
        ],
        ["trial", f"{numerology.num_symbols} symbols, {numerology.mean_duration_s * 1e3:.4g} ms"],
    ]
    if tdd := setup.scenario.carrier.tdd:
        letters = directions(setup.scenario.carrier)
        down, guard, up = (letters.count(letter) for letter in (DOWNLINK, GUARD, UPLINK))
        rows.append(
            ["TDD", f"{tdd.pattern}: {down} downlink, {guard} guard and {up} uplink symbols"]
        )
    if sensing := setup.sensing:
        first, second = (f"{100 * share:.3g} %" for share in resource_shares(setup))
        rows.append(["sensing's resources", f"{first}, or {second} without those that carry data"])
        dwell, metres, mps = sensing.dwell, sensing.metres_per_cell, numerology.mps_per_doppler
        rows += [
            ["range resolution", f"{sensing.range_resolution_m:.4g} m"],
            ["velocity resolution", f"{sensing.joint_radar.dwell.doppler_cell * mps:.4g} m/s"],
            [
                "searched",
                f"0 to {dwell.max_delay * metres:.4g} m, ±{dwell.max_doppler * mps:.4g} m/s",
            ],
            [
                "range inside the CP",
                f"{numerology.shortest_cp * numerology.metres_per_sample:.4g} m",
            ],
            ["unambiguous range", f"{sensing.unambiguous_range_m:.4g} m"],
            ["unambiguous speed", f"±{dwell.slow_time_span * mps:.4g} m/s by slow time"],
        ]
        if dwell.follows_doppler:
            limit = sensing.ambiguity.doppler_limit
            rows.append(
                [
                    "",
                    f"±{limit * mps:.4g} m/s (|nu| = {limit:.3g}) with the shift within a symbol, "
                    "at these ranges",
                ]
            )
        if sensing.has_own_bounds:
            rows += _geometry_rows(sensing.radar)
        elif sensing.targets:
            delay, doppler = root_bounds(setup, sensing)
            rows.append(["Cramer-Rao bound", f"{delay * metres:.3g} m, {doppler * mps:.3g} m/s"])
        rows += _network_rows(setup)
    for name, level in predict_leakage_db(setup).items():
        rows.append(
            [
                f"leakage into {name}",
                f"{level:.1f} dB from offsets, Doppler and late paths"
                if level > -200
                else "none from offsets, Doppler or late paths",
            ]
        )
    return TextTable("Resolutions and ambiguities", ["quantity", "value"], rows)


def _geometry_rows(radar: Radar) -> Iterator[list[str]]:
    site, panel = radar.site, radar.view.panel
    across, up = panel.counts
    yield [
        "receive ports",
        f"{up} x {across}, {('one polarisation', 'two polarisations')[panel.polarisations - 1]}",
    ]
    for name, measured, cell in zip(
        ("azimuth", "elevation"), radar.view.measures, panel.cells, strict=True
    ):
        if measured:
            yield [f"{name} resolution", f"{math.degrees(cell):.3g}° at the boresight"]
    if len(radar.looks) > 1:
        yield ["transmit beams", f"{len(radar.looks)}, each for {len(radar.dwell.times)} symbols"]
    if site.baseline_m:
        yield ["baseline", f"{site.baseline_m:.4g} m; a range is half the path beyond it"]
    if radar.cfar:
        alarms = radar.cfar.settings.false_alarm_rate * radar.num_cells
        yield ["false alarms", f"{alarms:.2g} a dwell from noise, in {radar.num_cells:,} cells"]


def _network_rows(setup: Setup) -> Iterator[list[str]]:
    if setup.others:
        share = f"{100 * resource_shares(setup, together=True)[0]:.3g} %"
        way = _WAYS[setup.allocation.multiplex.way]
        yield ["stations", f"{len(setup.stations)}, {way}; together they take {share}"]
        for number, own in enumerate(setup.scenario.all_stations[:_MOST_NAMES]):
            bearing = f", bearing {own.array.bearing_deg:g}°" if own.array else ""
            yield [
                f"station {number}",
                f"at ({', '.join(f'{x:.4g}' for x in own.position_m)}) m{bearing}",
            ]
    if setup.fusion and setup.others:
        yield ["fusion", f"an object needs {setup.fusion.votes} of the sites"]
    if track := setup.sensing and setup.sensing.settings.track:
        yield [
            "track",
            f"{track.dwells} dwells, {track.interval_s:g} s apart; tracker: {track.tracker}",
        ]


def files_table(setup: Setup) -> TextTable:
    """What was read from the files of the whole sweep."""
    rows = []
    for written, account in setup.resolver.inputs.accounts.items():
        own = list(account.taken)
        if account.left_out:
            own.append([", ".join(account.left_out[:_MOST_NAMES]), "", "", "left out"])
        rows += [["" if index else written, *row] for index, row in enumerate(own)]
    rows = [[printable(cell) for cell in row] for row in rows]
    return TextTable("Files", ["file", "variable", "shape", "first values", "read as"], rows)


def cost_table(points: Sequence[PointProgress]) -> TextTable:
    trials = chunks = blocks = bits = 0
    for progress in points:
        setup, most = progress.setup, progress.rule.stop.max_trials
        trials += most
        chunks += progress.rule.num_chunks
        for user in setup.users:
            decoded = most * len(setup.arms) * len(user.band.slots) * most_rounds(user.settings)
            blocks += decoded
            bits += decoded * user.format.tb_size
    rows = [["sweep points", f"{len(points):,}"], ["trials", f"{trials:,} in {chunks:,} chunks"]]
    if blocks:
        decoder = points[0].setup.scenario.decoder
        rows.append(["decoding", f"{blocks:,} blocks, {bits / 1e6:,.1f} Mbit, decoder: {decoder}"])
    return TextTable("Cost, at most", ["item", "amount"], rows)


def decoder_hint(points: Sequence[PointProgress], workers: int | None = None) -> str | None:
    """If the fast decoder would save minutes."""
    bits = sum(
        each.rule.stop.max_trials
        * len(each.setup.arms) * len(user.band.slots) * most_rounds(user.settings)
        * user.format.num_blocks * user.format.decoded_bits
        for each in points
        for user in each.setup.users
        if each.setup.scenario.decoder == "sionna"
    )  # fmt: skip
    minutes = bits * _SIONNA_S_PER_BIT / 60 / (workers or loky.cpu_count())
    if minutes < _MINUTES_WORTH_SAVING:
        return None
    return (
        f"Decoding may take up to about {float(f'{minutes:.2g}'):,.0f} minutes. `decoder: fast` "
        "would save most of that, and is within 0.05 dB of Sionna's decoder."
    )


def findings_table(findings: Sequence[Finding]) -> TextTable:
    rows = [
        [f.requirement, f"{'at least' if f.at_least else 'at most'} {f.limit:g}", f"{f.value:.4g}"]
        for f in findings
    ]
    return TextTable(
        "Confirmed on a fresh seed, at the hardest ranges and speeds",
        ["requirement", "asked", "worse end of the interval"],
        rows,
    )
