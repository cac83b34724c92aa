"""Open an open model's `Fit` pickles of format version 2, which name this module."""

from typing import Any

import numpy as np

from sketchcore.feature_lookup import FeatureLookup
from sketchcore.prediction.terms import NamedLines
from sketchcore.rows import Array

_MISSING_SLOT, _NUMBER_ROLE = 2, 3  # in that version's vocabulary


class NamedCoefficients:
    """The coefficients by name, as that version pickled them."""

    feature_map: Any
    coef: Array
    at_baseline: Array

    def lines(self) -> NamedLines:
        """Return the same coefficients in today's form."""
        old = self.feature_map
        vocabulary, kept = old.vocabulary, old._kept
        names, columns = [vocabulary.names[at] for at in kept], vocabulary.column[kept]
        is_number = vocabulary.role[kept] == _NUMBER_ROLE
        feature_at = {position: feature for feature, position in enumerate(kept.tolist())}
        gaps = [feature_at.get(at, -1) for at in vocabulary.slots[columns, _MISSING_SLOT].tolist()]
        missing = np.where(is_number, np.array(gaps, np.intp), -1)
        reference, mean = (
            np.where(is_number, v[columns], 0.0) for v in (old._reference, old._mean)
        )
        lookup = FeatureLookup(names, missing, reference, mean)
        return NamedLines(lookup, self.coef, self.at_baseline)
