"""Runs policies on emulated channels in one process, and reports on them."""
