"""The controller's answers, as a station reads them."""

from collections.abc import Sequence
from typing import Annotated

from msgspec import Raw
from pydantic import TypeAdapter

from shared.messages import Assignment
from shared.spellings import EmptyIfNull

_read_rows = TypeAdapter[tuple[Assignment, ...]](
    Annotated[tuple[Assignment, ...], EmptyIfNull]
).validate_json


class RowReader:
    """A settled policy repeats itself, and models take long to make, so the last are used again."""

    def __init__(self) -> None:
        self._text = Raw()
        self._rows: tuple[Assignment, ...] = ()
        self._fields: list[dict[str, object]] = []
        self._as_read: list[dict[str, object]] = []

    def read(self, text: Raw) -> Sequence[Assignment]:
        # An adapter is free to change the rows that it was given.
        if text != self._text or self._fields != self._as_read:
            self._text, self._rows = text, _read_rows(bytes(text))
            self._fields = [row.__dict__ for row in self._rows]
            self._as_read = [fields.copy() for fields in self._fields]
        return self._rows


class Others:
    """Holds what the other stations send in the slot being played, for an emulator to hear.

    While that slot is repeated, the others are taken to repeat theirs.
    """

    def __init__(self) -> None:
        self.text, self._reader = Raw(), RowReader()

    def __call__(self) -> Sequence[Assignment]:
        return self._reader.read(self.text)
