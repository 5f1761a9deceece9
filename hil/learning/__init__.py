"""Works out a device file from what a real board sends."""
