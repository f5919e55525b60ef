"""Keeps compiled kernels on disk. A file that cannot be read or written is compiled again."""

import hashlib
import os
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from shared.cache import cache_folder, keep


def deciding_files() -> list[Path]:
    """Returns every source file that a policy may take code or a constant from."""
    controller = Path(__file__).parents[2] / "controller"
    patterns = "*.py", "assign/*.py", "policies/**/*.py", "../shared/**/*.py"
    return [path.resolve() for pattern in patterns for path in sorted(controller.glob(pattern))]


CODE_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, deciding_files()))).hexdigest()[:16]
_FOLDER = Path(os.environ.get("NUMBA_CACHE_DIR") or cache_folder(), CODE_DIGEST)
may_compile = ContextVar("may_compile", default=True)


class NotCachedError(Exception):
    """A kernel would have to be compiled, and `may_compile` is false."""


def can_cache() -> bool:
    with suppress(OSError):
        _FOLDER.mkdir(parents=True, exist_ok=True)
    return os.access(_FOLDER, os.W_OK)


class KernelCache(NullCache):  # type: ignore[misc]
    """Numba's own has no checksum, so it would run damaged machine code. zlib's format has one."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # A kernel outside `deciding_files` may use only those, and its own file.
        source = Path(function.__code__.co_filename).read_bytes()
        self._name, self._code = function.__name__, (function.__module__, zlib.crc32(source))

    def _path(self, types: object, codegen: Any) -> Path:
        compiler = codegen.magic_tuple(), numba.__version__, sys.version_info[:2]
        key = repr((self._code, types, compiler))
        return _FOLDER / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"

    def load_overload(self, types: object, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            data = zlib.decompress(self._path(types, context.codegen()).read_bytes())
            return CompileResult._rebuild(context, *pickle.loads(data))
        if not may_compile.get():
            raise NotCachedError

    def save_overload(self, types: object, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # Those are addresses in this process.
            keep(self._path(types, compiled.codegen), zlib.compress(dumps(compiled._reduce())))
