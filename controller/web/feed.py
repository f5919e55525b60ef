"""What one stream is sent, and what is made of its messages. It does no I/O."""

import math
import time
from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain, repeat

from controller.ledger.rules import Ledger
from controller.ledger.slots.results import AnyBits, AnyFeedback
from shared.bodies import AckBitsBody, Answer, PresentBody, ReceiptBody
from shared.errors import ApiError, ProblemBody
from shared.messages import AckBits, Heartbeat
from shared.ues import UeChanges, UeStates

Inbound = AnyFeedback | AnyBits | UeChanges
Reply = ReceiptBody | UeStates | PresentBody | ProblemBody

# Slots that are ready leave by then, however many more could be decided.
_BATCH_S = 0.01
# And a long pipeline's leave in halves, so that stations play one while the other is decided.
_BATCH_SLOTS = 16
_TRICKLE_S = 1.0
# A heartbeat's answer holds for this share of the time-out.
_VALID_SHARE = 0.5
# An error may list 100 ids, so a frame of many bad messages could draw a gigabyte of replies.
_MESSAGES_IN_FULL, _SHORT_DETAIL = 256, 200


@cache
def _batch_slots(in_flight: int) -> int:
    return max(min(2 * in_flight, _BATCH_SLOTS), in_flight // 2)


class Feed:
    def __init__(
        self,
        ledger: Ledger,
        station: str | None,
        from_slot: int | None = None,
        clock: Callable[[], float] = time.monotonic,
        others: bool = False,
    ) -> None:
        self._clock = clock  # The ledger's own stands still while a slow policy decides.
        self._ledger, self.station, self._next_slot = ledger, station, from_slot or 0
        self._identity, self._wants_others = object(), others
        self._greeted, self._unanswered, self._sent_at = False, 0, -math.inf

    @property
    def muted(self) -> bool:
        """A station that is down and says nothing would only wake to a backlog."""
        state = self._ledger.state
        if not self._unanswered or self._unanswered <= state.layout.in_flight:
            return False
        health = state.health.get(self.station or "")
        return bool(health and not health.up)

    def _place(self) -> int:
        ledger, slot = self._ledger, self._next_slot
        if not slot:
            return ledger.place_of(self.station)
        # A stream for all stations may be a watcher's, which wants every slot.
        if self.station is None and self._greeted and slot in ledger.state.records:
            return slot
        return ledger.resync.present(self.station, slot)

    def add_new_slots(self, answers: list[Answer]) -> bool:
        """Returns False if there may be more. Those that were added still count if it raises."""
        ledger, station, state = self._ledger, self.station, self._ledger.state
        if not self._greeted or station not in state.health:
            ledger.hear_from(station)
        waiting, in_flight = state.waiting, state.layout.in_flight
        most = _batch_slots(in_flight)
        if done := self._unanswered > in_flight and self.muted:
            # Not none at all: some clients speak only when they get a slot.
            most = 1 if ledger.clock() - self._sent_at >= _TRICKLE_S else 0
        leave_at, before = self._clock() + _BATCH_S, len(answers)
        for _ in range(most):
            record = waiting.get(slot := self._next_slot)
            if record is None or station not in record.owed:  # Else that is surely its place.
                if self._clock() > leave_at and len(answers) > before:
                    break
                if slot != state.slot + 1:
                    slot = self._next_slot = self._place()
                record = ledger.assign(slot)
            self._greeted = True
            if record is not None:
                answers.append(record.answer_to_send(station, self._wants_others))
                self._next_slot = slot + 1
            if record is None or (slot == state.slot and len(waiting) >= in_flight):
                done = True
                break
        self._unanswered += (added := len(answers) - before)
        if added and self._unanswered > in_flight:
            self._sent_at = ledger.clock()
        return done

    def take(self, messages: Sequence[Inbound] | Heartbeat) -> list[Reply]:
        """Returns a reply for each."""
        ledger, self._unanswered = self._ledger, 0
        if type(messages) is Heartbeat:
            ledger.hear_from(self.station)
            present = ledger.resync.present(self.station, messages.from_slot)
            valid_ms = _VALID_SHARE * ledger.layout.network.feedback_timeout_ms
            return [{"present_slot": present, "valid_ms": valid_ms}]
        longest = chain(repeat(None, _MESSAGES_IN_FULL), repeat(_SHORT_DETAIL))
        return list(map(self._reply_to, messages, longest))

    def _reply_to(self, message: Inbound, longest: int | None) -> Reply:
        try:
            if type(message) is AckBitsBody or type(message) is AckBits:
                self._hear(self.station, None)
                return self._ledger.report_bits(message, self.station)
            if type(message) is UeChanges:
                return self._ledger.change_ues(message.ues)
            message.station = message.station or self.station
            self._hear(message.station, message.instance)
            return self._ledger.report(message)
        except ApiError as error:
            return {**error.body(), "detail": error.detail[:longest]}

    def _hear(self, name: str | None, instance: str | None) -> None:
        if name in self._ledger.state.health:
            caller = instance or self._identity
            self._ledger.liveness.hear_caller(name, caller, lasting=True, repeats=False)
