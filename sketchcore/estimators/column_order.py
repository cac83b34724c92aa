"""Match columns without names to those of a table estimator's first batch, by position."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sketchcore.errors import InputError, MismatchError
from sketchcore.io.names import default_features, listing
from sketchcore.io.python_values import is_numbered
from sketchcore.io.text.header import column_name


@dataclass
class ColumnOrder:
    """The columns of a model's first X. They are x0, x1, ... if it was an array.

    There are none if it was a list of dicts, or if the model comes from the service or from a
    release that did not keep them.
    """

    names: tuple[str, ...] = ()
    named: bool = True
    _has_seen_arrays = False  # spares listing the model's columns for each array

    @classmethod
    def of(cls, X: Any) -> "ColumnOrder":
        """Return the columns of a first X. Raises `InputError` for an array that is no table."""
        if (array := _as_array(X)) is not None:
            return cls(default_features(array.shape[1]), named=False)
        return cls(_names(X))

    def matched(self, X: Any, learned: Callable[[], Collection[str]]) -> Any:
        """Return X, with the model's names if it has none. `learned` gives all of its columns.

        Raises `InputError` if X cannot be matched by name or by position.
        """
        if (array := _as_array(X)) is not None:
            if self.names:
                self._check_width(array.shape[1])
                return dict(zip(self.names, array.T, strict=True)) if self.named else array
            if not self._has_seen_arrays:
                _check_positions(array.shape[1], known := learned())
                self._has_seen_arrays = bool(known)
            return array
        if "0" not in self.names and is_numbered(X):
            if self.names:
                self._check_width(X.shape[1])
                return X.set_axis(self.names, axis=1)
            if (known := learned()) and not any(name in known for name in _names(X)):
                _check_positions(X.shape[1], known)
                return X.set_axis(default_features(X.shape[1]), axis=1)
        if not self.named:
            given = {column_name(name) for name in _names(X)}
            if not given.issuperset(self.names) and (new := given.difference(self.names)):
                _check_known(sorted(new.difference(learned())), self.names)
        return X

    def merged_with(self, other: "ColumnOrder") -> "ColumnOrder":
        """Return the order of a merged model. Raises `MismatchError` if only one has names."""
        both = self.names and other.names
        if both and self.named != other.named and set(self.names).isdisjoint(other.names):
            raise MismatchError(
                "One model was fitted on an array and the other on named columns, so they have no "
                "column in common. Fit both on data frames, or both on arrays."
            )
        return self if self.names else other

    def _check_width(self, width: int) -> None:
        if width != len(self.names):
            raise MismatchError(
                f"X has {width} features, but TableRidge is expecting {len(self.names)} features "
                f"as input. Columns without names go by position: give {listing(self.names)}, or "
                "a data frame with names."
            )


def _check_positions(width: int, known: Collection[str]) -> None:
    if known and not any(name in known for name in default_features(width)):
        raise MismatchError(
            "X has no column names, and this model does not know its columns by position. "
            f"Give a data frame or a list of dicts with {listing(sorted(known))}."
        )


def _check_known(unknown: Sequence[str], positions: Sequence[str]) -> None:
    if unknown:
        raise MismatchError(
            f"X has the columns {listing(unknown)}, but this model was fitted on an array, whose "
            f"columns it calls {listing(positions)}. Give an array, or fit on a data frame."
        )


def _names(X: Any) -> tuple[str, ...]:
    """Return the names of a frame, a dict of columns or a structured array, or else none."""
    if isinstance(X, np.ndarray):
        return X.dtype.names or ()
    # By class, since a frame also offers its columns as attributes.
    holder = "column_names" if hasattr(type(X), "column_names") else "columns"
    return tuple(map(str, X if isinstance(X, Mapping) else getattr(X, holder, ())))


def _as_array(X: Any) -> np.ndarray | None:
    """Return X as a 2-d array if it is one without names, or None for anything else.

    The refusals hold scikit-learn's words, for the tools that look for them.
    """
    if sparse.issparse(X):
        raise InputError(
            "This estimator takes no sparse matrix, in which an absent value means 0 and not "
            "missing. Give X.toarray(). A regression without a sample can also use StreamingRidge."
        )
    if isinstance(X, Sequence):
        is_array = bool(X) and not isinstance(X[0], Mapping)
    else:
        is_array = hasattr(X, "__array__") and not hasattr(X, "columns") and not _names(X)
    if not is_array:
        return None
    array = np.asarray(X, dtype=None if isinstance(X, np.ndarray) else object)
    if array.ndim != 2:
        raise InputError(
            f"X has the shape {array.shape}, and is no table. Reshape your data to (rows, "
            "columns), or give a data frame or a list of dicts."
        )
    if array.dtype.kind == "c":
        raise InputError("Complex data not supported. Give the real and imaginary parts apart.")
    if not array.shape[1]:
        raise InputError(
            f"X has 0 feature(s) (shape={array.shape}) while a minimum of 1 is required. "
            "Give at least one column."
        )
    return X if isinstance(X, np.ma.MaskedArray) else array
