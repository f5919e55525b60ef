"""An adapter for a stack that, like most, knows a slot's ACKs only a little later."""

from collections import deque
from collections.abc import Sequence

from satcts import Assignment, Report


class MyRadio:
    def __init__(self) -> None:
        self.in_the_air: deque[tuple[int, str, bool]] = deque()

    def send(self, row: Assignment) -> bool:
        """Replace this: steer the array to row.beam, and send to row.ue at row.rate_index."""
        return abs(row.beam - 5) <= 2 and row.rate_index < 2

    def transmit(self, slot: int, assignments: Sequence[Assignment]) -> list[Report]:
        self.in_the_air += [(slot, row.ue, self.send(row)) for row in assignments]
        reports = []
        while self.in_the_air and self.in_the_air[0][0] <= slot - 2:
            sent_in, ue, acked = self.in_the_air.popleft()
            reports.append(Report(ue, "ack" if acked else "nack", slot=sent_in))
        return reports
