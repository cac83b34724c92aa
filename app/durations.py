"""Lengths of time."""

from sketchcore.durations import Duration, length_of

__all__ = ["Duration", "length_of"]
