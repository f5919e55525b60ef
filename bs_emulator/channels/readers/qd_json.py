"""Q-D's qdOutput.json: a line for each direction and pair of arrays, with rays by step."""

from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files.sizes import MAX_TEXT_BYTES
from bs_emulator.channels.files.table import key_of
from bs_emulator.channels.files.text import TextFile
from shared.errors import InputError

NAME = "qdOutput.json"
_QUANTITIES = ("delay", "gain", "phase", "aodel", "aodaz")
# MATLAB writes a list of one as a plain number, and NaN as null.
_Rays = list[float | None] | float | None
_Steps = list[_Rays] | float | None


class JsonLinks:
    """Reads the links from node 0, between each node's first array."""

    def __init__(self, path: Path, listed_steps: int | None) -> None:
        self._file, self._listed_steps = TextFile(path), listed_steps
        self._line_of: dict[int, int] = {}
        self.has_more_arrays = False
        for number, fields in self._lines():
            tx, rx = (self._value(number, fields, key, int) for key in ("tx", "rx"))
            arrays = [
                self._value(number, fields, k, int) for k in ("paatx", "paarx") if k in fields
            ]
            self.has_more_arrays |= any(arrays)
            is_ours = tx == 0 and rx != 0 and not any(arrays)
            if is_ours and self._line_of.setdefault(rx, number) != number:
                raise self._fault(number, f"a second link from node 0 to node {rx}")
        self.nodes = sorted(self._line_of)

    def _fault(self, number: int, cause: object) -> InputError:
        return InputError(f"{self._file.path}, line {number}: {cause}")

    def _lines(self, only: Collection[int] = ()) -> Iterator[tuple[int, dict[str, msgspec.Raw]]]:
        with closing(self._file.lines(longest=MAX_TEXT_BYTES)) as lines:
            for number, line in enumerate(lines, 1):
                if (only and number not in only) or not line or line.isspace():
                    continue
                try:
                    fields = msgspec.json.decode(line, type=dict[str, msgspec.Raw])
                except (msgspec.DecodeError, RecursionError) as error:
                    cause = f"not Q-D's output, which has one JSON object a line ({error})"
                    raise self._fault(number, cause) from error
                yield number, {key_of(name): value for name, value in fields.items()}

    def _value(self, number: int, fields: dict[str, msgspec.Raw], key: str, kind: Any) -> Any:
        if key not in fields:
            raise self._fault(number, f"no {key.upper()}, which a link in Q-D's {NAME} has")
        try:
            return msgspec.json.decode(fields[key], type=kind)
        except msgspec.DecodeError as error:
            raise self._fault(number, f"{key.upper()}: {error}") from error

    def _by_step(self, number: int, value: Any) -> list[Array]:
        steps = value if isinstance(value, list) else [value]
        if len(steps) > 1 and not any(isinstance(rays, list) for rays in steps):
            if self._listed_steps not in (1, len(steps)):
                raise self._fault(
                    number,
                    "a flat list may be one step's rays or one ray's steps; write [step][ray], or "
                    "give numberOfTimeDivisions in the scenario's Input/paraCfgCurrent.txt",
                )
            steps = [steps] if self._listed_steps == 1 else steps
        return [np.array(rays, float, ndmin=1) for rays in steps or [[]]]

    def read(self, nodes: Collection[int]) -> Iterator[tuple[int, list[Array]]]:
        """Returns each node, and for each step its [quantity, ray]."""
        node_on = {self._line_of[node]: node for node in nodes}
        for number, fields in self._lines(node_on):
            quantities = [
                self._by_step(number, self._value(number, fields, key, _Steps))
                for key in _QUANTITIES
            ]
            if len({tuple(map(len, steps)) for steps in quantities}) > 1:
                raise self._fault(number, "its quantities differ in their numbers of steps or rays")
            steps = map(np.array, zip(*quantities, strict=True))
            yield node_on[number], [rays[:, ~np.isnan(rays[1])] for rays in steps]
