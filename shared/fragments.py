"""Joins a WebSocket's frames into messages, which the library's protocol leaves to its caller."""

from websockets.frames import DATA_OPCODES, CloseCode, Frame, Opcode
from websockets.http11 import Request, Response
from websockets.protocol import Protocol


class MessageReader:
    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._message, self._is_text = bytearray(), False

    def read(self, data: bytes) -> list[bytes | Request | Response]:
        """Returns the handshake, and then each message that is complete by now."""
        self._protocol.receive_data(data)
        messages: list[bytes | Request | Response] = []
        for event in self._protocol.events_received():
            if not isinstance(event, Frame):
                messages.append(event)
            elif event.opcode in DATA_OPCODES:
                if event.opcode is not Opcode.CONT:
                    self._is_text = event.opcode is Opcode.TEXT
                self._message += event.data
                if not event.fin:
                    continue
                message, self._message = bytes(self._message), bytearray()
                try:
                    if self._is_text:
                        message.decode()
                except UnicodeDecodeError:
                    self._protocol.fail(CloseCode.INVALID_DATA, "a text frame must be UTF-8")
                    break
                messages.append(message)
        return messages
