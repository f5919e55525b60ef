"""Fills the cache of compiled kernels ahead of first use: python -m satcts._precompile"""

from concurrent.futures import ProcessPoolExecutor

from controller.policies import compile_kernels

if __name__ == "__main__":
    # Between them, these two use every kernel.
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(compile_kernels, ["sat-cts", "sat-pooled"]))
