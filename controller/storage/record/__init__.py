"""The record of a run: what the journal held, kept in segments when a snapshot replaces it."""
