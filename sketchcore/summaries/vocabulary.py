"""Open an open model's `Fit` pickles of format version 2, which name this module."""


class Vocabulary:
    """The fields of that version's vocabulary. `fitting/answers.py` reads them."""
