"""Find the features that the setting `unpenalized` names, which are called *free*."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sketchcore.errors import InputError
from sketchcore.feature_names import column_of, vector_of
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.io.names import default_features, listing, name_key, quote
from sketchcore.summaries import Spec

# A fixed model's features by position. An open model's columns by name, as they may come later.
Free: TypeAlias = tuple[int | str, ...]


def free_of(spec: Spec, features: Sequence[str] | None) -> Free:
    """Return what the settings leave free. `features` are a fixed model's names, if it has any.

    Raises `InputError` for a sketch, and for a name that a fixed model lacks.
    """
    names = spec.settings.unpenalized
    if not names or spec.is_open:
        return tuple(sorted(set(names)))
    if spec.sketch_size:
        raise InputError(
            f"unpenalized needs the whole covariance, and method {spec.method} keeps a sketch of "
            "it. Leave unpenalized out, or use a model with method=exact or method=sparse."
        )
    features = features or default_features(spec.n_features)
    found = {name: _positions(name, features, _one_hot_columns) for name in names}
    if unknown := [name for name in names if not found[name]]:
        raise InputError(
            f"unpenalized names {listing(unknown)}, which the model lacks. Set it to some of "
            f"{listing(features)}."
        )
    return tuple(sorted({at for positions in found.values() for at in positions}))


def free_mask(free: Free, problem: SummaryProblem) -> tuple[NDArray[np.bool_], list[str]]:
    """Return which live features are free, and a warning for each column that has none."""
    known, live = problem.feature_map, problem.live
    is_free, warnings = np.zeros(len(live), np.bool_), []
    if known is None:
        is_free[np.array(free, np.intp)] = True
        if constant := (np.flatnonzero(is_free & ~live) + 1).tolist():
            warnings.append(_has_not_varied(f"feature number {constant[0]}"))
        return is_free[live], warnings
    columns, n_lines = list(map(column_of, known.stems)), known.n_lines
    for name in map(str, free):
        own = np.flatnonzero(np.isin(known.column[:n_lines], _positions(name, columns, _vectors)))
        is_free[own] = True
        if not len(own):
            warnings.append(
                f"unpenalized names {quote(name)}, and no row has had such a column. If none "
                "will, correct the name."
            )
        elif not live[own].any():
            warnings.append(_has_not_varied(f"column {quote(name)}"))
    return is_free[live], warnings


def _positions(
    name: str, known: Sequence[str], wholes: Callable[[str], Iterable[str]]
) -> list[int]:
    """Return where the name is, or else its parts. Letter case counts only if that finds some."""
    if name in known:
        return [known.index(name)]
    spellings: dict[str, list[int]] = defaultdict(list)
    key = name_key(name)
    for at, own in enumerate(known):
        for spelling in (own, *wholes(own)):
            if name_key(spelling) == key:
                spellings[spelling].append(at)
    return spellings.get(name) or [at for found in spellings.values() for at in found]


def _one_hot_columns(feature: str) -> list[str]:
    """Return the columns of which `column=level` may be a level. Either part may hold a `=`."""
    parts = feature.split("=")
    return ["=".join(parts[:count]) for count in range(1, len(parts))]


def _vectors(column: str) -> list[str]:
    return [vector] if (vector := vector_of(column)) else []


def _has_not_varied(what: str) -> str:
    return (
        f"The unpenalized {what} has not varied in these rows, so its coefficient of 0 and its "
        "interval say nothing. Add rows in which it differs."
    )
