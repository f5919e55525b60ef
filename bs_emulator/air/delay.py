"""Makes feedback late."""

from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Delay(Generic[Item]):
    def __init__(self, slots: int) -> None:
        self._under_way = deque[list[Item]]([] for _ in range(slots))

    def __call__(self, items: list[Item]) -> list[Item]:
        """Takes one slot's, and returns those that arrive in that slot."""
        self._under_way.append(items)
        return self._under_way.popleft()
