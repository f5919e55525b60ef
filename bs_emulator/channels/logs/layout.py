"""Settles what a table's columns mean: as the user says, else by well-known names, else it asks."""

import re
import shlex
from collections import Counter
from contextlib import suppress

from bs_emulator.channels.files import cells
from bs_emulator.channels.files.table import Table, key_of
from bs_emulator.channels.files.units import SECONDS, unit_of, units_in
from bs_emulator.channels.files.variable import choose
from bs_emulator.channels.logs import names
from bs_emulator.channels.logs.beam_columns import Family, families_in, without_rankings
from bs_emulator.settings import Channels
from shared.errors import InputError, listing

_RANGE = re.compile(r"([0-9]{1,9})(?:\s*[-–]\s*([0-9]{1,9}))?")
_SHOWN_COLUMNS = 40


def _option(**roles: str) -> str:
    return "--columns " + shlex.quote(",".join(f"{role}={name}" for role, name in roles.items()))


class Layout:
    """A role has one column, none, or several whose cells are joined."""

    def __init__(self, table: Table, channels: Channels) -> None:
        self.table, self._channels = table, channels
        self.declared: dict[str, str] = channels.columns.model_dump(exclude_none=True)
        self.guessed: dict[str, str] = {}
        self._families = families_in(table) if table.has_header else []
        self.where = {self._column(name, "--where"): text for name, text in channels.where.items()}
        self.roles = {r: self._named(text, r) for r, text in self.declared.items() if r != "value"}
        self.value = self._value()
        self.sweep_ids = self._sweep_ids()
        self._guess_roles()
        said = [table.names[at] + " " + table.unit_text(at) for at in self.value.columns]
        said += [text for at in self.value.columns for text in table.samples(at)[:1]]
        self.unit = unit_of(table.path, [re.sub("snrdb", "dB", s) for s in said], channels.unit)
        self.time_format = channels.time_format or self._time_unit()

    @property
    def used(self) -> list[int]:
        of_roles = (at for columns in self.roles.values() for at in columns)
        return [*self.value.columns, *self.where, *of_roles]

    def notes(self) -> list[str]:
        found, used = list(self.table.grid.notes), set(self.used)
        if not self.table.has_header:
            found.append(
                f"There is no header, so the data begin on line {self.table.header_line + 1}."
            )
        if self.guessed:
            found.append(f"Guessed from the header, as if you had typed {_option(**self.guessed)}")
        if unread := [name for at, name in enumerate(self.table.names) if name and at not in used]:
            found.append(
                f"These columns are not read: {listing(unread, 8)}. If one tells times, UEs, "
                "stations or beams apart, name it with --columns."
            )
        if not (self.roles["beam"] or self.sweep_ids):
            found.append("There is no beam column, so each station has one beam.")
        if self.roles["rx_beam"] or (self.roles["beam"] and self.sweep_ids):
            found.append("For each transmit beam, the best receive beam is taken.")
        return found

    def _refusal(self, doubt: str, cure: str) -> InputError:
        table = self.table
        shown = [
            f"{at + 1} {(name if table.has_header else ''.join(table.samples(at)[:1]))[:80]!r}"
            for at, name in enumerate(table.names)
        ]
        heading = "Its columns are" if table.has_header else "It has no header. Its columns begin"
        notes = "".join(f" {note}" for note in table.grid.notes)
        return InputError(
            f"{table.path} {doubt}. {heading} {listing(shown, _SHOWN_COLUMNS)}.{notes} {cure}"
        )

    def _label(self, at: int) -> str:
        """Returns what the user can type for the column."""
        name = self.table.names[at]
        return name if self.table.has_header and self._find(name) == [at] else str(at + 1)

    def _find(self, text: str) -> list[int]:
        """Takes a column's name, its number from 1, a range of numbers, or several joined by +."""
        table, text = self.table, text.strip()
        if span := _RANGE.fullmatch(text):
            first, last = int(span[1]), int(span[2] or span[1])
            return list(range(first - 1, last)) if 1 <= first <= last <= len(table.names) else []
        if found := [at for at, name in enumerate(table.names) if text == name]:
            return found if len(found) == 1 else []
        if "+" in text and all(parts := [self._find(part) for part in text.split("+")]):
            return [at for part in parts for at in part]
        found = [at for at, key in enumerate(table.keys) if key and key == key_of(text)]
        return found if len(found) == 1 else []

    def _named(self, text: str, role: str) -> list[int]:
        if (found := self._find(text)) or text.lower() == "none":
            return found
        raise self._refusal(
            f"has no one column {text!r} for {role}", "Give a column's whole name or its number."
        )

    def _column(self, text: str, option: str) -> int:
        if len(found := self._named(text, option)) != 1:
            raise InputError(f"{option} takes one column, and {text!r} is not one")
        return found[0]

    def _family(self, columns: list[int]) -> Family:
        if len(columns) == 1:
            return Family(self._label(columns[0]), columns, [])
        numbered = Family(f"{columns[0] + 1}-{columns[-1] + 1}", columns, [])
        return next((f for f in self._families if f.columns == columns), numbered)

    def _likely_values(self) -> list[Family]:
        """Returns the most telling kind of well-known columns that the table has."""
        table = self.table
        taken = {at for columns in self.roles.values() for at in columns}
        free = [at for at in range(len(table.names)) if at not in taken]
        numbered = {at for family in self._families for at in family.columns}
        single = [at for at in free if at not in numbered]
        sets = without_rankings(self._families)
        has_beam = bool(self.roles.get("beam", names.id_columns(table, "beam")))

        def levels(words: set[str]) -> list[Family]:
            return [self._family([at]) for at in single if names.is_level(table.names[at], words)]

        kinds = (
            [self._family([at]) for at in free if has_beam and table.keys[at] == "snrdb"],
            [family for family in sets if family.names_beams],
            levels(names.QUALITY_WORDS) + [f for f in sets if f.names_levels and not has_beam],
            levels(names.LEVEL_WORDS),
        )
        return next(filter(None, kinds), [])

    def _value(self) -> Family:
        likely = {family.name: family for family in self._likely_values()}
        if text := self.declared.get("value"):
            if not re.search("[#*]", text) and (found := self._find(text)):
                return self._family(found)
        elif not (text := self._channels.variable):
            if len(likely) != 1:
                raise self._value_in_doubt([*likely.values()])
            ((name, family),) = likely.items()
            if not names.is_own(name, "value"):
                self.guessed["value"] = name
            return family
        every = [self._family([at]) for at in range(len(self.table.names))]
        for sets in (likely.values(), self._families + every, self._families):
            with suppress(InputError):
                named = {family.name: family for family in sets}
                return named[choose(list(named), text, "")]
        raise self._refusal(
            f"has no one column or set of columns {text!r} for the value",
            "Give a whole name, numbers such as 3-66, or a name with # for the beam's number.",
        )

    def _value_in_doubt(self, likely: list[Family]) -> InputError:
        table, last = self.table, len(self.table.names)
        if not table.has_header:
            cure = "If each row is a sweep, add --axes time,beam --unit db, or dbm or linear. "
            if last == 1:
                cure += "If the whole file is one sweep, use --axes beam instead."
            else:
                cure += f"Else give the columns' numbers, as in --columns time=1,value={last}"
            return self._refusal("does not say what its numbers are", cure)
        levels = [self._family([at]) for at in range(last) if names.is_level(table.names[at])]
        pool = likely or levels or self._families or [self._family([last - 1])]
        example = max(pool, key=lambda family: names.is_level(family.name, {"snr", "sinr"}))
        first = example.columns[0]
        unit = "dbm" if names.is_level(example.name, {"rsrp", "rssi"}) else "db"
        is_said = self._channels.unit or units_in([table.names[first], table.unit_text(first)])
        return self._refusal(
            f"has several kinds of power: {listing([family.name for family in likely], 10)}"
            if likely
            else "has no column with a well-known name for an SNR or a power",
            f"Say which holds the value, as in {_option(value=example.name)}"
            + f" --unit {unit}" * (not is_said),
        )

    def _sweep_ids(self) -> list[str] | None:
        """Returns the beams' ids, if a row holds many values. A cell may hold a list of them."""
        columns, ids = self.value.columns, self.value.ids
        if len(columns) == 1:
            sizes = [len(found) for c in self.table.samples(*columns) if (found := cells.listed(c))]
            return [str(beam) for beam in range(sizes[0])] if sizes else None
        if ids and (most := Counter(ids).most_common(1)[0])[1] > 1:
            raise self.table.fault(self.table.header_line, f"{most[1]} columns are beam {most[0]}")
        return ids or [str(beam) for beam in range(len(columns))]

    def _guess_roles(self) -> None:
        table = self.table
        for role in ("time", *names.ID_ROLES):
            if role in self.roles:
                continue
            found = names.time_columns(table) if role == "time" else names.id_columns(table, role)
            if role == "beam" and self.sweep_ids:
                # Bare numbers beside it may as well be times or receive beams.
                if found and self.value.ids and not self.value.words and not self.roles["time"]:
                    raise self._role_in_doubt(role, found)
                found = []  # Beside a whole sweep, it only says which beam was in use.
            self.roles[role] = found = [at for at in found if at not in self.used]
            if role != "time" and len(found) > 1:
                raise self._role_in_doubt(role, found)
            if not all(names.is_own(table.names[at], role) for at in found):
                self.guessed[role] = "+".join(map(self._label, found))
        if not (self.roles["beam"] or self.sweep_ids or "beam" in self.declared):
            # A sweep of the receiver alone may be what the user wants to steer.
            guessed = [] if "rx_beam" in self.declared else self.roles["rx_beam"]
            unread = sorted({*range(len(table.names))} - {*self.used}) + guessed
            if found := [at for at in unread if names.may_be_a_beam(table.names[at])]:
                raise self._role_in_doubt("beam", found)

    def _role_in_doubt(self, role: str, found: list[int]) -> InputError:
        return self._refusal(
            f"may have the {role} in {listing([self.table.names[at] for at in found], 10)}",
            f"Say which, as in {_option(**{role: self._label(found[0])})}, or else "
            + _option(**{role: "none"}),
        )

    def _time_unit(self) -> str | None:
        for at in self.roles["time"]:
            if self.table.keys[at] == "slot":
                return "slot"
            known = names.TIME.fullmatch(self.table.keys[at])
            last_word = re.split(r"[\W_]+", self.table.names[at].strip(" )]"))[-1]
            for unit in (
                key_of(self.table.unit_text(at)),
                known and known["unit"],
                key_of(last_word),
            ):
                if unit in SECONDS:
                    return unit
        return None
