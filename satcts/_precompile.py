"""Fills the cache of compiled kernels ahead of first use: python -m satcts._precompile"""

import gc
from concurrent.futures import ProcessPoolExecutor

from controller.policies import compile_kernels

if __name__ == "__main__":
    # These use every kernel. Collecting garbage would only slow the compiler.
    with ProcessPoolExecutor(2, initializer=gc.disable) as pool:
        list(pool.map(compile_kernels, ["sat-cts", "sat-pooled", "sweep-olla"]))
