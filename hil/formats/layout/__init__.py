"""Works out the layout of frames that nobody has described. Start at `infer.infer_layout`."""
