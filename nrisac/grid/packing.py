"""Fits contiguous bands into the free runs of a carrier."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass
class Effort:
    """Steps left for the search; bin packing has no fast exact method."""

    steps: int = 100_000


def free_runs(area: range, taken: Iterable[range]) -> list[range]:
    runs, start = [], area.start
    for band in sorted(taken, key=lambda band: band.start):
        runs.append(range(start, min(band.start, area.stop)))
        start = max(start, band.stop)
    return [run for run in [*runs, range(start, area.stop)] if run]


def pack(widths: Sequence[int], runs: Sequence[range], effort: Effort) -> list[range] | None:
    """A band for each width, lowest first and in order where that fits; None if nothing does."""
    room = [len(run) for run in runs]
    if sum(widths) > sum(room):
        return None
    chosen = _first_fit(widths, room) or _search(widths, room, effort)
    if chosen is None:
        return None
    starts = [run.start for run in runs]
    bands = []
    for width, run in zip(widths, chosen, strict=True):
        bands.append(range(starts[run], starts[run] + width))
        starts[run] += width
    return bands


def _first_fit(widths: Sequence[int], room: list[int]) -> list[int] | None:
    room, chosen = list(room), []
    for width in widths:
        run = next((run for run, left in enumerate(room) if left >= width), None)
        if run is None:
            return None
        room[run] -= width
        chosen.append(run)
    return chosen


def _search(widths: Sequence[int], room: list[int], effort: Effort) -> list[int] | None:
    order = sorted(range(len(widths)), key=lambda item: -widths[item])
    chosen = [0] * len(widths)
    dead_ends: set[tuple[int, ...]] = set()

    def place(position: int) -> bool:
        if position == len(order):
            return True
        state = tuple(sorted(room))
        if state in dead_ends or effort.steps <= 0:
            return False
        effort.steps -= 1
        item = order[position]
        for run in range(len(room)):
            if room[run] >= widths[item]:
                room[run] -= widths[item]
                chosen[item] = run
                if place(position + 1):
                    return True
                room[run] += widths[item]
        dead_ends.add(state)
        return False

    return chosen if place(0) else None


def share(weights: Sequence[float], runs: Sequence[range]) -> list[range] | None:
    """A contiguous band for each weight, as near its share as the runs allow, one PRB at least."""
    total = sum(map(len, runs))
    if len(weights) > total:
        return None
    members: list[list[int]] = [[] for _ in runs]
    unclaimed = [float(len(run)) for run in runs]
    for item in sorted(range(len(weights)), key=lambda item: -weights[item]):
        open_runs = [run for run in range(len(runs)) if len(members[run]) < len(runs[run])]
        run = max(open_runs, key=lambda run: unclaimed[run])
        members[run].append(item)
        unclaimed[run] -= total * weights[item] / sum(weights)
    bands = [range(0)] * len(weights)
    for prbs, items in zip(runs, members, strict=True):
        widths = dict.fromkeys(sorted(items), 1)
        for _ in range(len(prbs) - len(items) if items else 0):
            # Sainte-Lague's rule: proportional, with no bias to large weights.
            widths[max(widths, key=lambda item: weights[item] / (widths[item] + 0.5))] += 1
        start = prbs.start
        for item, width in widths.items():
            bands[item] = range(start, start + width)
            start += width
    return bands
