"""Slices: one summary for each period and group."""
