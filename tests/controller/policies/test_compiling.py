"""The cache of compiled kernels."""

import os
import subprocess
import sys

import pytest

from controller.policies import POLICIES, compile_kernels, compiling
from controller.policies.compiling import load_if_cached
from shared.kernels import cache
from shared.kernels.cache import deciding_files
from shared.kernels.jit import entry_point
from tests.support import ROOT


def test_loading_never_compiles(tmp_path, monkeypatch):
    compile_kernels("cts")
    assert load_if_cached("cts")
    monkeypatch.setattr(cache, "_FOLDER", tmp_path)
    monkeypatch.setattr(compiling, "run_toy", lambda _: entry_point(double)(1))
    assert (load_if_cached("cts"), compiles(), load_if_cached("cts")) == (False, True, True)


@pytest.mark.slow
def test_the_cache_key_covers_every_file_that_a_policy_imports():
    code = """if True:
        import sys, controller.policies
        print(*(getattr(module, "__file__", "") for module in sys.modules.values()), sep="\\n")
    """
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    ours = tuple(
        str(ROOT / package) for package in ("controller", "shared", "satcts", "bs_emulator")
    )
    imported = {path for path in loaded if path.startswith(ours)}
    assert len(imported) > 40
    assert imported <= set(map(str, deciding_files()))


def double(x):
    return 2 * x


def compiles():
    kernel = entry_point(double)
    assert kernel(21) == 42
    return bool(kernel._dispatcher.stats.cache_misses)


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-9], lambda data: data[:500] + bytes(64) + data[564:]],
    ids=["emptied", "cut short", "overwritten"],
)
def test_a_damaged_kernel_is_compiled_and_kept_again(damage, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_FOLDER", tmp_path)
    assert (compiles(), compiles()) == (True, False)
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert (compiles(), compiles()) == (True, False)


def test_a_kernel_that_cannot_be_saved_still_runs(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "_FOLDER", tmp_path / "file/cache")
    assert (compiles(), compiles(), cache.can_cache()) == (True, True, False)
    assert "cannot save to" in caplog.text


@pytest.mark.slow
def test_what_is_compiled_ahead_serves_whichever_policy_comes_first(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-m", "satcts._precompile"], env=env, check=True)
    for name in POLICIES:
        code = f"from controller.policies.compiling import *; assert load_if_cached({name!r})"
        subprocess.run([sys.executable, "-c", code], env=env, check=True)
