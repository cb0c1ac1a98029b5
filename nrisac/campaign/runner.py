"""Runs a scenario's missing chunks and commits them to the ledger as they arrive."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from nrisac.campaign import folder
from nrisac.campaign.ledger import Ledger
from nrisac.campaign.progress import PointProgress
from nrisac.campaign.results import Results, summarise
from nrisac.campaign.workers import Pool, Task, Workers, open_workers, share
from nrisac.scenario.schema import Scenario
from nrisac.setup.sweep import set_up_points
from nrisac.simulation.batching import chunk_size, sharing_key

# Called with the trials that are finished or no longer needed, and the most that there can be.
OnProgress = Callable[[int, int], None]
Group = list[PointProgress]

# Sharing a propagation pays off within a few points; more would only make tasks long.
_MOST_POINTS_PER_TASK = 16


def plan_points(scenario: Scenario) -> list[PointProgress]:
    """Every sweep point, checked and set up, with nothing run yet."""
    return [
        PointProgress(point, setup, point.digest, chunk_size(setup))
        for point, setup in set_up_points(scenario)
    ]


@contextmanager
def running(
    scenario: Scenario,
    out: Path | None = None,
    workers: int | None = None,
    cluster: Any = None,
    on_progress: OnProgress | None = None,
) -> Iterator[Results]:
    """Run to the end, then yield the results while the folder is still locked."""
    points = plan_points(scenario)
    pool = open_workers(workers, cluster)
    with folder.claim(out) as ledger:
        folder.check_compatible(ledger, [progress.point for progress in points], out)
        digests = points[0].setup.resolver.inputs.digests
        folder.check_inputs(ledger, digests, out)
        for progress in points:
            progress.catch_up(ledger)
        folder.register(ledger, scenario, points, digests, out)
        complete(points, ledger, pool, on_progress)
        yield summarise(scenario, points, ledger.read_meta())


def complete(
    points: Sequence[PointProgress],
    ledger: Ledger,
    pool: Pool,
    on_progress: OnProgress | None = None,
) -> None:
    """Run the chunks that the points still need. Workers start only if there are any."""
    if groups := _groups([progress for progress in points if not progress.done]):
        most_tasks = sum(max(each.rule.num_chunks for each in group) for group in groups)
        with pool(most_tasks) as opened:
            _drive(groups, opened, ledger, _Meter(points, on_progress))


def simulate(scenario: Scenario, workers: int | None = None, cluster: Any = None) -> Results:
    with running(scenario, None, workers, cluster) as results:
        return results


def _groups(points: Sequence[PointProgress]) -> list[Group]:
    by_key: dict[str, Group] = {}
    for progress in points:
        by_key.setdefault(sharing_key(progress.point.physics), []).append(progress)
    return [
        group[start : start + _MOST_POINTS_PER_TASK]
        for group in by_key.values()
        for start in range(0, len(group), _MOST_POINTS_PER_TASK)
    ]


class _Meter:
    def __init__(self, points: Sequence[PointProgress], on_progress: OnProgress | None) -> None:
        self._on_progress = on_progress
        self._total = sum(progress.rule.stop.max_trials for progress in points)
        self._counted: dict[int, int] = {}
        self._finished = 0
        self.update(points)

    def update(self, points: Sequence[PointProgress]) -> None:
        for progress in points:
            now = progress.rule.stop.max_trials if progress.done else progress.tally.trials
            self._finished += now - self._counted.get(progress.point.index, 0)
            self._counted[progress.point.index] = now
        if self._on_progress:
            self._on_progress(self._finished, self._total)


def _next_task(groups: list[Group], ledger: Ledger) -> tuple[Task, Group, Group] | None:
    """The first group's earliest wanted chunk: the task, the points that want it, the group."""
    for group in list(groups):
        wanted = {
            progress: (chunk, progress.rule.trials_in(chunk))
            for progress in group
            if (chunk := progress.next_chunk(ledger)) is not None
        }
        if wanted:
            earliest = min(wanted.values())
            members = [progress for progress, want in wanted.items() if want == earliest]
            for progress in members:
                progress.mark_requested()
            inputs = members[0].setup.resolver.inputs
            physics = tuple(progress.point.physics for progress in members)
            return Task(physics, *earliest, inputs_token=share(inputs)), members, group
        if all(progress.done for progress in group):
            groups.remove(group)
    return None


def _drive(groups: list[Group], workers: Workers, ledger: Ledger, meter: _Meter) -> None:
    def catch_up(group: Group) -> None:
        for progress in group:
            progress.catch_up(ledger)
        meter.update(group)

    in_flight: dict[Future[list[str] | None], tuple[Task, Group, Group]] = {}
    while groups:
        while len(in_flight) < workers.capacity() and (work := _next_task(groups, ledger)):
            in_flight[workers.submit(work[0])] = work
        if not in_flight:
            # Points with the same physics can find all their chunks already stored by a twin.
            for group in groups:
                catch_up(group)
            continue
        # The timeout lets a growing cluster get more work.
        for future in wait(in_flight, timeout=2, return_when=FIRST_COMPLETED).done:
            task, members, group = in_flight.pop(future)
            if (texts := future.result()) is None:
                # Plug-ins and files can be large, so only a worker that lacks them is sent them.
                task = replace(task, inputs=members[0].setup.resolver.inputs.packed)
                in_flight[workers.submit(task)] = task, members, group
                continue
            tallies = zip(members, texts, strict=True)
            ledger.add(
                (progress.digest, task.chunk, task.trials, text) for progress, text in tallies
            )
            catch_up(group)
