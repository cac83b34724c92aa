"""A regressor for River, with the answer of a whole pipeline refitted on all events so far."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from river import base

from sketchcore.estimators.table_ridge import TableRidge
from sketchcore.settings import DEFAULT_MAX_BYTES

__all__ = ["RidgeRegressor"]


class RidgeRegressor(base.Regressor):
    """`TableRidge` with River's interface. It needs no scaler, imputer or encoder before it.

    The parameters are those of `TableRidge`. `alpha` and `standardize` can be changed at any time.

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
        standardize: bool = True,
        categorical: Sequence[str] | None = None,
        text: Sequence[str] | None = None,
        exact_levels: Sequence[str] | None = None,
        numeric: Sequence[str] | None = None,
        vectors: Sequence[str] | None = None,
        ignore: Sequence[str] | None = None,
        na_values: Sequence[str] | None = None,
        date_format: str | None = None,
        method: Literal["auto", "exact", "sparse"] = "auto",
        half_life: float | None = None,
        max_bytes: int = DEFAULT_MAX_BYTES,
    ) -> None:
        # River reads each parameter back as an attribute, and cannot clone an empty tuple.
        given = {k: v for k, v in locals().items() if k not in ("self", "__class__")}
        parameters: dict[str, Any] = {
            k: v or None if isinstance(v, tuple) else v for k, v in given.items()
        }
        vars(self).update(parameters)
        self.estimator = TableRidge(**{k: v for k, v in parameters.items() if v is not None})

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the parameters that an older pickle lacks their defaults."""
        vars(self).update(vars(RidgeRegressor()) | state)

    @property
    def _mutable_attributes(self) -> set[str]:
        return {"alpha", "standardize"}

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in self._mutable_attributes:
            setattr(self.estimator, name, value)

    def learn_one(self, x: Mapping[Any, Any], y: Any, w: float = 1.0) -> None:
        """Learn one event `x`, with any keys and cells, its target `y` and its weight `w`.

        Raises `InputError` if a cell, `y` or `w` cannot be used. Nothing has then changed.
        """
        self.estimator.partial_fit([x], [y], None if w == 1 else w)

    def predict_one(self, x: Mapping[Any, Any]) -> float:
        """Return the prediction for one event, or 0 before the first `learn_one`.

        Unknown keys and levels add nothing. Raises `InputError` if a cell cannot be read.
        """
        if not self.estimator.__sklearn_is_fitted__():
            return 0.0
        return float(self.estimator.predict([x])[0])
