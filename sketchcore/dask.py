"""Fit a Dask array or data frame: one summary per partition, merged as a tree."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar, overload

from dask.delayed import delayed

from sketchcore.errors import InputError
from sketchcore.estimators.streaming_ridge import StreamingRidge
from sketchcore.estimators.summary_ridge import SummaryRidge
from sketchcore.features.guesses import Guess, check_partitions

__all__ = ["fit"]

FAN_IN = 8

Estimator = TypeVar("Estimator", bound=SummaryRidge)


@overload
def fit(
    X: Any, y: Any, sample_weight: Any = None, *, estimator: None = None, **compute: Any
) -> StreamingRidge: ...
@overload
def fit(
    X: Any, y: Any, sample_weight: Any = None, *, estimator: Estimator, **compute: Any
) -> Estimator: ...
def fit(
    X: Any, y: Any, sample_weight: Any = None, *, estimator: Any = None, **compute: Any
) -> SummaryRidge:
    """Summarise each partition where it is, merge the summaries, and return a fitted estimator.

    A partition that Dask computes twice, as after the loss of a worker, counts once.

    Parameters
    ----------
    X : a Dask array (dense or scipy sparse chunks) or data frame.
    y, sample_weight : Dask collections with the same rows as `X`. With a frame they may also be
        names of its columns, which are then no features.
    estimator : a `StreamingRidge` (the default), a `TableRidge` for a frame with words, dates or
        gaps, or a `TableRidgeClassifier`. It gives the parameters, and is not changed. Dask turns
        cells that hold lists or dicts into strings, unless its option
        `dataframe.convert-string` is off.
    **compute : passed to Dask's `compute`, such as `scheduler` or `retries`.

    Returns
    -------
    A new estimator of the same class, fitted on all rows.

    Raises
    ------
    InputError
        If there are no rows, the collections are partitioned differently, or a partition holds
        something that the estimator refuses.
    MismatchError
        If partitions differ in a column's decimal mark, date order or unit.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> frame = dd.from_dict({"area": [1, 2, 3, 4], "price": [2, 4, 6, 8]}, npartitions=2)
    >>> fit(frame, "price", scheduler="sync").n_rows_
    4
    """
    template = StreamingRidge() if estimator is None else estimator
    if not isinstance(template, SummaryRidge):
        raise InputError(
            f"estimator is a {type(template).__name__}. Give a StreamingRidge or a TableRidge, "
            "or for classes a TableRidgeClassifier."
        )
    new = partial(type(template), **template.get_params())
    X, y, sample_weight = _columns(X, y, sample_weight)
    blocks = _blocks(X, X, "X")
    weights = (
        [None] * len(blocks) if sample_weight is None else _blocks(sample_weight, X, "weights")
    )
    partitions = enumerate(zip(blocks, _blocks(y, X, "y"), weights, strict=True))
    level = [delayed(_summarise)(new, number, *parts) for number, parts in partitions]
    while len(level) > 1:  # neighbours only, so that `half_life` sees the rows in order
        runs = (level[at : at + FAN_IN] for at in range(0, len(level), FAN_IN))
        level = [delayed(_merge)(new, *run) for run in runs]
    whole: _Part = level[0].compute(**compute)
    check_partitions(whole.guesses)
    fitted = whole.estimator
    if not fitted.__sklearn_is_fitted__():
        raise InputError("X has no rows. Give at least one.")
    fitted._fitted.check_has_rows()
    return fitted


def _columns(X: Any, y: Any, weights: Any) -> tuple[Any, Any, Any]:
    """Take the targets and weights that are given by name out of the frame."""
    targets = [y] if isinstance(y, str) else list(y) if isinstance(y, list | tuple) else []
    named = [*targets, weights] if isinstance(weights, str) else targets
    if not named:
        return X, y, weights
    columns = list(getattr(X, "columns", ()))
    if unknown := [name for name in named if name not in columns]:
        raise InputError(
            f"X has no column {unknown[0]!r:.80}. Name one of {columns!r:.400}, "
            "or give a Dask collection."
        )
    y, weights = X[targets] if targets else y, X[weights] if isinstance(weights, str) else weights
    return X.drop(columns=named), y, weights


def _blocks(values: Any, X: Any, name: str) -> list[Any]:
    """Return one task for each of X's runs of rows, with all columns."""
    # By class, since a frame also offers its columns as attributes.
    if not hasattr(type(values), "to_delayed"):
        raise InputError(
            f"{name} is a {type(values).__name__}. Give a Dask array, data frame or series."
        )
    if _is_array(values):
        if values.ndim == 2:
            values = values.rechunk({1: -1})
        if _is_array(X) and values.shape[0] == X.shape[0]:  # unknown lengths are NaN
            values = values.rechunk({0: X.chunks[0]})
        blocks = list(values.to_delayed().ravel())
    else:
        # Optimised apart, X and y could each have their partitions fused in another way.
        blocks = list(values.to_delayed(optimize_graph=False))
    expected = X.numblocks[0] if _is_array(X) else X.npartitions
    if len(blocks) != expected:
        raise InputError(
            f"X has {expected} partitions but {name} has {len(blocks)}. "
            "Give both the same rows, partitioned alike."
        )
    return blocks


def _is_array(values: Any) -> bool:
    return hasattr(type(values), "chunks")


@dataclass
class _Part:
    """What some partitions have taught, and the first of them that made each guess."""

    estimator: SummaryRidge
    guesses: dict[Guess, int] = field(default_factory=dict)


def _summarise(new: Callable[[], SummaryRidge], number: int, X: Any, y: Any, weights: Any) -> _Part:
    estimator = new()
    if X.shape[0] == y.shape[0] == 0:
        return _Part(estimator)
    try:
        return _Part(estimator, dict.fromkeys(estimator._learn_partition(X, y, weights), number))
    except InputError as error:
        raise error.reworded(f"In partition {number}: {error}") from None


def _merge(new: Callable[[], SummaryRidge], *parts: _Part) -> _Part:
    """Merge into a new estimator, as a task that is retried must find its inputs as they were."""
    merged = _Part(new())
    for part in parts:
        merged.estimator._absorb(part.estimator)
        for guess, number in part.guesses.items():
            merged.guesses.setdefault(guess, number)
    return merged
