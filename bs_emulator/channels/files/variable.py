"""Lets --variable choose, where a table or a folder holds several sets of powers."""

from bs_emulator.channels.files.table import key_of, words_of
from shared.errors import InputError, listing


def choose(names: list[str], variable: str | None, what: str) -> str:
    """Chooses by the whole name, by some of its words, or by any part that only one name has."""
    if variable is None:
        if len(names) == 1:
            return names[0]
        raise InputError(
            f"there are {len(names)} {what}: {listing(names)}; choose one with --variable and a "
            "word of its name"
        )
    words, key = set(words_of(variable)), key_of(variable)
    for fitting in (
        [name for name in names if key_of(name) == key],
        [name for name in names if key in key_of(name) and words <= set(words_of(name))],
        [name for name in names if key in key_of(name)],
    ):
        if len(fitting) == 1:
            return fitting[0]
    raise InputError(f"--variable {variable} must fit just one of the {what}: {listing(names)}")
