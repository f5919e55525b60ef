"""Opens any kind of channels, by finding the reader that knows them."""

from itertools import islice
from pathlib import Path

from bs_emulator.channels.readers import READERS, table_file
from bs_emulator.channels.saleh_valenzuela import SalehValenzuela
from bs_emulator.channels.source import TABLE_OPTIONS, Source
from bs_emulator.settings import Channels, RadioModel
from shared.errors import InputError, listing

CITY = Path(__file__).parent / "city"
_MOST_LOOKED_INTO = 200
_ONLY_FOR = {"paths": "DeepMIMO and Q-D", "unit": "measured powers", "run": "a recorded state"}
_ONLY_FOR |= {"antenna_order": "arrays of channel gains"} | dict.fromkeys(TABLE_OPTIONS, "tables")


def _unknown(path: Path) -> InputError:
    if path.is_dir():
        inside = sorted(islice(path.iterdir(), _MOST_LOOKED_INTO))
        if known := [p.name for p in inside if any(reader.claims(p) for reader in READERS)]:
            return InputError(f"{path} is no set of channels; give one in it: {listing(known, 5)}")
    kinds = "; ".join(reader.KIND for reader in READERS)
    return InputError(f"cannot read {path}. Channels are one of: {kinds}")


def _open_path(path: Path, channels: Channels, radio: RadioModel) -> Source:
    if not path.exists():
        raise InputError(f"there are no channels at {path}: no such file or folder")
    claimants = [reader for reader in READERS if reader.claims(path)]
    if not claimants:
        raise _unknown(path)
    if path.is_dir() and len(claimants) > 1 and table_file in claimants:
        # Other kinds of folder have text files too.
        others = [reader for reader in claimants if reader is not table_file]
        claimants = [table_file] if channels.each_file else others
    if path.is_dir() and len(claimants) > 1:
        kinds = " and ".join(reader.KIND for reader in claimants)
        raise InputError(f"{path} is both {kinds}; give each a folder of its own")
    return claimants[0].read(path, channels, radio)


def with_options(source: Source, channels: Channels) -> Source:
    given = channels.model_dump(include={*_ONLY_FOR}, exclude_defaults=True)
    for option, needs in _ONLY_FOR.items():
        if option in given and option not in source.options:
            raise InputError(f"{option} applies to {needs} only; leave it out for these channels")
    for option in ("variable", "axes"):
        if getattr(channels, option) is not None and option not in source.options:
            source.note(f"--{option} means nothing for these channels, and is ignored.")
    source.offset_db = channels.offset_db or 0
    return source


def open_source(channels: Channels, radio: RadioModel) -> Source:
    if channels.generate:
        return with_options(SalehValenzuela(channels.generate), channels)
    return with_options(_open_path(channels.path or CITY, channels, radio), channels)
