"""Fills the cache of compiled kernels ahead of first use: python -m satcts._precompile"""

from bs_emulator.rate_control.links import prepare
from controller.policies.precompile import precompile

if __name__ == "__main__":
    prepare("bayes")
    precompile(["sat-cts", "sat-pooled", "sweep-olla"])  # These use every other kernel.
