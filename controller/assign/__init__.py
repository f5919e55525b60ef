"""Chooses who is served on which beam, from scores. It knows no policy."""
