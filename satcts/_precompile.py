"""Fills the cache of compiled kernels ahead of first use: python -m satcts._precompile"""

from controller.policies.precompile import precompile

if __name__ == "__main__":
    precompile(["sat-cts", "sat-pooled", "sweep-olla"])  # These use every kernel.
