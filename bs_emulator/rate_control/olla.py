"""olla: outer-loop link adaptation, as 5G stacks do it (Sampath, Kumar and Holtzman, VTC 1997).

The MCS is the highest that the latest report plus an offset allows. A NACK lowers the offset by a
step Δ, and an ACK raises it by Δ · BLER ÷ (1 − BLER), so it settles at the target BLER.
"""

from bisect import bisect_right
from collections.abc import Sequence
from statistics import NormalDist

from pydantic import Field

from shared.network import Message
from shared.rates import PLAUSIBLE_SNR_DB, thresholds_db

_USUAL_BLER_TARGET = 0.1


class Olla:
    class Parameters(Message):
        nack_step_db: float = Field(default=0.5, gt=0, le=30)

    def __init__(
        self, rates: Sequence[float], bler_target: float | None, parameters: Parameters
    ) -> None:
        target = bler_target or _USUAL_BLER_TARGET
        self._nack_step_db = parameters.nack_step_db
        self._ack_step_db = parameters.nack_step_db * target / (1 - target)
        # The error curve is taken to be 1 dB wide.
        self._needed_db = [db - NormalDist().inv_cdf(target) for db in thresholds_db(rates)]
        self._order = sorted(range(len(rates)), key=rates.__getitem__)
        self._ladder_db = sorted(self._needed_db)
        self._report_db, self._offset_db = self._ladder_db[len(rates) // 2], 0.0
        self._is_reported = False
        self._first_slot = 0  # on this beam

    def report(self, slot: int, snr_db: float) -> None:
        if slot < self._first_slot:
            return
        if not self._is_reported:  # It replaces our own guess, but not the controller's rate.
            is_snr = not self._first_slot and PLAUSIBLE_SNR_DB[0] <= snr_db <= PLAUSIBLE_SNR_DB[1]
            self._offset_db = 0 if is_snr else self._offset_db + self._report_db - snr_db
        self._report_db, self._is_reported = snr_db, True

    def select(self, slot: int) -> int:
        steps = bisect_right(self._ladder_db, self._report_db + self._offset_db)
        return self._order[max(0, steps - 1)]

    def update(self, slot: int, mcs: int, ack: bool) -> None:
        """The offset does not wind up beyond the table's ends, where it would change nothing."""
        if slot < self._first_slot:
            return
        if ack and mcs != self._order[-1]:
            self._offset_db += self._ack_step_db
        elif not ack and mcs != self._order[0]:
            self._offset_db -= self._nack_step_db

    def restart(self, slot: int, mcs: int) -> None:
        self._report_db = self._needed_db[mcs] + self._ack_step_db - self._offset_db
        self._first_slot = slot
