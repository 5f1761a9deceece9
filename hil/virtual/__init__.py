"""Simulated instruments and devices, with their faults."""
