"""`effects` and `explain`: the methods of the estimators that read a fit term by term."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any, Protocol

from sketchcore.errors import InputError
from sketchcore.estimators.fitted_state import FittedState
from sketchcore.fitting import LiveFit
from sketchcore.fitting import effects as by_term
from sketchcore.fitting.effects import Effects, Explanation, FitTerms, terms_of_fit
from sketchcore.named_rows import AnyMatrix


class _Estimator(Protocol):
    @property
    def _fit(self) -> LiveFit: ...

    @property
    def _fitted(self) -> FittedState: ...

    def _inputs(self, X: Any) -> AnyMatrix: ...


def effects(
    self: _Estimator,
    *,
    top: int | None = None,
    columns: str | Iterable[str] = (),
    interval: float | None = None,
) -> Effects:
    """Return what each column, and each pair of columns, adds to a prediction.

    Parameters
    ----------
    top : int or None
        Keep only this many terms, the most important.
    columns : column names
        Keep only the terms that involve one of these. "hr*workingday" names a pair.
    interval : float between 0 and 1, or None
        Add confidence intervals at this level, as `lower` and `upper`.

    Returns
    -------
    Effects
        `intercept`, the mean prediction, and `terms`, the most important first. Each has `columns`,
        `importance`, `alpha`, `axes` (each column's knots or levels) and `values` (the contribution
        there). `left_out` says which curves and pairs the fit lacks, and why.

    Raises
    ------
    NotFittedError
        If the estimator has no rows yet.
    InputError
        If a column is unknown, or `top` or `interval` is outside its range.

    Examples
    --------
    >>> from sketchcore import TableRidge
    >>> model = TableRidge(alpha=0).fit([{"km": 1}, {"km": 2}, {"km": 6}], [13, 16, 28])
    >>> km = model.effects().terms[0]
    >>> km.columns, km.axes, km.values.round(6)
    (['km'], [[1.0, 6.0]], array([-6.,  9.]))
    """
    if top is not None:
        check_top(top, ", or None")
    names = [columns] if isinstance(columns, str) else map(str, () if columns is None else columns)
    return by_term.effects(_terms(self), top, names, interval)


def explain(self: _Estimator, X: Any) -> Explanation:
    """Return what each term adds to the prediction of each row.

    Parameters
    ----------
    X : rows in any form that `partial_fit` takes

    Returns
    -------
    Explanation
        `intercept`, and `contributions`: a dict for each row. Together they add up to the row's
        prediction, or with `log_target` to its `log1p`.

    Raises
    ------
    NotFittedError, InputError
        As `predict` does.

    Examples
    --------
    >>> from sketchcore import TableRidge
    >>> model = TableRidge(alpha=0).fit([{"km": 1}, {"km": 2}, {"km": 6}], [13, 16, 28])
    >>> found = model.explain([{"km": 5}])
    >>> round(found.intercept), round(found.contributions[0]["km"])
    (19, 6)
    """
    return by_term.explain(_terms(self), self._inputs(X))


def check_top(top: object, others: str = "") -> None:
    """Raise `InputError` unless `top` is a count. `others` names what else it may be."""
    if isinstance(top, bool) or not isinstance(top, Integral) or top < 1:
        raise InputError(f"top is {top!r:.40}. Give a whole number of 1 or more{others}.")


def _terms(estimator: _Estimator) -> FitTerms:
    return terms_of_fit(estimator._fit, features=estimator._fitted.features)
