"""A WebSocket's messages, to and from bytes. It does no I/O.

The library's parser costs as much as a slot's bookkeeping, so plain text frames are cut out here.
It gets all the rest: the handshake, pings, closing, fragments, and whatever is wrong.
"""

import os
from collections.abc import Iterator
from functools import lru_cache

from websockets.frames import Frame, Opcode, apply_mask  # type: ignore[attr-defined]
from websockets.http11 import Request, Response
from websockets.protocol import CLIENT, CONNECTING, OPEN, Protocol

_WHOLE_TEXT, _MASKED = 0x81, 0x80
_LENGTH_BYTES = {126: 2, 127: 8}
_DATA = Opcode.TEXT, Opcode.BINARY, Opcode.CONT


@lru_cache(1024)
def _head(size: int, masked: bool) -> bytes:
    """Of a whole text frame, up to its mask."""
    if size < 126:
        return bytes((_WHOLE_TEXT, _MASKED * masked | size))
    code = 126 if size < 1 << 16 else 127
    return bytes((_WHOLE_TEXT, _MASKED * masked | code)) + size.to_bytes(_LENGTH_BYTES[code])


@lru_cache(1024)
def _sole_frame(length: int, masked: bool) -> tuple[bytes, int] | None:
    """The head of a text frame that is this long in all, and where its text starts."""
    for head_bytes in 2, 4:
        start = head_bytes + 4 * masked
        if length >= start and len(head := _head(length - start, masked)) == head_bytes:
            return head, start
    return None


class Frames:
    def __init__(self, protocol: Protocol, most_bytes: float) -> None:
        self._protocol, self._most_bytes = protocol, most_bytes
        self._masks = protocol.side is CLIENT
        self._unread = bytearray()
        self._fragments: list[bytes] = []

    def framed(self, text: bytes) -> bytes:
        head = _head(len(text), self._masks)
        if self._masks:
            return head + (mask := os.urandom(4)) + apply_mask(text, mask)
        return head + text

    def read(self, data: bytes) -> list[bytes | Request | Response]:
        """The handshake, and then each message that is complete by now."""
        unread, protocol = self._unread, self._protocol
        if not (unread or self._fragments) and protocol.state is OPEN:
            sole = _sole_frame(len(data), not self._masks)  # Nearly always, that is what came.
            if sole and data.startswith(sole[0]) and len(data) <= self._most_bytes:
                body = data[(start := sole[1]) :]
                return [body if self._masks else apply_mask(body, data[start - 4 : start])]
        unread += data
        messages: list[bytes | Request | Response] = []
        if (state := protocol.state) is CONNECTING and b"\r\n\r\n" in unread:
            messages += self._hand_over(unread.index(b"\r\n\r\n") + 4)
            state = protocol.state
        while len(unread) >= 2 and state is OPEN:
            size, masked, start = unread[1] & 127, unread[1] >= _MASKED, 2
            if size >= 126:
                start += _LENGTH_BYTES[size]
                size = int.from_bytes(unread[2:start])
            start += 4 * masked
            if len(unread) < start or (size <= self._most_bytes and len(unread) < start + size):
                break
            plain = unread[0] == _WHOLE_TEXT and masked != self._masks and not self._fragments
            if plain and size <= self._most_bytes:
                text = unread[start : start + size]
                mask = unread[start - 4 : start]
                messages.append(apply_mask(text, mask) if masked else bytes(text))
                del unread[: start + size]
            else:
                messages += self._hand_over(start + size)
                state = protocol.state
        if state is CONNECTING:  # The end of the head may be split between two reads.
            messages += self._hand_over(len(unread.rstrip(b"\r\n")))
        elif unread and state is not OPEN:
            messages += self._hand_over(len(unread))
        return messages

    def _hand_over(self, size: int) -> Iterator[bytes | Request | Response]:
        self._protocol.receive_data(bytes(self._unread[:size]))
        del self._unread[:size]
        for event in self._protocol.events_received():
            if not isinstance(event, Frame):
                yield event
            elif event.opcode in _DATA:
                self._fragments.append(bytes(event.data))
                if event.fin:
                    message, self._fragments = b"".join(self._fragments), []
                    yield message
