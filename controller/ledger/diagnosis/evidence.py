"""What the diagnoses of all UEs' links draw on."""

import math
from collections.abc import Collection
from functools import cached_property

import numpy as np

from controller.ledger.diagnosis.signs import Rivals
from controller.ledger.state import ControllerState
from controller.ledger.statistics.history import EARNED, SENT
from controller.ledger.statistics.recent import FEWEST_SLOTS_TO_JUDGE, Recent
from controller.records import RESULT, Array
from shared.rates import thresholds_db


class Evidence:
    """Each part is worked out when it is first needed."""

    def __init__(self, state: ControllerState, recent: Recent, usable: Collection[str]) -> None:
        self.state, self.layout, self.tables = state, state.layout, recent.tables
        self.history, self.totals, self._usable = state.history, state.totals(), usable
        self.rates = np.array(self.layout.rates)
        self.was_sent = (self.tables.transmissions > 0) & (self.tables.beams >= 0)
        self.is_shared = self.was_sent.sum(axis=1) > 1  # by slot

    @cached_property
    def on_air(self) -> Array:
        """Returns each beam's share of each recent slot, [slot, beam]."""
        on_air = np.zeros((len(self.was_sent), self.layout.first_beam[-1]), np.float32)
        slots, _ = cells = np.nonzero(self.was_sent)
        shares = self.tables.time_shares[cells].astype(np.float32)
        np.add.at(on_air, (slots, self.tables.beams[cells]), shares)
        return on_air

    @cached_property
    def rivals(self) -> tuple[Rivals, Rivals]:
        """One goes slot by slot, and the other by the history's points, for slower changes."""
        trace = self.history.recent
        sent = trace.sums[SENT, : trace.points, : len(self.layout.ues)]
        return Rivals(self.was_sent), Rivals(2 * sent > sent.max(axis=0, initial=0))

    @cached_property
    def _kept_results(self) -> tuple[Array, list[Array]]:
        records = (r for r in self.state.records.values() if r.slot >= self.history.first_slot)
        rows = np.frombuffer(b"".join([b for r in records for b in r.results.values()]), RESULT)
        ends = np.bincount(rows["ue"], minlength=len(self.layout.ues)).cumsum()
        return rows, np.split(rows["ue"].argsort(kind="stable"), ends)

    def results_of(self, ue: int) -> Array:
        """Returns RESULT [row] of all the run's slots that the ledger still has, oldest first."""
        rows, by_ue = self._kept_results
        return rows.take(by_ue[ue])

    @cached_property
    def up(self) -> Array:
        """Returns bool [beam]."""
        is_up = [name in self._usable for name in self.layout.stations]
        return np.repeat(is_up, self.layout.problem.beams)

    @cached_property
    def ladder(self) -> tuple[Array, Array]:
        order = np.argsort(self.rates)
        return np.array(thresholds_db(self.layout.problem.rates))[order], self.rates[order]

    def throughput(self, ue: int) -> float:
        """Returns what a transmission earns, over as long as it takes to have enough of them."""
        if (slots := self.was_sent[:, ue].sum()) >= FEWEST_SLOTS_TO_JUDGE:
            return float(self.tables.link[:, ue].sum() / slots)
        earned, sent = self.history.recent.sums[(EARNED, SENT), ::-1, ue].cumsum(axis=1)
        if (point := sent.searchsorted(FEWEST_SLOTS_TO_JUDGE)) == len(sent):
            return math.inf  # It has hardly been tried, so the link is not to blame.
        return float(earned[point] / sent[point])
