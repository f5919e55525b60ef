"""A station's link over WS /stream."""

from collections import deque

from pydantic_core import from_json, to_json

from bs_emulator.station.link import Address, Backoff, Json, log
from shared.errors import ApiError, UnreachableError
from shared.messages import SlotAnswer
from shared.socket_client import SocketClient


class StreamLink:
    def __init__(self, address: Address) -> None:
        self._address, self._backoff = address, Backoff(address.station)
        self._socket: SocketClient | None = None
        # Kept until its receipt comes, and sent again after a reconnection.
        self._unconfirmed: deque[Json] = deque()
        self._unsent: list[Json] = []
        self._played_already: set[int] = set()

    def _connect(self) -> SocketClient:
        to = self._address
        socket = SocketClient(
            to.url, {"station": to.station, "batch": "true"}, to.token, to.ca_file
        )
        self._unsent = [*self._unconfirmed, *self._unsent]
        self._unconfirmed.clear()
        self._played_already = {feedback["slot"] for feedback in self._unsent}
        return socket

    def _talk(self, socket: SocketClient, timeout_s: float) -> list[SlotAnswer]:
        if self._unsent and socket.open:
            batch, self._unsent = self._unsent, []
            self._unconfirmed += batch
            socket.send(to_json(batch))
        answers = []
        for frame in socket.receive(timeout_s):
            for message in from_json(frame):
                if "assignments" in message:
                    if message["slot"] in self._played_already:
                        self._played_already.discard(message["slot"])
                    else:
                        answers.append(SlotAnswer.model_validate(message))
                elif "status" in message:
                    raise ApiError(**message)
                else:
                    self._settle(message)
            self._backoff.succeeded()
        return answers

    def _settle(self, reply: Json) -> None:
        if reply.get("code") == "invalid_request":  # It stands for a whole frame.
            raise ApiError(422, **reply)
        feedback = self._unconfirmed.popleft()
        if "code" in reply:
            self._played_already.discard(feedback["slot"])
            log.warning("%s: %s", self._address.station, reply["detail"])

    def exchange(self, feedback: list[Json], timeout_s: float) -> list[SlotAnswer]:
        self._unsent += feedback
        try:
            if self._socket is None:
                if not self._backoff.wait(timeout_s):
                    return []
                self._socket = self._connect()
            return self._talk(self._socket, timeout_s)
        except (ApiError, UnreachableError) as error:
            self.close()
            self._backoff.failed(error)
            return []

    def finish(self, feedback: list[Json]) -> None:
        self._unsent += feedback
        while self._unsent or self._unconfirmed:
            self.exchange([], 0.1)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None
