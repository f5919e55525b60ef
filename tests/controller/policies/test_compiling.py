"""The cache of compiled kernels."""

import subprocess
import sys

import pytest

from controller.kernels import cache
from controller.kernels.cache import deciding_files
from controller.kernels.jit import before_compiling, entry_point, inner_kernel
from controller.policies import compile_kernels
from controller.policies.compiling import load_if_cached
from tests.support import ROOT


def test_compiling_is_noticed_only_when_it_happens():
    compile_kernels("cts")
    noticed = []
    with before_compiling(lambda: noticed.append(1)):
        assert load_if_cached("cts")
        assert not noticed
        inner_kernel(lambda x: x + 1).compile("int64(int64)")
    assert noticed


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
    noticed = []
    with before_compiling(lambda: noticed.append(1)):
        assert entry_point(double)(21) == 42
    return bool(noticed)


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
