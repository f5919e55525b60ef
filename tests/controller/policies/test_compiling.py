"""The cache of compiled kernels."""

import subprocess
import sys

import pytest

from controller.kernels.cache import deciding_files
from controller.kernels.jit import before_compiling, inner_kernel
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
