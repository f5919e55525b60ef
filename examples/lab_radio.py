"""An adapter that can also watch another controller. A toy lab stands where your stack would."""

from collections.abc import Iterator, Sequence

import numpy as np

from satcts import Assignment, Measurement, Report

BEAMS, RATES = 16, (1, 2, 4, 6)
DIRECTIONS = {"phone-a": 4.2, "phone-b": 11.0}


class LabRadio:
    def __init__(self, seed: str = "0") -> None:
        self.rng = np.random.default_rng(int(seed))

    def snr_db(self, ue: str, beam: int) -> float:
        return max(-5, 17 - 2 * (beam - DIRECTIONS[ue]) ** 2) + self.rng.normal(0, 2)

    def send(self, ue: str, beam: int, rate_index: int) -> Report:
        acked = self.snr_db(ue, beam) > 10 * np.log10(2 ** RATES[rate_index] - 1)
        return Report(ue, "ack" if acked else "nack", beam=beam, rate_index=rate_index)

    def sweep(self, slot: int) -> Iterator[Measurement]:
        for ue in DIRECTIONS if slot % 40 == 1 else ():
            for beam in range(BEAMS):
                yield Measurement(ue=ue, beam=beam, snr_db=self.snr_db(ue, beam), kind="strongest")

    def transmit(self, slot: int, assignments: Sequence[Assignment]) -> list[Report | Measurement]:
        """satcts is in control: steer the array, send, and say what came of it."""
        sent = [self.send(row.ue, row.beam, row.rate_index) for row in assignments]
        return [*sent, *self.sweep(slot)]

    def observe(self, slot: int) -> list[Report | Measurement]:
        """The lab's own controller is: say what it did. This one has fixed beams and one rate."""
        return [self.send("phone-a", 4, 1), self.send("phone-b", 12, 1), *self.sweep(slot)]
