"""The results of queries: `Fit` for one alpha, and `Path` for many."""

import weakref
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Literal

from sketchcore.classes import Class, Classes
from sketchcore.errors import InputError
from sketchcore.fitting.live_fit import LiveFit
from sketchcore.lazy import cached_property
from sketchcore.named_rows import AnyMatrix
from sketchcore.prediction import Outputs, Predictor, document
from sketchcore.prediction.intervals import CoefficientInterval, PredictionInterval
from sketchcore.prediction.terms import Lines
from sketchcore.rows import Array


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
        On the rows learned. With `log_target`, they and `score` are those of `log1p(y)`.
    df : float
        The degrees of freedom, without the intercept.
    quality : "exact" or "estimate"
        Whether the summary has lost anything that `r2`, `rmse`, `df` and intervals need.
    score : float or None
        What the model's criterion minimises, as the mean over the targets. By default that is
        the generalised cross-validation estimate of the mean squared error on new rows.
    suggested_sketch_size : int or None
        A size that brings the bound to 0.1, if the sketch is too small for that.
    criterion : str or None
        What chose alpha, if it was "auto".
    classes : tuple
        A classifier's classes, each with its `label`. It has a target of 0 and 1 for each.
    log_loss, accuracy : float or None
        A classifier's, on new rows. They are estimates from its sample.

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

    # These are no fields, so that `dataclasses.asdict` and `replace` see only the above. A fit
    # that callers keep must not keep the summary's matrices in memory, so `_live` is weak.
    deviations: ClassVar[Array | None] = None
    classes: ClassVar[Classes] = ()
    log_loss: ClassVar[float | None] = None
    accuracy: ClassVar[float | None] = None
    _features: ClassVar[list[str] | None] = None
    _live: ClassVar["weakref.ref[LiveFit] | None"] = None

    @classmethod
    def _of(cls, live: LiveFit) -> "Fit":
        """Return a live fit with all its parts computed."""
        fit = cls(**{field.name: getattr(live, field.name) for field in fields(cls)})
        vars(fit).update(
            deviations=live.deviations,
            _features=live.features,
            _predictor=live.predictor().pinned(),
            _live=weakref.ref(live),
        )
        if live.classes:
            vars(fit).update(classes=live.classes, log_loss=live.log_loss, accuracy=live.accuracy)
        return fit

    def __getstate__(self) -> dict[str, Any]:
        """Return plain data, so that a pickle names no class but this one."""
        state = {name: value for name, value in vars(self).items() if name != "_live"}
        if self.classes:
            state["classes"] = list(map(tuple, self.classes))
        return state | {"_predictor": document.to_data(self._predictor)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "classes" in state:
            vars(self)["classes"] = tuple(Class(*pair) for pair in state["classes"])
        if "_predictor" in state:
            vars(self)["_predictor"] = document.from_data(state["_predictor"])
        elif named := vars(self).pop("named", None):  # an open model's, in format version 2
            lines = named.lines()
            vars(self).update(_predictor=Predictor([lines]), _features=sorted(lines.lookup.names))

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor([Lines(self.coef, self.intercept)])

    @property
    def features(self) -> list[str] | None:
        """An open model's feature names, sorted, as they line up with `coef`. Else None."""
        return None if self._features is None else list(self._features)

    @property
    def effects(self) -> Array:
        """(targets, features): how far a prediction moves per standard deviation of a feature."""
        return abs(self.coef) * (1.0 if self.deviations is None else self.deviations)

    def predict(self, X: AnyMatrix) -> Array:
        """Return the predictions as (rows, targets), for a float array or CSR matrix of rows.

        Raises `InputError` if X has other features than the model, or a prediction overflows.
        """
        return self._predictor.predict(X)

    def coef_interval(self, level: float = 0.95) -> CoefficientInterval:
        """Return `std_error`, `lower` and `upper`, each shaped like `coef`.

        `level` is the share of intervals that should hold the true coefficient. Raises
        `InputError` unless it is between 0 and 1, or if the fit has outlived its summary.
        """
        return self._live_fit().coef_interval(level)

    def predict_interval(
        self, X: AnyMatrix, level: float = 0.95, weights: Array | None = None
    ) -> PredictionInterval:
        """Return `predictions`, `lower`, `upper`, `std` and `mean_std`, each (rows, targets).

        `level` is the share of new observations that should fall inside, and `weights` are theirs
        (1 unless given). Raises `InputError` as `predict` and `coef_interval` do.
        """
        return self._live_fit().answering(Outputs(level)).predict_interval(X, level, weights)

    def _live_fit(self) -> LiveFit:
        if (live := self._live() if self._live else None) is None:
            raise InputError(
                "Intervals need the summary that this fit came from, and that has changed or "
                "gone. Call coef_interval or predict_interval on the estimator instead."
            )
        return live


@dataclass(frozen=True, eq=False)
class Path:
    """The fits along a list of alphas.

    Attributes
    ----------
    fits : list of Fit
    best_alpha : float
        The alpha of least `score`. With `alpha_per_target`, an array of each target's own.
    criterion : "gcv", "sketched_gcv" or "evidence"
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
