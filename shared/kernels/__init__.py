"""Numba's set-up, for the policies and the rate control. Nothing else here imports it."""
