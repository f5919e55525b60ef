"""Serves all the streams in turns: one pass and one commit for whatever is ready."""

import asyncio
from functools import partial
from urllib.parse import unquote

from websockets.frames import CloseCode
from websockets.http11 import Request

from controller.web.guard import Guard
from controller.web.service import Service, stopping
from controller.web.stream import Arrival, Stream
from controller.web.websocket import WebSocket
from shared.errors import ApiError
from shared.limits import MAX_WAITING
from shared.sparing_log import log


class Streams:
    def __init__(self, service: Service, guard: Guard) -> None:
        self._service, self._guard = service, guard
        self._streams: dict[Stream, None] = {}  # in order of arrival
        self._stirred = False
        self._bell: asyncio.Future[None] | None = None
        self._serving: asyncio.Task[None] | None = None
        self.protocol = partial(WebSocket, self._admit)
        service.on_progress = self._on_progress

    def _admit(self, socket: WebSocket, request: Request) -> Stream:
        path, _, query = request.path.partition("?")
        headers = {
            name.lower().encode(): value.encode("latin-1", "replace")
            for name, value in request.headers.raw_items()
        }
        if refusal := self._guard.refusal(unquote(path), headers):
            raise refusal
        if unquote(path) != "/stream":
            raise ApiError(403, "forbidden", "the only WebSocket is /stream")
        return Stream(socket, query, self._service.ledger, self._stir)

    def _stir(self, stream: Stream) -> None:
        if stream not in self._streams:
            if not stream.socket.is_open:
                return
            if self._service.is_stopping:
                stream.failure = stopping()
            elif len(self._streams) >= MAX_WAITING:
                stream.failure = ApiError(
                    429, "too_many_waiting", f"{MAX_WAITING} streams are open"
                )
            if stream.failure:
                stream.speak()
                return
            self._streams[stream] = None
            self._service.listening[stream.station] += 1
        self._ring()

    def _on_progress(self) -> None:
        progress = self._service.progress()
        if any(stream.is_behind(progress) for stream in self._streams):
            self._ring()

    def _ring(self) -> None:
        self._stirred = True
        if self._serving is None:
            self._serving = asyncio.create_task(self._serve())
        elif self._bell and not self._bell.done():
            self._bell.set_result(None)

    def _turn(self, arrived: list[tuple[Stream, list[Arrival]]]) -> list[Stream] | None:
        """Returns those that have something to say."""
        progress = self._service.progress
        for stream, messages in arrived:
            if messages:
                stream.take(messages)
        for stream, _ in arrived:
            stream.pull(progress)
        return [stream for stream, _ in arrived if stream.must_speak] or None

    async def _take_turn(self) -> None:
        streams = list(self._streams)
        slow = any([stream.has_joins for stream in streams])  # noqa: C419
        turn = partial(self._turn, [(stream, stream.collect()) for stream in streams])
        try:
            speakers = await self._service.run(turn, slow, may_wait=True) or ()
        except Exception as error:
            if not isinstance(error, ApiError):
                log.exception("a stream failed")
                error = ApiError(500, "internal_error", "the controller failed; see its log")
            for stream in (speakers := streams):
                stream.forget_news()
                stream.failure = error
        for stream in streams:
            stream.speak() if stream in speakers else stream.keep_waiting()
            if stream.is_over:
                self._drop(stream)

    def _drop(self, stream: Stream) -> None:
        del self._streams[stream]
        self._service.listening[stream.station] -= 1

    async def _serve(self) -> None:
        loop = asyncio.get_running_loop()
        while not self._service.is_stopping:
            self._stirred = False
            await self._take_turn()
            self._on_progress()
            if self._stirred:
                await asyncio.sleep(0)
            else:
                self._bell = loop.create_future()
                await self._bell

    def close(self) -> None:
        if self._serving:
            self._serving.cancel()
        for stream in self._streams:
            stream.forget_news()
            stream.failure = stopping()
            stream.speak()
            stream.socket.close(CloseCode.SERVICE_RESTART, wait=False)
