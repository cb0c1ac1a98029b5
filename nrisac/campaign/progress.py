"""How far each sweep point has come, read from the ledger."""

from collections.abc import Iterator

from nrisac.campaign.ledger import Ledger
from nrisac.scenario.sweep import Point
from nrisac.setup.point import Setup
from nrisac.simulation.chunk import MODEL_VERSION
from nrisac.simulation.tally import Tally
from nrisac.statistics.stopping import StoppingRule
from nrisac.statistics.verdict import links_of


class PointProgress:
    """Chunks add strictly in order, so the tally is the same however they arrived."""

    def __init__(
        self,
        point: Point,
        setup: Setup,
        digest: str,
        chunk_size: int,
        model_version: int = MODEL_VERSION,
    ) -> None:
        self.point = point
        self.setup = setup
        self.digest = digest
        links = tuple(links_of(setup, model_version))
        self.rule = StoppingRule(
            point.scenario.stop, chunk_size, links, setup.paired, setup.num_snapshots
        )
        self.tally = Tally()
        self.done = False
        self._added = 0
        self._requested = 0

    def catch_up(self, ledger: Ledger) -> None:
        while not self.done and (tally := self._stored(ledger, self._added)):
            self.tally += tally
            self._added += 1
            self.done = self._added in self.rule.looks and self.rule.ends_run(self.tally)

    def next_chunk(self, ledger: Ledger) -> int | None:
        """The first chunk that is needed and not yet asked for; none beyond the coming look."""
        if self.done:
            return None
        look = next(look for look in self.rule.looks if look > self._added)
        self._requested = max(self._requested, self._added)
        while self._requested < look and self._stored(ledger, self._requested):
            self._requested += 1
        return self._requested if self._requested < look else None

    def chunks(self, ledger: Ledger) -> Iterator[Tally]:
        """The tallies that add up to `tally`, in order."""
        return filter(None, (self._stored(ledger, chunk) for chunk in range(self._added)))

    def mark_requested(self) -> None:
        self._requested += 1

    def _stored(self, ledger: Ledger, chunk: int) -> Tally | None:
        return ledger.get(self.digest, chunk, self.rule.trials_in(chunk))
