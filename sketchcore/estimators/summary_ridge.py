"""What the estimators share: all that depends neither on the form of X nor on the task."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import ValidationError

from sketchcore.errors import InputError, MismatchError
from sketchcore.estimators import by_term
from sketchcore.estimators.fitted_state import FittedState
from sketchcore.estimators.sklearn_compat import Estimator, NotFittedError
from sketchcore.fitting import Fit, LiveFit, Path, Penalty, Solver
from sketchcore.fitting.penalty import is_per_target
from sketchcore.named_rows import AnyMatrix
from sketchcore.rows import Array, check_weights
from sketchcore.settings import DEFAULT_PAIR_BUDGET, Criterion, Settings
from sketchcore.stored import State
from sketchcore.summaries import new_summary
from sketchcore.summaries.spec import check_pair_budget
from sketchcore.target_scale import outside_warning

if TYPE_CHECKING:
    from sketchcore.features.guesses import Guess

Alpha = float | Literal["auto"] | Sequence[float] | Array

Kind = Literal["fixed", "open", "classifier"]

_OTHER_ESTIMATOR = {
    "fixed": "a fixed model. Use StreamingRidge",
    "open": "an open model that predicts numbers. Use TableRidge",
    "classifier": "a classifier. Use TableRidgeClassifier",
}


class SummaryRidge(Estimator, ABC):
    """Ridge regression from a summary of the rows. It is solved when a result is first read."""

    alpha: Alpha
    standardize: bool
    criterion: Criterion | None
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
        learned.check_has_rows()
        weights = row_weights(sample_weight, learned.summary.n_rows + learned.n_dropped)
        if weights is not None and not weights.any():
            raise InputError("Every sample weight is zero. Give at least one a positive weight.")
        self._learned = learned
        return self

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
            learned = FittedState(replace(theirs, summary=empty, extra={}))
        learned.merge(theirs)
        learned.extra = extra
        self._learned = learned
        return self

    def to_bytes(self) -> bytes:
        """Return the summary as versioned bytes, for `from_bytes` or the service's `merge` route.

        Treat them as you treat the rows: a sketch and a sparse summary hold some rows as they are,
        and so do a sample, and a wide exact summary while it has few.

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
            If they hold another estimator's kind of model: fixed, open or a classifier.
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

    @property
    def warnings_(self) -> list[str]:
        """What may have been misread or was dropped, and what is wrong with the fit."""
        dropped = [outside_warning(n_rows)] if (n_rows := self._fitted.n_dropped) else []
        return [*dropped, *self._reading_warnings(), *(self._fit.warnings if self.n_rows_ else ())]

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

    def _reading_warnings(self) -> list[str]:
        """Return the warnings about the columns."""
        return []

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
    reason = first["msg"].removeprefix("Value error, ")
    stop = ":" if reason[:1].islower() else "."
    place = f"{first['loc'][0]} is {first['input']!r}{stop} " if first["loc"] else ""
    return InputError(f"{place}{reason}.")


def require_kind(state: State, kind: Kind) -> None:
    """Raise `MismatchError` if the state is another estimator's."""
    spec = state.summary.spec
    if (found := "classifier" if spec.settings.is_classifier else spec.schema_name) != kind:
        raise MismatchError(f"This is the summary of {_OTHER_ESTIMATOR[found]} for it.")


def row_weights(sample_weight: Any, n_rows: int) -> Array | None:
    """Return one checked weight per row, given None, one number for all rows, or one each."""
    if sample_weight is None:
        return None
    one_for_all = np.isscalar(sample_weight)
    return check_weights(np.full(n_rows, sample_weight) if one_for_all else sample_weight, n_rows)
