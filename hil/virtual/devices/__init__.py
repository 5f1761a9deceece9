"""One package for each device family, with a `Twin` and its `FAULTS`."""
