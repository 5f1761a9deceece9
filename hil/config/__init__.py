"""Typed models of the TOML files: bench, device, limits, plan and signal."""
