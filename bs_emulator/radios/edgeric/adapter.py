"""Plays slots on the cell: each as one turn, or with a steered array as a turn for each UE."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

from bs_emulator.radios import RadioEvent, Report
from bs_emulator.radios.edgeric.cell import Aim, Cell
from bs_emulator.radios.edgeric.names import Names
from bs_emulator.radios.edgeric.pump import Pump
from bs_emulator.radios.edgeric.table import McsTable
from bs_emulator.rate_control.links import Links
from shared.errors import RadioError
from shared.messages import OUTCOMES, Assignment
from shared.sparing_log import SparingLog
from shared.ues import UeChange

# With no new slot for so long, counting stops, and without rate control so do the commands.
_PATIENCE_S = 1.0


class Adapter:
    def __init__(
        self,
        station: str,
        addresses: tuple[str, str, str],
        names: Names,
        table: McsTable,
        decision_s: float,
        steer: Callable[[int], object] | None,
        settle_s: float,
    ) -> None:
        self._station, self._metrics, self._names, self._table = station, addresses[0], names, table
        self._decision_s, self._steer, self._settle_s = decision_s, steer, settle_s
        self._cell, self._faults = Cell(names, table), SparingLog()
        self._slot, self._began, self._was_silent = 0, time.monotonic(), False
        self._told: dict[str, bool] = {}
        self._pump = Pump(self._cell, *addresses)

    def use_rate_control(self, links: Links) -> None:
        self._cell.links = links

    def transmit(self, slot: int, assignments: Sequence[Assignment]) -> list[RadioEvent]:
        cell = self._cell
        if self._steer is None and (row := next((r for r in assignments if r.beam), None)):
            raise RadioError(
                f"{row.ue} was given beam {row.beam}, and nothing steers the array; set the "
                'station\'s beams to 1 and sharing to "time", or give --radio-option steer=…'
            )
        with self._pump.lock:
            mcs = {row.ue: self._table.mcs_for(row) for row in assignments}
            attached = cell.attached(time.monotonic())
        # A station on a slot clock repeats its slot for as long as the controller is away.
        is_new, self._slot = slot != self._slot, slot
        rows = sorted((row for row in assignments if row.ue in attached), key=lambda row: row.beam)
        if is_new and not rows:
            self._stand_down(self._decision_s if assignments else 0)
        elif is_new:
            for turn in [[row] for row in rows] if self._steer else [rows]:
                self._play({row.ue: mcs[row.ue] for row in turn}, turn[0])
        self._pump.raise_any_failure()
        with self._pump.lock:
            return [*self._changes(assignments), *self._reports(assignments if is_new else ())]

    def _stand_down(self, for_s: float) -> None:
        with self._pump.lock:
            self._cell.order({})
            self._cell.aim, self._cell.orders_hold_until = None, 0
        time.sleep(for_s)

    def _play(self, mcs: dict[str, int], first: Assignment) -> None:
        cell, aim = self._cell, Aim(first.beam, first.ue if self._steer else None)
        with self._pump.lock:
            before = cell.aim
        if self._steer and not (before and before.beam == aim.beam):
            # The cell falls quiet first: a block whose ACK the move cut off would be sent again.
            if before:
                self._hold(mcs, served=(), for_s=0)
            with self._pump.lock:
                cell.aim = None
            if not self._point(self._steer, aim.beam):
                self._stand_down(self._decision_s)
                return
        with self._pump.lock:
            if not (cell.aim and cell.aim.ue == aim.ue):
                cell.aim = aim
        self._hold(mcs, mcs if self._steer else None, self._decision_s)

    def _hold(self, mcs: dict[str, int], served: Collection[str] | None, for_s: float) -> None:
        """Keeps these orders for so long, and until feedback on them has begun."""
        cell, began = self._cell, time.monotonic()
        with self._pump.lock:
            cell.order(mcs, served)
            cell.orders_hold_until, first_tti = began + _PATIENCE_S, cell.tti

        def is_over(now: float) -> bool:
            cell.orders_hold_until = now + _PATIENCE_S
            answered = cell.tti - first_tti >= cell.round_trip_ttis and not cell.awaits_result
            return (answered and now - began >= for_s) or cell.is_silent(now)

        self._pump.wait(is_over)

    def _point(self, steer: Callable[[int], object], beam: int) -> bool:
        try:
            steer(beam)
        except Exception as error:
            why = f"steer({beam}) raised {type(error).__name__}: {error}"
            self._faults.warning("steer", f"{why}; the stack adapts by itself until it works")
            return False
        time.sleep(self._settle_s)
        return True

    def _reports(self, assignments: Sequence[Assignment]) -> list[RadioEvent]:
        """Feedback that came after a UE's last slot had ended goes with its next."""
        cell, ues = self._cell, dict.fromkeys(row.ue for row in assignments)
        arms = defaultdict[tuple[str, int, int], list[int]](lambda: [0, 0, 0])
        for tally in list(cell.counts):
            if tally.ue in ues:
                arms[tally[:3]][OUTCOMES.index(tally.outcome)] = cell.counts.pop(tally)
            elif not self._told.get(tally.ue):  # That of a UE which has gone idle would be stale.
                del cell.counts[tally]
        cqis, cell.cqis = cell.cqis, {}
        return [
            *(
                Report(ue, None, None, beam, mcs, *counts)
                for (ue, beam, mcs), counts in arms.items()
            ),
            *(Report(ue, acks=0, nacks=0) for ue in ues if all(ue != arm[0] for arm in arms)),
            *cqis.values(),
        ]

    def _changes(self, assignments: Sequence[Assignment]) -> list[UeChange]:
        """A busy UE is named every time, which restores it if the controller has dropped it."""
        now, told = time.monotonic(), self._told
        self._note_silence(now)
        attached = self._told = self._cell.attached(now)
        changes = [
            UeChange(id=ue, join=True, active=busy, allowed={self._station: "all"})
            if ue not in told
            else UeChange(id=ue, join=True, active=busy)
            for ue, busy in attached.items()
            if busy or told.get(ue, True)
        ]
        absent = [row.ue for row in assignments if row.ue not in attached]
        # Those of an earlier run are still in the network. Others may be another station's.
        left = {*told, *filter(self._names.could_give, absent)} - attached.keys()
        if strangers := [ue for ue in absent if ue not in left]:
            cure = f"name it with --radio-option ue_ids=0x4601={strangers[0]}, or set ues = []"
            self._faults.warning("stranger", f"no RNTI stands for UE {strangers[0]!r}; {cure}")
        return changes + [UeChange(id=ue, active=False) for ue in sorted(left)]

    def _note_silence(self, now: float) -> None:
        silent = self._cell.is_silent(now) and now - self._began > _PATIENCE_S
        if silent:
            cure = "is the stack running, and may this user open its socket?"
            self._faults.warning("silent", f"no metrics come from {self._metrics}; {cure}")
        elif self._was_silent:
            self._faults.info("heard", f"metrics come from {self._metrics}")
        self._was_silent = silent

    def close(self) -> None:
        self._pump.close()
