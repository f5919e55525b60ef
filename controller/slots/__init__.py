"""Slot bookkeeping: who was told what, what came back, and when to decide. No I/O."""
