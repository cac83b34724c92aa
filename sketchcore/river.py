"""A regressor and a classifier for River, with the answer of a refit on all events so far."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self, TypeVar

import numpy as np
from river import base

from sketchcore.classes import Label
from sketchcore.errors import InputError
from sketchcore.estimators.table_classifier import TableRidgeClassifier
from sketchcore.estimators.table_estimator import TableEstimator
from sketchcore.estimators.table_ridge import TableRidge
from sketchcore.settings import (
    DEFAULT_MAX_BYTES,
    DEFAULT_PAIR_BUDGET,
    DEFAULT_SAMPLE_SIZE,
    Criterion,
    TermsName,
)

__all__ = ["RidgeClassifier", "RidgeRegressor"]

T = TypeVar("T")

_PARAMETERS = frozenset(TableRidge().get_params())
_NEARLY_ONE = 1 - 1e-12


class _OnEstimator(base.Estimator):
    """A River model whose parameters and rows go to a table `estimator`."""

    estimator: TableEstimator

    def _start(self, estimator: TableEstimator, given: Mapping[str, Any]) -> None:
        self.estimator = estimator
        for name in filter(_PARAMETERS.__contains__, given):
            setattr(self, name, given[name])

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """Return a model with the same parameters but for `new_params`, and without rows.

        With `include_attributes` it has a copy of the rows, and a parameter that shapes the summary
        cannot differ: that raises `MismatchError` at the next `learn_one`.
        """
        changes = {name: _cloneable(value) for name, value in (new_params or {}).items()}
        clone: Self = super().clone(changes, include_attributes)
        for name, value in changes.items():  # a copied estimator still has the old ones
            setattr(clone, name, value)
        return clone

    @property
    def _mutable_attributes(self) -> set[str]:
        names = {"alpha", "standardize", "criterion", "unpenalized", "pair_budget", "target_range"}
        return names & vars(self).keys()

    def __setattr__(self, name: str, value: Any) -> None:
        """Pass a parameter on to the estimator. River reads each one back as an attribute."""
        if name in _PARAMETERS:
            value, default = _cloneable(value), getattr(type(self.estimator)(), name)
            setattr(self.estimator, name, default if value is None else value)
        super().__setattr__(name, value)

    def _answer(self, predict: Callable[[], T], at_first: T) -> T:
        """Return what `predict` gives, or `at_first` until an event with weight was learned."""
        if not self.estimator.__sklearn_is_fitted__():
            return at_first
        try:
            return predict()
        except InputError:
            summary = self.estimator._fitted.summary
            if summary.n_rows and summary.statistics().moments.effective_rows:
                raise
            return at_first


class RidgeRegressor(_OnEstimator, base.Regressor):
    """`TableRidge` with River's interface. It needs no scaler, imputer or encoder before it.

    The parameters are those of `TableRidge`. `alpha`, `standardize`, `criterion`, `unpenalized` and
    `target_range` can be changed at any time, and `pair_budget` lowered. With one event and one
    target at a time, `alpha_per_target`, `sample_size` and `n_jobs` serve only calls on
    `estimator`.

    Attributes
    ----------
    estimator : TableRidge
        What has been learned, with its coefficients, warnings and bytes.

    Examples
    --------
    >>> model = RidgeRegressor(alpha=1)
    >>> model.learn_one({"town": "Oslo", "area": 54}, 310)
    >>> model.predict_one({"town": "Bergen"})
    310.0
    """

    estimator: TableRidge

    def __init__(
        self,
        alpha: float | Literal["auto"] = "auto",
        *,
        terms: TermsName = "lines",
        pairs: Sequence[str | Sequence[str]] | None = None,
        pair_budget: int = DEFAULT_PAIR_BUDGET,
        log_target: bool = False,
        target_range: Sequence[float | None] | None = None,
        sample_size: int = 0,
        unpenalized: Sequence[str] | None = None,
        standardize: bool = True,
        categorical: Sequence[str] | None = None,
        text: Sequence[str] | None = None,
        exact_levels: Sequence[str] | None = None,
        numeric: Sequence[str] | None = None,
        vectors: Sequence[str] | None = None,
        ignore: Sequence[str] | None = None,
        na_values: Sequence[str] | None = None,
        date_format: str | None = None,
        method: Literal["auto", "best", "exact", "sparse"] = "auto",
        half_life: float | None = None,
        max_bytes: int = DEFAULT_MAX_BYTES,
        criterion: Criterion | None = None,
        alpha_per_target: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self._start(TableRidge(), locals())

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the parameters that an older pickle lacks their defaults."""
        vars(self).update(vars(RidgeRegressor()) | state)

    def learn_one(self, x: Mapping[Any, Any], y: Any, w: float = 1.0) -> None:
        """Learn one event `x`, with any keys and cells, its target `y` and its weight `w`.

        Raises `InputError` if a cell, `y` or `w` cannot be used. Nothing has then changed.
        """
        self.estimator.partial_fit([x], [y], None if w == 1 else w)

    def predict_one(self, x: Mapping[Any, Any]) -> float:
        """Return the prediction for one event, or 0 until an event with weight was learned.

        Unknown keys and levels add nothing. Raises `InputError` if a cell cannot be read.
        """
        return self._answer(lambda: float(self.estimator.predict([x])[0]), 0.0)


