"""The UE ids that RNTIs go by."""

import re

from pydantic import TypeAdapter, ValidationError

from shared.errors import InputError
from shared.limits import MAX_ID_LENGTH
from shared.network import Id

_ENTRY = re.compile(r"\s*(0x[0-9a-f]{1,4}|[0-9]{1,5})\s*[=:]\s*(.*?)\s*", re.IGNORECASE)
_SUFFIX = re.compile("-[0-9a-f]{4}")


class Names:
    """An RNTI that `ue_ids` leaves out is named after its station, since RNTIs repeat."""

    def __init__(self, station: str, ue_ids: str) -> None:
        self._prefix = station[: MAX_ID_LENGTH - len("-4601")]
        self._given: dict[int, str] = {}
        for entry in filter(str.strip, ue_ids.split(",")):
            try:
                number, name = match.groups() if (match := _ENTRY.fullmatch(entry)) else ("", "")
                TypeAdapter(Id).validate_python(name)
            except ValidationError:
                cure = "write them as 0x4601=phone,0x4602=laptop"
                raise InputError(f"ue_ids has {entry!r}; {cure}") from None
            rnti = int(number, 16 if "x" in number.lower() else 10)
            if self._given.setdefault(rnti, name) != name:
                raise InputError(f"ue_ids gives RNTI {rnti:#06x} two ids")

    def of(self, rnti: int) -> str:
        return self._given.get(rnti) or f"{self._prefix}-{rnti:04x}"

    def could_give(self, ue: str) -> bool:
        made_up = ue.startswith(self._prefix) and _SUFFIX.fullmatch(ue, len(self._prefix))
        return bool(made_up) or ue in self._given.values()
