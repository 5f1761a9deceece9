"""Signal sources and meters behind one small interface."""
