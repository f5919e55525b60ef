"""An adapter for a stack that shares one beam in time, and gives counts every 10 ms."""

import random
import time
from collections.abc import Iterator, Sequence

from satcts import Assignment, Report, UeChange


class MyStack:
    def __init__(self) -> None:
        self.began = time.monotonic()

    def attached(self) -> dict[str, bool]:
        """Replace this: who has traffic. Here the phone idles for 4 s in 6, and a tablet comes."""
        age_s = time.monotonic() - self.began
        return {"laptop": True, "phone": age_s % 6 < 2} | ({"tablet": True} if age_s > 1 else {})

    def counters(self, row: Assignment) -> tuple[int, int]:
        """Replace this: the UE's ACKs and NACKs since its MCS was set to row.rate_index."""
        best_mcs = {"laptop": 22, "phone": 14, "tablet": 8}[row.ue]
        acks = sum(random.gauss(best_mcs + 2, 1) > row.rate_index for _ in range(20))
        return acks, 20 - acks

    def transmit(self, slot: int, assignments: Sequence[Assignment]) -> Iterator[Report | UeChange]:
        time.sleep(0.01)  # Replace this: set each row's MCS, and let the stack run.
        for row in assignments:
            acks, nacks = self.counters(row)
            yield Report(row.ue, acks=acks, nacks=nacks)
        for ue, busy in self.attached().items():
            yield UeChange(id=ue, join=True, active=busy)
