"""Store an open model's rows, and a classifier's classes."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchcore import fast_json
from sketchcore.classes import MOST_CLASSES, Class, Classes
from sketchcore.named_rows import NamedMatrix, NamedRows
from sketchcore.stored.envelope import Body, corrupt, text_arrays
from sketchcore.stored.names import name_arrays, take_names

_HAS_WEIGHTS, _HAS_CLASSES = 1, 2


def row_arrays(rows: NamedRows) -> list[NDArray[Any]]:
    """Return the arrays that hold these rows."""
    X, weights = rows.X, [] if rows.weights is None else [rows.weights]
    flags = _HAS_WEIGHTS * len(weights) + _HAS_CLASSES * bool(rows.classes)
    return [
        np.array([*rows.y.shape, len(X.values), flags], np.int64),
        *(text_arrays(fast_json.dumps(list(map(list, rows.classes)))) if rows.classes else ()),
        *name_arrays(X.names),
        X.values,
        rows.y,
        *weights,
        X.indptr.astype(np.int64),
        X.indices.astype(np.int32),
    ]


def take_rows(body: Body) -> NamedRows:
    """Read the next rows of a body. Call `check_raw` too if it came from elsewhere."""
    n, t, stored, flags = body.take("<i8", 4).tolist()
    try:
        classes = read_classes(fast_json.loads(body.take_text())) if flags & _HAS_CLASSES else ()
    except fast_json.JSONDecodeError:
        raise corrupt("its classes are not JSON") from None
    names, values, y = take_names(body), body.take("<f8", stored), body.take("<f8", n, t)
    weights = body.take("<f8", n) if flags & _HAS_WEIGHTS else None
    X = NamedMatrix(names, body.take("<i8", n + 1), body.take("<i4", stored), values)
    return NamedRows(X, y, weights, classes)


def read_classes(listed: Any) -> Classes:
    """Return the classes of an untrusted list of keys and labels. Raises `StateError`."""
    if type(listed) is not list or len(listed) > MOST_CLASSES or not all(map(_is_class, listed)):
        raise corrupt(f"its classes are not a list of at most {MOST_CLASSES} keys and labels")
    if len(dict(listed)) < len(listed):
        raise corrupt("it has a class twice")
    return tuple(Class(*pair) for pair in listed)


def _is_class(pair: Any) -> bool:
    if type(pair) is not list or len(pair) != 2 or type(pair[0]) is not str:
        return False
    if type(label := pair[1]) is int:
        return -(2**63) <= label < 2**64
    return type(label) in (bool, str) or (type(label) is float and math.isfinite(label))
