"""WS /stream: slots are pushed as soon as they may be decided, and feedback flows back."""

import asyncio
from contextlib import suppress
from typing import Any

from fastapi import FastAPI, WebSocket, WebSocketDisconnect
from pydantic import TypeAdapter, ValidationError
from pydantic_core import to_json

from controller.web.service import Json, Service
from controller.web.wire import invalid
from shared.errors import ApiError
from shared.limits import MAX_WAITING
from shared.messages import Feedback

_BATCH = TypeAdapter(list[Feedback])
_TRY_AGAIN_LATER, _POLICY_VIOLATION = 1013, 1008


class _Stream:
    def __init__(self, service: Service, socket: WebSocket) -> None:
        self._service, self._ledger, self._socket = service, service.ledger, socket
        self._station = socket.query_params.get("station")
        self._batched = socket.query_params.get("batch") in ("true", "1")
        self._next_slot = 0

    async def send(self, messages: list[Json]) -> None:
        frames: list[Any] = [messages] if self._batched else messages
        for frame in frames:
            await self._socket.send_text(to_json(frame).decode())

    def _new_slots(self) -> list[Json] | None:
        ledger = self._ledger
        if not self._next_slot or self._station not in ledger.state.health:
            ledger.hear_from(self._station)
        if self._next_slot <= ledger.state.slot and self._next_slot not in ledger.state.records:
            self._next_slot = ledger.place_of(self._station)
        answers: list[Json] = []
        most = 2 * ledger.layout.network.slots_in_flight
        while len(answers) < most and (record := ledger.assign(self._next_slot)):
            answers.append(record.answer(self._station))
            self._next_slot += 1
        return answers or None

    async def push_slots(self) -> None:
        while True:
            await self.send(await self._service.wait_for(self._new_slots, "stream"))
            await asyncio.sleep(0)

    def _take(self, batch: list[Feedback]) -> list[Json]:
        replies: list[Json] = []
        for feedback in batch:
            feedback.station = feedback.station or self._station
            try:
                replies.append(self._ledger.report(feedback))
            except ApiError as error:
                replies.append(error.body())
        return replies

    async def take_feedback(self) -> None:
        while (message := await self._socket.receive())["type"] == "websocket.receive":
            frame = message.get("bytes") or (message.get("text") or "").encode()
            try:
                if frame.lstrip().startswith(b"["):
                    batch = _BATCH.validate_json(frame)
                else:
                    batch = [Feedback.model_validate_json(frame)]
            except ValidationError as error:
                await self.send([invalid(error).body()])
            else:
                await self.send(await self._service.run(lambda: self._take(batch)))  # noqa: B023

    async def serve(self) -> None:
        tasks = [asyncio.create_task(work) for work in (self.push_slots(), self.take_feedback())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        done.pop().result()


def add_stream_route(app: FastAPI, service: Service) -> None:
    streams: set[_Stream] = set()

    @app.websocket("/stream")
    async def stream(socket: WebSocket) -> None:
        await socket.accept()
        streams.add(connection := _Stream(service, socket))
        # Starlette raises RuntimeError for a send that races with the peer's close.
        with suppress(WebSocketDisconnect, RuntimeError):
            try:
                if len(streams) > MAX_WAITING:
                    raise ApiError(429, "too_many_waiting", f"{MAX_WAITING} streams are open")
                await connection.serve()
            except ApiError as error:
                await connection.send([error.body() | {"status": error.status}])
                await socket.close(_TRY_AGAIN_LATER if error.status >= 429 else _POLICY_VIOLATION)
            finally:
                streams.discard(connection)
