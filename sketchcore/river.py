"""A regressor for River, with the answer of a whole pipeline refitted on all events so far."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

from river import base

from sketchcore.errors import InputError
from sketchcore.estimators.table_ridge import TableRidge
from sketchcore.settings import DEFAULT_MAX_BYTES, DEFAULT_PAIR_BUDGET, Criterion, TermsName

__all__ = ["RidgeRegressor"]

_DEFAULTS = TableRidge().get_params()


class RidgeRegressor(base.Regressor):
    """`TableRidge` with River's interface. It needs no scaler, imputer or encoder before it.

    The parameters are those of `TableRidge`. `alpha`, `standardize`, `criterion` and `unpenalized`
    can be changed at any time, and `pair_budget` lowered. With one event and one target at a time,
    `alpha_per_target` and `n_jobs` serve only calls on `estimator`.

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
        given = {k: v for k, v in locals().items() if k not in ("self", "__class__")}
        self.estimator = TableRidge()
        for name, value in given.items():
            setattr(self, name, value)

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the parameters that an older pickle lacks their defaults."""
        vars(self).update(vars(RidgeRegressor()) | state)

    @property
    def _mutable_attributes(self) -> set[str]:
        return {"alpha", "standardize", "criterion", "unpenalized", "pair_budget"}

    def __setattr__(self, name: str, value: Any) -> None:
        """Pass a parameter on to the estimator. River reads each one back as an attribute."""
        if name in _DEFAULTS:
            value = _cloneable(value)
            setattr(self.estimator, name, _DEFAULTS[name] if value is None else value)
        super().__setattr__(name, value)

    def learn_one(self, x: Mapping[Any, Any], y: Any, w: float = 1.0) -> None:
        """Learn one event `x`, with any keys and cells, its target `y` and its weight `w`.

        Raises `InputError` if a cell, `y` or `w` cannot be used. Nothing has then changed.
        """
        self.estimator.partial_fit([x], [y], None if w == 1 else w)

    def predict_one(self, x: Mapping[Any, Any]) -> float:
        """Return the prediction for one event, or 0 until an event with weight was learned.

        Unknown keys and levels add nothing. Raises `InputError` if a cell cannot be read.
        """
        if not self.estimator.__sklearn_is_fitted__():
            return 0.0
        try:
            return float(self.estimator.predict([x])[0])
        except InputError:
            if self.estimator._fitted.summary.statistics().moments.effective_rows:
                raise
            return 0.0


def _cloneable(value: Any) -> Any:
    """Return None for an empty tuple, at which River's `clone` fails."""
    return value or None if isinstance(value, tuple) else value
