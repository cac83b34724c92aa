"""Open `Fit` pickles of format version 2, which name this module."""

from sketchcore.summaries.columns.feature_map import FeatureMap, Place

__all__ = ["FeatureMap", "Place"]
