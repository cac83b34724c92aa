"""Ridge regression on a Dask array or data frame: a summary per partition, merged as a tree."""

from typing import Any

from dask.delayed import delayed

from sketchcore.errors import InputError
from sketchcore.estimator import StreamingRidge

__all__ = ["fit"]

FAN_IN = 8


def fit(
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    estimator: StreamingRidge | None = None,
    **compute: Any,
) -> StreamingRidge:
    """Summarise the rows where they are, and return a new fitted estimator.

    X is a Dask array (dense or scipy sparse chunks) or data frame. `y` and `sample_weight` are
    Dask collections with the same rows; with a frame they may also be names of its columns,
    which are then no features. `estimator` gives the parameters and is not changed. Further
    keywords, such as `scheduler` or `retries`, go to Dask's `compute`.
    """
    params = (estimator or StreamingRidge()).get_params()
    X, y, sample_weight = _columns(X, y, sample_weight)
    blocks = _blocks(X, X, "X")
    weights = (
        [None] * len(blocks) if sample_weight is None else _blocks(sample_weight, X, "weights")
    )
    partitions = enumerate(zip(blocks, _blocks(y, X, "y"), weights, strict=True))
    level = [delayed(_summarise)(params, number, *parts) for number, parts in partitions]
    while len(level) > 1:  # neighbours only, so that `half_life` sees the rows in order
        level = [delayed(_merge)(*level[at : at + FAN_IN]) for at in range(0, len(level), FAN_IN)]
    fitted: StreamingRidge = level[0].compute(**compute)
    if not fitted.__sklearn_is_fitted__():
        raise InputError("X has no rows. Give at least one.")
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
    """One task for each of X's runs of rows, with all columns."""
    if not hasattr(values, "to_delayed"):
        raise InputError(
            f"{name} is a {type(values).__name__}. Give a Dask array, data frame or series."
        )
    if hasattr(values, "chunks"):
        if values.ndim == 2:
            values = values.rechunk({1: -1})
        if hasattr(X, "chunks") and values.shape[0] == X.shape[0]:  # unknown lengths are NaN
            values = values.rechunk({0: X.chunks[0]})
        blocks = list(values.to_delayed().ravel())
    else:
        # Optimised apart, X and y could each have their partitions fused in another way.
        blocks = list(values.to_delayed(optimize_graph=False))
    expected = X.numblocks[0] if hasattr(X, "chunks") else X.npartitions
    if len(blocks) != expected:
        raise InputError(
            f"X has {expected} partitions but {name} has {len(blocks)}. "
            "Give both the same rows, partitioned alike."
        )
    return blocks


def _summarise(params: dict[str, Any], number: int, X: Any, y: Any, weights: Any) -> StreamingRidge:
    estimator = StreamingRidge(**params)
    if X.shape[0] == y.shape[0] == 0:
        return estimator
    try:
        return estimator.partial_fit(X, y, weights)
    except InputError as error:
        raise InputError(f"In partition {number}: {error}") from None


def _merge(*parts: StreamingRidge) -> StreamingRidge:
    """Into a new estimator, as a task that is retried must find its inputs as they were."""
    merged = StreamingRidge(**parts[0].get_params())
    for part in parts:
        merged.merge(part)
    return merged
