"""Open pickled intervals of format version 2, which name this module."""

from sketchcore.prediction.intervals import CoefficientInterval, PredictionInterval

__all__ = ["CoefficientInterval", "PredictionInterval"]
