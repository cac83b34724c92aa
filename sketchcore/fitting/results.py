"""The results of queries: `Fit` for one alpha, and `Path` for many."""

import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from sketchcore.errors import InputError
from sketchcore.fitting.answers import Answer, NamedCoefficients, PerTargetAnswer
from sketchcore.fitting.intervals import CoefficientInterval, PredictionInterval
from sketchcore.linalg import within_float64
from sketchcore.named_rows import AnyMatrix, NamedMatrix
from sketchcore.rows import Array
from sketchcore.summaries.columns.feature_map import events_of

_LAZY = (
    *("coef", "intercept", "error_bound", "warnings", "r2", "rmse", "df", "quality", "score"),
    *("suggested_sketch_size", "deviations", "named"),
)


@dataclass(frozen=True, eq=False)
class Fit:
    """Ridge coefficients at one alpha, and how good they are. Learning more does not change it.

    Attributes
    ----------
    coef : array (targets, features)
    intercept : array (targets,)
    alpha : float
        With one alpha per target, this and `df` are arrays (targets,).
    method : str
    n_rows : int
    error_bound : float or None
        A bound on ``|coef - exact| / |exact|`` for every target, or None where none holds.
    warnings : list of str
    r2, rmse : array (targets,)
        On the rows learned.
    df : float
        The degrees of freedom, without the intercept.
    quality : "exact" or "estimate"
        Whether the summary has lost anything that `r2`, `rmse`, `df` and intervals need.
    score : float or None
        The generalised cross-validation estimate of the mean squared error on new rows.
    suggested_sketch_size : int or None
        A size that brings the bound to 0.1, if the sketch is too small for that.
    criterion : str or None
        What chose alpha, if it was "auto".

    Examples
    --------
    >>> from sketchcore import StreamingRidge
    >>> fit = StreamingRidge(alpha=2).fit([[1], [2], [3]], [2, 4, 6]).result_
    >>> fit.coef.round(2), fit.r2.round(2), round(fit.df, 2)
    (array([[1.]]), array([0.75]), 0.5)
    """

    coef: Array
    intercept: Array
    alpha: float
    method: str
    n_rows: int
    error_bound: float | None
    warnings: list[str]
    r2: Array
    rmse: Array
    df: float
    quality: Literal["exact", "estimate"]
    score: float | None
    suggested_sketch_size: int | None
    criterion: str | None = None

    @classmethod
    def _of(cls, answer: Answer | PerTargetAnswer, **known: Any) -> "Fit":
        """Return a fit that takes the fields that are not `known` from `answer`, when read."""
        fit = object.__new__(cls)
        vars(fit).update(known, _answer=answer)
        return fit

    if TYPE_CHECKING:

        @property
        def deviations(self) -> Array | None: ...

        @property
        def named(self) -> NamedCoefficients | None: ...

    else:

        def __getattr__(self, name):
            if name not in _LAZY:
                raise AttributeError(f"'Fit' object has no attribute {name!r}")
            answer = vars(self).get("_answer")
            with within_float64():
                vars(self)[name] = value = answer and getattr(answer, name)
            return value

    def __getstate__(self) -> dict[str, Any]:
        known = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return known | {name: getattr(self, name) for name in _LAZY}

    def _detached(self) -> "Fit":
        """Return a complete copy that does not keep the summary's matrices in memory."""
        fit = object.__new__(Fit)
        vars(fit).update(self.__getstate__(), _weak_answer=weakref.ref(self._source))
        return fit

    @property
    def features(self) -> list[str] | None:
        """An open model's feature names, sorted, as they line up with `coef`. Else None."""
        if self.named is None:
            return None
        feature_map = self.named.feature_map
        return [feature_map.names[at] for at in feature_map.order.tolist()]

    @property
    def effects(self) -> Array:
        """(targets, features): how far a prediction moves per standard deviation of a feature."""
        return abs(self.coef) * (1.0 if self.deviations is None else self.deviations)

    def predict(self, X: AnyMatrix) -> Array:
        """Return the predictions as (rows, targets), for a float array or CSR matrix of rows.

        Raises `InputError` if X has other features than the model, or a prediction overflows.
        """
        if isinstance(X, NamedMatrix) and X.shape[0] == 1:
            return self._predict_event(events_of(X)[0])
        if not isinstance(X, NamedMatrix) and X.shape[1] != self.coef.shape[1]:
            raise InputError(
                f"X has {X.shape[1]} features, but the model has {self.coef.shape[1]}. "
                "Send the same columns as in the first batch."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            if isinstance(X, NamedMatrix):
                assert self.named is not None
                return _checked(self.named.predict(X))
            if isinstance(X, np.ndarray) or len(self.coef) == 1:
                return _checked(X @ self.coef.T + self.intercept)
            # A sparse product would first copy all coefficients into its own order.
            return _checked(np.column_stack([X @ coef for coef in self.coef]) + self.intercept)

    def coef_interval(self, level: float = 0.95) -> CoefficientInterval:
        """Return `std_error`, `lower` and `upper`, each shaped like `coef`.

        `level` is the share of intervals that should hold the true coefficient. Raises
        `InputError` unless it is between 0 and 1, or if the fit has outlived its summary.
        """
        with within_float64():
            return self._source.coef_interval(level)

    def predict_interval(
        self, X: AnyMatrix, level: float = 0.95, weights: Array | None = None
    ) -> PredictionInterval:
        """Return `predictions`, `lower`, `upper`, `std` and `mean_std`, each (rows, targets).

        `level` is the share of new observations that should fall inside, and `weights` are theirs
        (1 unless given). Raises `InputError` as `predict` and `coef_interval` do.
        """
        predictions = self.predict(X)
        with within_float64():
            return self._source.predict_interval(X, predictions, level, weights)

    def _predict_event(self, event: Mapping[str, float]) -> Array:
        """Return (1, targets) for one row of an open model."""
        answer = vars(self).get("_answer")
        by_name = answer if isinstance(answer, Answer) else self.named
        assert by_name is not None
        with np.errstate(over="ignore", invalid="ignore"):
            return _checked(by_name.predict_event(event)[None])

    @property
    def _source(self) -> Answer | PerTargetAnswer:
        weak = vars(self).get("_weak_answer")
        answer: Answer | PerTargetAnswer | None = weak() if weak else vars(self).get("_answer")
        if answer is None:
            raise InputError(
                "Intervals need the summary that this fit came from, and that has changed or "
                "gone. Call coef_interval or predict_interval on the estimator instead."
            )
        return answer


@dataclass(frozen=True, eq=False)
class Path:
    """The fits along a list of alphas.

    Attributes
    ----------
    fits : list of Fit
    best_alpha : float
        The alpha of least `score`.
    criterion : "gcv" or "sketched_gcv"
    spectrum : array
        The largest eigenvalues of the covariance as it is held, in the units of alpha.
    shrinkage : float
        The most by which a sketch's eigenvalues are too small.
    warnings : list of str
        Those of the best fit.

    Examples
    --------
    >>> from sketchcore import StreamingRidge
    >>> model = StreamingRidge().fit([[1], [2], [3], [4], [5]], [2, 4, 5, 8, 10])
    >>> model.path([0.1, 100]).best_alpha
    0.1
    """

    fits: list[Fit]
    best_alpha: float
    criterion: str
    spectrum: Array
    shrinkage: float
    warnings: list[str]


def _checked(predictions: Array) -> Array:
    if abs(np.vdot(predictions, predictions)) < np.inf:  # one quick pass, which usually settles it
        return predictions
    finite = np.isfinite(predictions).all(axis=1)
    if not finite.all():
        raise InputError(
            f"The prediction for row {finite.argmin() + 1} overflows. Check that row's values."
        )
    return predictions
