"""Joins a WebSocket's frames into messages, which the library's protocol leaves to its caller."""

from websockets.frames import DATA_OPCODES, Frame
from websockets.http11 import Request, Response
from websockets.protocol import Protocol


class MessageReader:
    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._fragments: list[bytes] = []

    def read(self, data: bytes) -> list[bytes | Request | Response]:
        """Returns the handshake, and then each message that is complete by now."""
        self._protocol.receive_data(data)
        messages: list[bytes | Request | Response] = []
        for event in self._protocol.events_received():
            if not isinstance(event, Frame):
                messages.append(event)
            elif event.opcode in DATA_OPCODES:
                self._fragments.append(bytes(event.data))
                if event.fin:
                    messages.append(b"".join(self._fragments))
                    self._fragments = []
        return messages
