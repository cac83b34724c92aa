"""Predict from a fitted model, which is plain data and needs no summary or solver."""

from sketchcore.prediction.predictor import Outputs, Predictor

__all__ = ["Outputs", "Predictor"]
