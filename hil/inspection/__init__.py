"""Saved evidence, judged with no bench: what `hil inspect` reports."""
