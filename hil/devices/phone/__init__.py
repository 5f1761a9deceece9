"""The telephone terminal: its calls, and the demodulators that read them."""
