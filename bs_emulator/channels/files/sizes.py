"""How large a file may be. docs/channels.md states the same numbers."""

from pathlib import Path

from shared.errors import InputError

MAX_ARRAY_BYTES = 8_000_000_000
MAX_TEXT_BYTES = 500_000_000
MAX_SETTINGS_BYTES = 16_000_000
# Of what is read for the chosen UEs.
MAX_NUMBERS = 200_000_000


def _spelt(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"


def check_size(what: object, size: int, most: int) -> None:
    if size > most:
        raise InputError(
            f"{what} is too large: {_spelt(size)}, over the limit of {_spelt(most)}; "
            "save a part of it"
        )


def check_file(path: Path, most: int) -> None:
    if not path.is_file():
        raise InputError(f"{path} is not a plain file")
    check_size(path, path.stat().st_size, most)


def check_numbers(what: object, count: int) -> None:
    if count > MAX_NUMBERS:
        raise InputError(
            f"the chosen UEs take {count:,} numbers of {what}, over the limit of {MAX_NUMBERS:,}; "
            "choose fewer UEs, or save fewer steps"
        )
