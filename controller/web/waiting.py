"""Requests that wait until their slot may be decided."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Hashable
from typing import NamedTuple, TypeVar

from controller.ledger.slots.results import AnyFeedback
from controller.web.service import Service, stopping
from shared.bodies import Answer, ReceiptBody
from shared.errors import ApiError
from shared.limits import MAX_WAITING
from shared.messages import AssignRequest

T = TypeVar("T")


class Caller(NamedTuple):
    connection: Hashable
    hang_up: Callable[[], Awaitable[object]]  # returns when the caller has gone
    wants_others: bool


class WaitingRoom:
    def __init__(self, service: Service) -> None:
        self._service, self._ledger = service, service.ledger
        self._waiting = Counter[str]()

    def _check_room(self, kind: str) -> None:
        if self._waiting[kind] >= MAX_WAITING:
            raise ApiError(
                429, "too_many_waiting", f"{MAX_WAITING} requests are waiting already; retry later"
            )

    async def _wait_for(
        self, attempt: Callable[[], T | None], kind: str, station: str | None, caller: Caller
    ) -> T:
        """Try again whenever the slots have moved on, until the attempt gives an answer."""
        service, listening = self._service, self._service.ledger.listening
        seen: object = None

        def step() -> T | None:
            nonlocal seen
            answer, seen = attempt(), service.progress()
            return answer

        if (answer := await service.run(step, may_wait=True)) is not None:
            return answer
        if kind == "assign":
            self._check_room(kind)
        gone = asyncio.ensure_future(caller.hang_up())
        gone.add_done_callback(lambda _: None if gone.cancelled() else service.wake())
        self._waiting[kind] += 1
        listening[station] += 1
        try:
            while answer is None:
                if service.is_stopping:
                    raise stopping()
                if seen == service.progress() and not gone.done():
                    await service.woken.wait()
                if gone.done():
                    raise ApiError(422, "invalid_request", "the caller hung up")
                answer = await service.run(step, may_wait=True)
            return answer
        finally:
            self._waiting[kind] -= 1
            listening[station] -= 1
            gone.cancel()

    def _asker(
        self, station: str | None, slot: int, or_present: bool, with_others: bool = False
    ) -> Callable[[], Answer | None]:
        ledger = self._ledger

        def ask() -> Answer | None:
            nonlocal slot
            # Kept between tries: else it would chase the next slot while others decide each one.
            slot = ledger.resync.present(station, slot) if or_present else slot
            record = ledger.assign(slot)
            return record.answer_to_send(station, with_others) if record else None

        return ask

    async def assign(self, request: AssignRequest, caller: Caller) -> Answer:
        station, ask = request.station, None

        def attempt() -> Answer | None:
            nonlocal ask
            if ask is None:
                self._ledger.hear_from(station)
                slot = request.slot or request.from_slot or self._ledger.place_of(station)
                ask = self._asker(station, slot, bool(request.from_slot), caller.wants_others)
            return ask()

        return await self._wait_for(attempt, "assign", station, caller)

    async def feedback(self, feedback: AnyFeedback, caller: Caller) -> ReceiptBody:
        ledger, station, receipt = self._ledger, feedback.station, None
        slot = feedback.from_slot or (feedback.slot + 1 if feedback.next else None)
        if slot:
            self._check_room("next")  # Now, so that a refused request has changed nothing.
        or_present = bool(feedback.from_slot)
        ask = self._asker(station, slot, or_present, caller.wants_others) if slot else None

        def attempt() -> ReceiptBody | None:
            nonlocal receipt
            if receipt is None:
                receipt = ledger.report(feedback, caller.connection)
                if slot and (station is None or station in ledger.state.health):
                    ledger.hear_from(station)
            if ask is None:
                return receipt
            answer = ask()
            return {**receipt, "next": answer} if answer else None

        return await self._wait_for(attempt, "next", station, caller)
