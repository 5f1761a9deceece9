"""Stimuli, each with its ground truth."""
