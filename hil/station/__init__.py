"""The production station: one process owns the generators, and each board gets one of its own."""
