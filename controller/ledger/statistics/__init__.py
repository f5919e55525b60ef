"""Figures for the status, the page and the metrics."""
