"""A log for faults that can recur on every slot."""

import logging
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager

log = logging.getLogger("satcts")

_SPELL_S = 60.0


@contextmanager
def muted_log() -> Iterator[None]:
    was_disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was_disabled


class SparingLog:
    """Writes a few lines of each kind a minute. The next one says how many were left out."""

    def __init__(self, most: int = 1, clock: Callable[[], float] = time.monotonic) -> None:
        self._most, self._clock = most, clock
        self._spells: dict[Hashable, tuple[float, int]] = {}

    def write(self, level: int, kind: Hashable, message: str) -> None:
        now = self._clock()
        began, lines = self._spells.get(kind, (now, 0))
        if now - began >= _SPELL_S:
            if lines > self._most:
                message += f" ({lines - self._most:,} more like this were not logged)"
            began, lines = now, 0
        self._spells[kind] = began, lines + 1
        if lines < self._most:
            log.log(level, "%s", message)

    def warning(self, kind: Hashable, message: str) -> None:
        self.write(logging.WARNING, kind, message)

    def info(self, kind: Hashable, message: str) -> None:
        self.write(logging.INFO, kind, message)
