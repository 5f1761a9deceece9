"""One run, from its options to its record. pytest and the command line both come in here."""
