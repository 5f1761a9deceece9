"""Yield, capability and history over a store of runs."""
