"""The controller's answers, as a station reads them."""

from collections.abc import Sequence

from msgspec import Raw
from pydantic import TypeAdapter

from shared.bodies import Answer
from shared.messages import Assignment

_read_rows = TypeAdapter(tuple[Assignment, ...]).validate_json


class RowReader:
    """A settled policy repeats itself, and models take long to make, so the last are used again."""

    def __init__(self) -> None:
        self._text = Raw()
        self._rows: tuple[Assignment, ...] = ()
        self._fields: list[dict[str, object]] = []
        self._as_read: list[dict[str, object]] = []

    def read(self, answer: Answer) -> Sequence[Assignment]:
        # An adapter is free to change the rows that it was given.
        if answer.assignments != self._text or self._fields != self._as_read:
            self._text, self._rows = answer.assignments, _read_rows(bytes(answer.assignments))
            self._fields = [row.__dict__ for row in self._rows]
            self._as_read = [fields.copy() for fields in self._fields]
        return self._rows
