"""The well-known names of columns. No column is guessed from any other."""

import re

from bs_emulator.channels.files.table import Table, key_of, words_of
from bs_emulator.channels.files.units import UNIT_WORDS

BEAM_WORDS = {"beam", "ssb", "sector", "cri"}
QUALITY_WORDS = {"snr", "sinr", "rsrp"}
LEVEL_WORDS = QUALITY_WORDS | {"rssi", "rss", "power", "pwr"}
# Columns with these words are about other cells or beams, whichever they are at the time.
OTHER_WORDS = {"top", "rank", "neighbor", "neighbour", "nbr", "scell", "target", "previous"}
_NOT_RECEIVED = {"std", "var", "noise", "tx", "transmit", "headroom", "path", "file"}
_ANGLE_WORDS = {"angle", "az", "azimuth", "aod", "codeword", "codebook", "awv"}

TIME = re.compile(
    "(?:gps|utc|local|unix|system|log|elapsed|relative|sim)?"
    "(?:datetime|timestamp|time|epoch|elapsed|t)"
    "(?:(?P<unit>min|s|sec|seconds|ms|us|ns)|utc|local)?"
)
_ID = "(?:id|idx|index|no|num|number)?"
# What tools write before a name, as in "5G KPI PCell RF Serving PCI".
_SERVING = "(?:.*(?:serving|pcell|pscell)(?:cell)?|5g|5gnr|nr|lte)?"
# For each role: this project's own names, and then others', the more telling first.
_PATTERNS = {
    "ue": ["ue|ueid", f"imsi|(?:ue|user|device){_ID}", "rnti"],
    "station": [
        "station|stationid|bs",
        f"{_SERVING}(?:pci|phys(?:ical)?cellid(?:entity)?)",
        f"{_SERVING}(?:cell{_ID}|nci)",
        f"(?:bs|basestation|gnb|gnodeb|trp){_ID}|bssid|src",
    ],
    "beam": ["beam|beamindex", f"{_SERVING}(?:tx|bs|ssb)?(?:beam|ssb|sector){_ID}|ssbri|cri"],
    "rx_beam": ["rxbeam", f"{_SERVING}(?:rx|receive|ue)(?:beam|sector){_ID}"],
}
ID_ROLES = tuple(_PATTERNS)


def is_own(name: str, role: str) -> bool:
    """Says whether it is the name that the manual gives, which is then no guess."""
    own = _PATTERNS[role][0] if role in _PATTERNS else "time|slot|snrdb"
    return bool(re.fullmatch(own, key_of(name)))


def _is_of_others(name: str) -> bool:
    return bool(OTHER_WORDS & {*words_of(name)})


def id_columns(table: Table, role: str) -> list[int]:
    """Returns the columns that fit the role best. More than one leaves it in doubt."""
    # In 802.11ad's sweeps, which have a countdown, sec is a sector and not a second.
    patterns = _PATTERNS[role] + ["sec"] * (role == "beam" and "cdown" in table.keys)
    for pattern in patterns:
        fitting = [at for at, key in enumerate(table.keys) if re.fullmatch(pattern, key)]
        if fitting := [at for at in fitting if not _is_of_others(table.names[at])]:
            return fitting
    return []


def time_columns(table: Table) -> list[int]:
    """Logs often give the time in several ways, of which the first will do."""
    keys = table.keys
    date = [keys.index("date")] if "date" in keys else []
    if times := [at for at, key in enumerate(keys) if TIME.fullmatch(key)]:
        is_time_of_day = any(re.match(r"\d\d?:", text) for text in table.samples(times[0]))
        return date * is_time_of_day + times[:1]
    if "slot" in keys and not {"frame", "sfn"} & {*keys}:  # Else it is the slot in the frame.
        return [keys.index("slot")]
    return date


def is_level(name: str, among: set[str] = LEVEL_WORDS) -> bool:
    words = {*words_of(name)}
    return bool(words & among) and not words & (OTHER_WORDS | _NOT_RECEIVED)


def may_be_a_beam(name: str) -> bool:
    words = {*words_of(name)}
    return bool(words & (BEAM_WORDS | _ANGLE_WORDS)) and not words & (LEVEL_WORDS | OTHER_WORDS)


def is_known(name: str) -> bool:
    key = key_of(name)
    if any(re.fullmatch(pattern, key) for patterns in _PATTERNS.values() for pattern in patterns):
        return True
    telling = BEAM_WORDS | LEVEL_WORDS | UNIT_WORDS.keys()
    return bool(TIME.fullmatch(key) or telling & {*words_of(name)}) and key not in UNIT_WORDS
