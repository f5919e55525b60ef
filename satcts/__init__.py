"""A beam and rate controller for mmWave networks. What this module exports is the public API."""
