"""Open `Fit` pickles of format version 2, which name this module."""

from sketchcore.summaries.columns.vocabulary import Vocabulary

__all__ = ["Vocabulary"]
