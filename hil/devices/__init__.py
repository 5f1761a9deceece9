"""What is special to one device family: its [special] table, stimuli and analysis."""
