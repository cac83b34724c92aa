"""What `StreamingRidge` and `TableRidge` share: all that does not depend on the form of X."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, overload

import numpy as np
from pydantic import ValidationError

from sketchcore.errors import InputError, MismatchError
from sketchcore.estimators import by_term
from sketchcore.estimators.fitted_state import FittedState
from sketchcore.estimators.sklearn_compat import NotFittedError, Regressor
from sketchcore.fitting import Fit, LiveFit, Path, Penalty, Solver
from sketchcore.fitting.penalty import is_per_target
from sketchcore.named_rows import AnyMatrix
from sketchcore.prediction.intervals import CoefficientInterval, PredictionInterval
from sketchcore.rows import Array, check_targets, check_weights
from sketchcore.settings import DEFAULT_PAIR_BUDGET, Criterion, SchemaName, Settings
from sketchcore.stored import State
from sketchcore.summaries import new_summary
from sketchcore.summaries.spec import check_pair_budget

if TYPE_CHECKING:
    from sketchcore.features.guesses import Guess

Alpha = float | Literal["auto"] | Sequence[float] | Array

_OTHER_ESTIMATOR = {
    "fixed": "a fixed model. Use StreamingRidge",
    "open": "an open model. Use TableRidge",
}


class SummaryRidge(Regressor, ABC):
    """Ridge regression from a summary of the rows. It is solved when a result is first read."""

    alpha: Alpha
    standardize: bool
    criterion: Criterion | None
    alpha_per_target: bool
    log_target: bool
    unpenalized: Sequence[str | int]
    n_jobs: int | None
    _parameters: ClassVar["attrgetter[tuple[Any, ...]]"]  # reads those that reach the summary
    _of_queries: ClassVar[tuple[str, ...]] = ("criterion", "alpha_per_target", "unpenalized")
    _query_parameters: ClassVar["attrgetter[tuple[Any, ...]]"] = attrgetter(*_of_queries)
    _learned: FittedState  # pickles of format version 1 use this name

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Forget all rows and learn these.

        The parameters, result and errors are those of `partial_fit`, except that the columns may
        differ from earlier ones, and some row must have weight.
        """
        learned = self._started(X, y, sample_weight).joined()
        weights = row_weights(sample_weight, learned.summary.n_rows)
        if weights is not None and not weights.any():
            raise InputError("Every sample weight is zero. Give at least one a positive weight.")
        self._learned = learned
        return self

    @overload
    def predict(self, X: Any, return_std: Literal[False] = False) -> Array: ...

    @overload
    def predict(self, X: Any, return_std: Literal[True]) -> tuple[Array, Array]: ...

    def predict(self, X: Any, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Predict the target of each row.

        Parameters
        ----------
        X : rows in any form that `partial_fit` takes
        return_std : bool
            Also return the standard deviation of a new observation, as `BayesianRidge` does.
            With `log_target` it is that of ``log1p(y)``.

        Returns
        -------
        array (rows,), or (rows, targets) with several targets
            With `return_std`, a pair of them: the predictions and their standard deviations.

        Raises
        ------
        NotFittedError
            If the estimator has no rows yet.
        InputError
            If X cannot be read, or does not fit the model.
        """
        if return_std:
            interval = self.predict_interval(X)
            return interval.predictions, interval.std
        row = self._plain_row(X)
        predictor = self._solver.predictor(self._learned.penalty(self.alpha, self.standardize))
        if row is not None:
            found = predictor.predict_one(row)
            return np.array(found if len(found) == 1 else [found])
        predictions = predictor.predict(self._inputs(X))
        return predictions[:, 0] if predictions.shape[1] == 1 else predictions

    def predict_interval(
        self, X: Any, level: float = 0.95, sample_weight: Any = None
    ) -> PredictionInterval:
        """Predict each row, with an interval for its new observation.

        Parameters
        ----------
        X : rows in any form that `partial_fit` takes
        level : float between 0 and 1
            The share of new observations that should fall inside their interval.
        sample_weight : None, a number, or one number per row
            The new observations' weights. A weight w means a noise variance of sigma^2 / w.

        Returns
        -------
        A named tuple of `predictions`, `lower`, `upper`, `std` and `mean_std`, each shaped as
        `predict` answers. `mean_std` is the prediction's own uncertainty, without the noise.
        With `log_target`, `std` and `mean_std` are those of ``log1p(y)``.

        Raises
        ------
        NotFittedError, InputError
            As `predict` does, and for a `level` outside its range.

        Examples
        --------
        >>> from sketchcore import StreamingRidge
        >>> model = StreamingRidge(alpha=0).fit([[1], [2], [3], [4], [5]], [2, 4, 5, 8, 10])
        >>> interval = model.predict_interval([[6]], level=0.9)
        >>> interval.lower.round(1), interval.upper.round(1)
        (array([10.]), array([13.6]))
        """
        fit, inputs = self._fit, self._inputs(X)
        weights = row_weights(sample_weight, inputs.shape[0])
        parts = fit.predictor(intervals=True).predict_interval(inputs, level, weights)
        return PredictionInterval(*(p[:, 0] if p.shape[1] == 1 else p for p in parts))

    def coef_interval(self, level: float = 0.95) -> CoefficientInterval:
        """Return the standard errors and confidence intervals of the coefficients.

        Parameters
        ----------
        level : float between 0 and 1
            The share of intervals that should hold the true coefficient.

        Returns
        -------
        A named tuple of `std_error`, `lower` and `upper`, each shaped like `coef_`.

        Raises
        ------
        NotFittedError
            If the estimator has no rows yet.
        InputError
            If `level` is outside its range.

        Examples
        --------
        >>> from sketchcore import StreamingRidge
        >>> model = StreamingRidge(alpha=0).fit([[1], [2], [3], [4], [5]], [2, 4, 5, 8, 10])
        >>> model.coef_interval().std_error.round(2)
        array([0.16])
        """
        parts = self._fit.coef_interval(level)
        return CoefficientInterval(*(p[0] if len(p) == 1 else p for p in parts))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R^2 of the predictions for X, averaged over the targets.

        The parameters and errors are those of `partial_fit`.
        """
        predictions = self.predict(X)
        predictions = predictions.reshape(len(predictions), -1)
        targets = check_targets(y, len(predictions))
        if targets.shape != predictions.shape:
            raise InputError(
                f"y has {targets.shape[1]} targets, but the model has {predictions.shape[1]}. "
                "Give the same targets as in the first batch."
            )
        weights = row_weights(sample_weight, len(targets))
        errors = targets - predictions, targets - np.average(targets, axis=0, weights=weights)
        left, total = (np.average(a**2, axis=0, weights=weights) for a in errors)
        return float(np.mean(1 - np.divide(left, total, out=1.0 * (left > 0), where=total > 0)))

    def path(self, alphas: Sequence[float] | None = None) -> Path:
        """Fit at many alphas, for little more than the cost of one.

        Parameters
        ----------
        alphas : numbers >= 0, or None for a grid that covers the data's spectrum

        Returns
        -------
        Path
            A `Fit` for each alpha, and the alpha that should predict best.

        Raises
        ------
        NotFittedError
            If the estimator has no rows yet.
        InputError
            If `alphas` is empty, or one is negative.
        """
        return self._solver.path(alphas, Penalty(standardize=self.standardize))

    effects = by_term.effects
    explain = by_term.explain

    def merge(self, other: Self) -> Self:
        """Learn all that `other` has learned, as if its rows came after ours.

        Parameters
        ----------
        other : an estimator of the same class. It is not changed.

        Returns
        -------
        This estimator.

        Raises
        ------
        MismatchError
            If the columns differ, or `method`, `sketch_size`, `fit_intercept`, `half_life` or
            `log_target`. An exact estimator does merge into a sketch.
        """
        if not isinstance(other, SummaryRidge):
            name = type(self).__name__
            raise TypeError(f"merge takes a {name}. Open bytes with from_bytes first.")
        return self._absorb(other)

    def _absorb(self, other: "SummaryRidge") -> Self:
        """Do `merge`, without warnings about how the two have read their cells."""
        if not other.__sklearn_is_fitted__():
            return self
        theirs, settings = other._learned.state, self._settings()
        extra = self._merged_extra(theirs)
        check_pair_budget(settings, theirs.summary.spec.settings, "set_params(pair_budget={})")
        if self.__sklearn_is_fitted__():
            learned = self._follow_parameters()
        else:
            empty = new_summary(theirs.summary.spec.with_settings(settings))
            learned = FittedState(replace(theirs, summary=empty))
        learned.merge(theirs)
        learned.extra = extra
        self._learned = learned
        return self

    def to_bytes(self) -> bytes:
        """Return the summary as versioned bytes, for `from_bytes` or the service's `merge` route.

        Treat them as you treat the rows: a sketch and a sparse summary hold some rows as they are,
        and so does a wide exact one while it has few.

        Raises
        ------
        NotFittedError
            If the estimator has no rows yet.
        """
        return self._follow_parameters().to_bytes(self._exported_settings())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Open what `to_bytes` or the service's `state` route gave. No code in it is ever run.

        Returns
        -------
        A fitted estimator with the parameters that the bytes hold.

        Raises
        ------
        StateError
            If the bytes are cut short, corrupt or of a newer version.
        MismatchError
            If they hold the other kind of model, fixed or open.
        """
        learned = FittedState.from_bytes(data)
        estimator = cls(**cls._parameters_of(learned.state))
        estimator._learned = learned
        return estimator

    @property
    def result_(self) -> Fit:
        """The whole fit: coefficients, warnings, R^2, RMSE and degrees of freedom."""
        return self._fitted.result(self._fit)

    @property
    def coef_(self) -> Array:
        """The coefficients: (features,), or (targets, features) with several targets.

        Those of a `TableRidge` are in the order of `feature_names_out_`, not in that of X.
        """
        coef = self._fit.coef
        return coef[0] if len(coef) == 1 else coef

    @property
    def intercept_(self) -> float | Array:
        """The intercept: a number, or (targets,) with several targets."""
        intercept = self._fit.intercept
        return float(intercept[0]) if len(intercept) == 1 else intercept

    @property
    def alpha_(self) -> float:
        """The alpha in use, which "auto" has chosen. An array if each target has its own."""
        return self._fit.alpha

    @property
    def method_(self) -> str:
        """The method by which the rows are held, which "auto" or "best" has chosen."""
        return self._fitted.summary.flushed().method

    @property
    def error_bound_(self) -> float | None:
        """A bound on ``|coef_ - exact| / |exact|``, or None where none holds."""
        return self._fit.error_bound

    @property
    def n_rows_(self) -> int:
        """The number of rows learned."""
        return self._fitted.summary.n_rows

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_learned")

    @property
    def _fitted(self) -> FittedState:
        try:
            return self._learned
        except AttributeError:
            name = type(self).__name__
            raise NotFittedError(f"This {name} has no rows yet. Call fit or partial_fit.") from None

    def _follow_parameters(self) -> FittedState:
        """Return the fitted state, after it has taken on any parameter that was changed."""
        learned = self._fitted
        learned.follow(self._parameters(self), self._later_settings)
        return learned

    @property
    def _solver(self) -> Solver:
        """The solver, which reads the parameters `_of_queries` from the summary's settings."""
        learned = self._fitted
        learned.follow_in_queries(self._query_parameters(self), self._query_settings)
        return learned.solver

    def _query_settings(self) -> Settings:
        """Return the summary's settings with the current parameters `_of_queries`."""
        known = self._learned.spec.settings
        given = {name: getattr(self, name) for name in self._of_queries}
        given["unpenalized"] = self._unpenalized(self._learned.features)
        checked = checked_settings(**given, terms=known.terms)
        return known.model_copy(update={name: getattr(checked, name) for name in given})

    def _unpenalized(self, features: Sequence[str] | None) -> tuple[str, ...]:
        """Return the parameter as names, for a summary with these features."""
        return names_in(self.unpenalized)

    @property
    def _fit(self) -> LiveFit:
        return self._solver.fit(self._learned.penalty(self.alpha, self.standardize))

    def _learn_partition(self, X: Any, y: Any, sample_weight: Any) -> list["Guess"]:
        """Learn a first batch, and return the guesses that other partitions must share."""
        self._learned = self._started(X, y, sample_weight)
        return []

    @abstractmethod
    def _started(self, X: Any, y: Any, sample_weight: Any) -> FittedState:
        """Return what a new estimator learns from a first batch."""

    @abstractmethod
    def _plain_row(self, X: Any) -> Array | dict[str, float] | None:
        """Return X's only row if it is valid and quick to read, else None. Raises if not fitted."""

    def _later_settings(self) -> Settings:
        """Return the settings for a summary that has rows already."""
        return self._settings()

    def _exported_settings(self) -> Settings:
        """Return the settings that travel with the bytes."""
        return self._settings()

    @abstractmethod
    def _inputs(self, X: Any) -> AnyMatrix:
        """Return rows to predict for, checked against the model."""

    @abstractmethod
    def _settings(self) -> Settings:
        """Return the current parameters as the settings of a summary."""

    @abstractmethod
    def _merged_extra(self, state: State) -> Mapping[str, Any]:
        """Return our state's `extra` as it will be once this state is merged in.

        Raises `MismatchError` if the state's rows were not read as this estimator reads them.
        """

    @classmethod
    @abstractmethod
    def _parameters_of(cls, state: State) -> dict[str, Any]:
        """Return the parameters of the estimator that has this state."""


def checked_settings(**parameters: Any) -> Settings:
    """Return the parameters as settings. Raises `InputError`, which names the wrong one."""
    if is_per_target(parameters.get("alpha")):
        Penalty(parameters.pop("alpha"))  # only to check them: a summary has one default
    try:
        settings = Settings(**parameters)
    except ValidationError as error:
        raise wrong_parameter(error) from None
    if settings.terms != "pairs" and settings.pair_budget != DEFAULT_PAIR_BUDGET:
        # It is no error, so that a grid search can vary `terms` alone.
        return settings.model_copy(update={"pair_budget": DEFAULT_PAIR_BUDGET})
    return settings


def names_in(given: Any) -> tuple[str, ...]:
    """Return a parameter's names, which may also be given as one string."""
    return () if given is None else tuple(map(str, (given,) if np.isscalar(given) else given))


def wrong_parameter(error: ValidationError) -> InputError:
    """Return pydantic's first complaint about a parameter as an `InputError`."""
    first = error.errors()[0]
    place = f"{first['loc'][0]} is {first['input']!r}. " if first["loc"] else ""
    return InputError(f"{place}{first['msg'].removeprefix('Value error, ')}.")


def require_schema(state: State, schema: SchemaName) -> None:
    """Raise `MismatchError` if the state is of the other estimator's schema."""
    if (found := state.summary.spec.schema_name) != schema:
        raise MismatchError(f"This is the summary of {_OTHER_ESTIMATOR[found]} for it.")


def row_weights(sample_weight: Any, n_rows: int) -> Array | None:
    """Return one checked weight per row, given None, one number for all rows, or one each."""
    if sample_weight is None:
        return None
    one_for_all = np.isscalar(sample_weight)
    return check_weights(np.full(n_rows, sample_weight) if one_for_all else sample_weight, n_rows)
