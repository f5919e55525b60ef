"""WS /stream: slots are pushed as soon as they may be decided, and feedback flows back."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from fastapi import FastAPI, WebSocket, WebSocketDisconnect
from pydantic import ValidationError
from pydantic_core import to_json

from controller.slots.feed import Feed, Reply, Told
from controller.web.service import Service
from controller.web.waiting import WaitingRoom
from controller.web.wire import invalid, parse_frame
from shared.bodies import AnswerBody
from shared.errors import ApiError
from shared.limits import MAX_WAITING
from shared.messages import Pulse
from shared.spellings import whole_text
from shared.ues import UeChanges

_TRY_AGAIN_LATER, _POLICY_VIOLATION = 1013, 1008


def _has_joins(messages: Sequence[Told] | Pulse) -> bool:
    return isinstance(messages, list) and any(
        type(told) is UeChanges and told.has_joins for told in messages
    )


def _from_slot(socket: WebSocket) -> int | None:
    if (text := socket.query_params.get("from_slot")) is None:
        return None
    try:
        return Pulse.model_validate({"from_slot": whole_text(text)}).from_slot
    except ValidationError as error:
        raise invalid(error) from error


class _Stream:
    def __init__(self, service: Service, room: WaitingRoom, socket: WebSocket) -> None:
        self._service, self._room, self._socket = service, room, socket
        self._batched = socket.query_params.get("batch") in ("true", "1")

    async def send(self, messages: Sequence[AnswerBody | Reply]) -> None:
        frames: Sequence[object] = [messages] if self._batched else messages
        for frame in frames:
            await self._socket.send_text(to_json(frame).decode())

    async def _push_slots(self, feed: Feed) -> None:
        while True:
            await self.send(await self._room.wait_for(feed.new_slots, "stream", feed.station))
            await asyncio.sleep(0)

    async def _take_feedback(self, feed: Feed) -> None:
        while (message := await self._socket.receive())["type"] == "websocket.receive":
            try:
                messages = parse_frame(message.get("bytes") or (message.get("text") or "").encode())
            except ValidationError as error:
                await self.send([invalid(error).body()])
                continue
            was_muted = feed.muted
            replies = await self._service.run(partial(feed.take, messages), _has_joins(messages))
            if was_muted:
                self._service.wake()
            await self.send(replies)

    async def serve(self) -> None:
        station = self._socket.query_params.get("station")
        feed = Feed(self._service.ledger, station, _from_slot(self._socket))
        tasks = [
            asyncio.create_task(work(feed)) for work in (self._push_slots, self._take_feedback)
        ]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        done.pop().result()


def add_stream_route(app: FastAPI, service: Service, room: WaitingRoom) -> None:
    streams: set[_Stream] = set()

    @app.websocket("/stream")
    async def stream(socket: WebSocket) -> None:
        await socket.accept()
        streams.add(connection := _Stream(service, room, socket))
        # Starlette raises RuntimeError for a send that races with the peer's close.
        with suppress(WebSocketDisconnect, RuntimeError):
            try:
                if len(streams) > MAX_WAITING:
                    raise ApiError(429, "too_many_waiting", f"{MAX_WAITING} streams are open")
                await connection.serve()
            except ApiError as error:
                await connection.send([{**error.body(), "status": error.status}])
                await socket.close(_TRY_AGAIN_LATER if error.status >= 429 else _POLICY_VIOLATION)
            finally:
                streams.discard(connection)
