"""Numba's set-up, and the random variates that compiled code draws."""
