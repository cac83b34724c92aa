"""Open an open model's `Fit` pickles of format version 2, which name this module."""

from sketchcore.feature_lookup import Place

__all__ = ["FeatureMap", "Place"]


class FeatureMap:
    """The fields of that version's feature map. `fitting/answers.py` reads them."""
