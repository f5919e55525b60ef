"""Protobuf by hand, so that the made-up cell shares no mistake with the adapter."""

import struct
from collections import deque
from dataclasses import dataclass, field
from typing import Any


def varint(value: int) -> bytes:
    return bytes([value & 127 | 128]) + varint(value >> 7) if value > 127 else bytes([value])


def packed(*fields: tuple[int, int | bytes]) -> bytes:
    """Zeros are left out."""
    return b"".join(
        varint(number << 3 | 2) + varint(len(value)) + value
        if isinstance(value, bytes)
        else (varint(number << 3) + varint(value)) * bool(value)
        for number, value in fields
    )


def unpacked(data: bytes) -> list[tuple[int, Any]]:
    stream, fields = deque(data), list[tuple[int, Any]]()

    def number() -> int:
        return (byte := stream.popleft()) & 127 | (number() << 7 if byte > 127 else 0)

    while stream:
        key, kind = divmod(number(), 8)
        if kind == 0:
            fields.append((key, number()))
        else:
            raw = bytes(stream.popleft() for _ in range(number() if kind == 2 else 4))
            fields.append((key, raw if kind == 2 else struct.unpack("<f", raw)[0]))
    return fields


@dataclass
class Order:
    """The last command that was read from one socket."""

    tti: int = -3
    values: dict[int, Any] = field(default_factory=dict)

    def read(self, data: bytes | None) -> None:
        if data is not None:
            fields = unpacked(data)
            entries = [dict(unpacked(value)) for key, value in fields if key == 3]
            self.tti, self.values = dict(fields).get(2, 0), {e[1]: e.get(2, 0) for e in entries}

    def at(self, tti: int) -> dict[int, Any]:
        return self.values if 0 <= tti - self.tti <= 2 else {}