class RidgeClassifier(_OnEstimator, base.Classifier):
    """`TableRidgeClassifier` with River's interface, for two classes or many.

    The parameters are those of `TableRidgeClassifier`, and can change as in `RidgeRegressor`.

    Attributes
    ----------
    estimator : TableRidgeClassifier
        What has been learned, with its coefficients, warnings and bytes.

    Examples
    --------
    >>> model = RidgeClassifier()
    >>> model.learn_one({"plan": "free", "days": 2}, True)
    >>> model.predict_one({"plan": "pro"}), list(model.predict_proba_one({"plan": "pro"}))
    (True, [False, True])
    """

    estimator: TableRidgeClassifier

    def __init__(
        self,
        alpha: float | Literal["auto"] = "auto",
        *,
        terms: TermsName = "lines",
        pairs: Sequence[str | Sequence[str]] | None = None,
        pair_budget: int = DEFAULT_PAIR_BUDGET,
        sample_size: int = DEFAULT_SAMPLE_SIZE,
        unpenalized: Sequence[str] | None = None,
        standardize: bool = True,
        categorical: Sequence[str] | None = None,
        text: Sequence[str] | None = None,
        exact_levels: Sequence[str] | None = None,
        numeric: Sequence[str] | None = None,
        vectors: Sequence[str] | None = None,
        ignore: Sequence[str] | None = None,
        na_values: Sequence[str] | None = None,
        date_format: str | None = None,
        method: Literal["auto", "best", "exact", "sparse"] = "auto",
        half_life: float | None = None,
        max_bytes: int = DEFAULT_MAX_BYTES,
        criterion: Criterion | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self._start(TableRidgeClassifier(), locals())

    @property
    def _multiclass(self) -> bool:
        return True

    def learn_one(self, x: Mapping[Any, Any], y: Any, w: float = 1.0) -> None:
        """Learn one event `x`, its label `y` and its weight `w`. A boolean brings both classes.

        Raises `InputError` if a cell, `y` or `w` cannot be used. Nothing has then changed.
        """
        classes = (False, True) if isinstance(y, bool | np.bool_) else None
        self.estimator.partial_fit([x], [y], classes, None if w == 1 else w)

    def predict_proba_one(self, x: Mapping[Any, Any], **kwargs: Any) -> dict[Any, float]:
        """Return each label's probability, or `{}` until an event with weight was learned.

        River needs them to add up to 1. So while there is only one class it gets 1 - 1e-12, and
        no share is kept for classes that are yet to come, as `estimator.predict_proba` does.
        Raises `InputError` if a cell cannot be read.
        """
        return self._answer(lambda: self._probabilities(x), {})

    def _probabilities(self, x: Mapping[Any, Any]) -> dict[Label, float]:
        shares = self.estimator.predict_proba([x])[0].tolist()
        found: dict[Label, float] = {}
        for (_, label), share in zip(self.estimator._classes, shares, strict=True):
            found[label] = found.get(label, 0) + share  # True and 1 are two classes, but one key
        return found if len(found) > 1 else dict.fromkeys(found, _NEARLY_ONE)


def _cloneable(value: Any) -> Any:
    """Return None for an empty tuple, at which River's `clone` fails."""
    return value or None if isinstance(value, tuple) else value
