"""File formats, which know nothing of channels: arrays, text and tables, read in pieces."""
