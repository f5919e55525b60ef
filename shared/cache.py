"""Where satcts keeps what it can make again."""

import os
import secrets
from contextlib import suppress
from pathlib import Path

from shared.sparing_log import SparingLog

_faults = SparingLog()


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "satcts"


def keep(path: Path, data: bytes) -> None:
    """Writes the file whole, or else only warns."""
    draft = path.with_suffix(f".{secrets.token_hex(8)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(data)
        draft.replace(path)
    except OSError as error:
        _faults.warning(path.parent, f"cannot save to {path.parent} ({error.strerror}); going on")
        with suppress(OSError):
            draft.unlink()
