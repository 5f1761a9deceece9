"""Wiring, safe state, play-and-capture, and replay of a stored run."""
