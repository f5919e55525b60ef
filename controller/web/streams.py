"""Serves all the streams in turns: one pass and one commit for whatever is ready."""

import asyncio
from collections import Counter
from collections.abc import Callable
from functools import partial
from urllib.parse import unquote

from websockets.http11 import Request

from controller.web.guard import Guard
from controller.web.service import Service, stopping
from controller.web.stream import Arrival, Stream
from controller.web.websocket import WebSocket
from shared.errors import ApiError
from shared.limits import MAX_WAITING
from shared.sparing_log import log

Arrived = list[tuple[Stream, list[Arrival]]]
Speakers = list[Stream] | None  # those that have something to say


class Streams:
    def __init__(self, service: Service, guard: Guard) -> None:
        self._service, self._guard = service, guard
        self._streams: dict[Stream, None] = {}  # in order of arrival
        self._stirred: dict[Stream, None] = {}  # since the last turn
        self._is_due = False  # A turn is, or it is under way.
        self._waiting_turn: asyncio.Task[Speakers] | None = None
        self._loop: asyncio.AbstractEventLoop
        self.protocol = partial(WebSocket, self._admit)
        service.on_progress = self._ring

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

    def _refusal(self) -> ApiError | None:
        if len(self._streams) >= MAX_WAITING:
            return ApiError(429, "too_many_waiting", f"{MAX_WAITING} streams are open")
        return stopping() if self._service.is_stopping else None

    def _stir(self, stream: Stream) -> None:
        if stream not in self._streams:
            if not stream.socket.is_open:
                return
            if refusal := stream.failure or self._refusal():
                stream.end(refusal)
                return
            self._streams[stream], self._loop = None, asyncio.get_running_loop()
            self._service.ledger.listening[stream.station] += 1
        self._stirred[stream] = None
        self._ring()

    def _ring(self) -> None:
        if self._streams and not self._is_due:
            self._is_due = True
            self._loop.call_soon(self._begin_turn)

    def _turn(self, streams: list[Stream], arrived: Arrived) -> Speakers:
        for stream, messages in arrived:
            stream.take(messages)
        progress, speakers = self._service.progress(), []
        for stream in streams:
            if stream.pulled_at != progress and stream.pull():
                stream.pulled_at = progress = self._service.progress()
            if stream.must_speak:
                speakers.append(stream)
        return speakers or None

    def _begin_turn(self) -> None:
        if (service := self._service).is_stopping:
            return
        streams, stirred, self._stirred = list(self._streams), self._stirred, {}
        slow, arrived = False, []
        for stream in stirred:
            slow |= stream.has_joins
            arrived.append((stream, stream.collect()))
        turn = partial(self._turn, streams, arrived)
        if service.can_run_now and not slow:
            self._end_turn(streams, stirred, partial(service.run_now, turn, True))
        else:
            self._waiting_turn = asyncio.create_task(service.run(turn, slow, may_wait=True))
            self._waiting_turn.add_done_callback(partial(self._end_waiting_turn, streams, stirred))

    def _end_waiting_turn(
        self, streams: list[Stream], stirred: dict[Stream, None], task: asyncio.Task[Speakers]
    ) -> None:
        if not task.cancelled():
            self._end_turn(streams, stirred, task.result)

    def _end_turn(
        self, streams: list[Stream], stirred: dict[Stream, None], outcome: Callable[[], Speakers]
    ) -> None:
        try:
            speakers = outcome() or []
        except Exception as error:
            if not isinstance(error, ApiError):
                log.exception("a stream failed")
                error = ApiError(500, "internal_error", "the controller failed; see its log")
            for stream in streams:
                stream.end(error)
                self._drop(stream)
        else:
            for stream in speakers:
                stream.speak()
            for stream in stirred:
                stream.keep_waiting()
            for stream in (*stirred, *speakers):
                if stream.is_over and stream in self._streams:
                    self._drop(stream)
        finally:
            self._is_due = False
        if self._stirred or self._is_any_behind():
            self._ring()

    def _drop(self, stream: Stream) -> None:
        del self._streams[stream]
        self._stirred.pop(stream, None)
        self._service.ledger.listening -= Counter([stream.station])  # It keeps no zero.

    def _is_any_behind(self) -> bool:
        progress = self._service.progress()
        return any(stream.pulled_at != progress for stream in self._streams)

    def close(self) -> None:
        if self._waiting_turn:
            self._waiting_turn.cancel()
        for stream in self._streams:
            stream.end(stopping())
            stream.socket.transport.close()
