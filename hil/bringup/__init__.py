"""Getting a bench ready: a lab folder, a diagnosis, a calibration and a rehearsal."""
