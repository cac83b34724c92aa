"""`LiveFit`: what the solver returns. Each part is computed when it is first read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar, cast

import numpy as np

from sketchcore.fitting import advice, fit_warnings
from sketchcore.fitting.alpha_fit import AlphaFit, lines_of
from sketchcore.fitting.learned_rows import learned_rows
from sketchcore.fitting.scoring.quality import r_squared
from sketchcore.linalg import finite, within_float64
from sketchcore.prediction import Predictor
from sketchcore.prediction.checks.learned import Learned
from sketchcore.prediction.curves import Curves
from sketchcore.prediction.intervals import CoefficientInterval
from sketchcore.prediction.predictor import own_targets
from sketchcore.prediction.terms import Terms
from sketchcore.rows import Array
from sketchcore.summaries.summary import LinearFit

T = TypeVar("T")


@dataclass(frozen=True)
class Context:
    """What a fit reports beside its solution. `features`, `targets` and `room` are for warnings."""

    method: str
    n_rows: int
    features: Sequence[str] | None
    targets: Sequence[str] | None
    criterion: str | None
    warnings: tuple[str, ...]
    room: float = math.inf
    log_target: bool = False


class _Part(Generic[T]):
    """A cached property that raises `InputError` if it overflows. It takes no lock."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, fit: Any, owner: Any = None) -> T:
        if fit is None:  # read on the class, as `help` does
            return cast(T, self)
        with within_float64():
            value = vars(fit)[self._compute.__name__] = self._compute(fit)
        return value


class LiveFit:
    """A fit that still holds its system. It has the attributes of `Fit`, which describes them.

    `fits` is one fit for all targets, or one for each target, at that target's own alpha.
    """

    def __init__(self, fits: Sequence[AlphaFit], context: Context) -> None:
        self._fits, self._context = fits, context
        self.method, self.n_rows, self.criterion = context.method, context.n_rows, context.criterion
        self.alpha: float = _one_or_array([fit.alpha for fit in fits])

    def predictor(self, *, intervals: bool = False) -> Predictor:
        """Return what predicts. With `intervals`, it asks this fit's system for them."""
        log_target = self._context.log_target
        if not intervals:
            return Predictor(self.terms, log_target=log_target)
        with within_float64():
            uncertainty = self._of_each(lambda fit: fit.uncertainty())
        return Predictor(self.terms, uncertainty, learned=self.learned, log_target=log_target)

    def coef_interval(self, level: float = 0.95) -> CoefficientInterval:
        """Return the coefficients' standard errors and intervals, each shaped like `coef`."""
        with within_float64():
            each = self._of_each(lambda fit: fit.coef_interval(level))
        return CoefficientInterval(*map(own_targets, zip(*each, strict=True)))

    def without_system(self, solve_again: Callable[[], "LiveFit"]) -> "LiveFit":
        """Return a fit that holds only the parts read so far, and solves again for any other."""
        light = object.__new__(_LightFit)
        vars(light).update(vars(self), _solve_again=solve_again)
        vars(light).pop("_fits", None)
        if self.has_terms:
            vars(light)["terms"] = [terms.pinned() for terms in self.terms]
        return light

    def linear(self) -> LinearFit:
        """Return the fit in the form in which a summary can score it."""
        terms = self.terms[0]
        curves = terms if isinstance(terms, Curves) else None
        return LinearFit(self.coef, self.intercept, self.features, self.predictor().scores, curves)

    @_Part
    def terms(self) -> Sequence[Terms]:
        """The terms that predict."""
        return [lines_of(self._fits) if self._fits[1:] else self._fits[0].terms()]

    @_Part
    def learned(self) -> Learned:
        """What the rows were like, to check rows to predict against."""
        return learned_rows(self._fits[0].problem, self._context.features)

    @property
    def alpha_fits(self) -> Sequence[AlphaFit]:
        """The one fit of all targets, or that of each."""
        return self._fits

    @property
    def has_terms(self) -> bool:
        """Whether `terms` has been computed."""
        return "terms" in vars(self)

    @_Part
    def coef(self) -> Array:
        return own_targets([fit.coef for fit in self._fits])

    @_Part
    def intercept(self) -> Array:
        return own_targets([fit.intercept for fit in self._fits])

    @_Part
    def features(self) -> list[str] | None:
        feature_map = self._fits[0].problem.feature_map
        return feature_map.sorted_names if feature_map else None

    @_Part
    def deviations(self) -> Array:
        """The root mean square of each feature, about its mean if there is an intercept."""
        problem = self._fits[0].problem
        roots = np.sqrt(problem.scatter / problem.weight)
        return np.asarray(problem.over_all_features(roots[:, None])[0])

    @property
    def effects(self) -> Array:
        return np.asarray(abs(self.coef) * self.deviations)

    @_Part
    def error_bound(self) -> float | None:
        bounds = [fit.estimate.bound for fit in self._fits]
        return max(bounds) if all(map(math.isfinite, bounds)) else None

    @_Part
    def warnings(self) -> list[str]:
        """All warnings; those of a poor bound come last."""
        problem, context = self._fits[0].problem, self._context
        outliers = fit_warnings.dominant_values(problem, context.features, context.targets)
        of_solves = [text for fit in self._fits for text in fit.estimate.warnings]
        of_summary = advice.of_summary(self._fits, context.room, is_chosen=bool(self.criterion))
        return list(dict.fromkeys([*context.warnings, *outliers, *of_solves, *of_summary]))

    @property
    def interval_warnings(self) -> list[str]:
        """A warning if the intervals are only estimates."""
        if self.quality == "exact" and self.method != "sparse":
            return []
        return [advice.of_intervals(self._fits[0].problem, self.method, self._context.room)]

    @_Part
    def suggested_sketch_size(self) -> int | None:
        return advice.sketch_size(self._fits, self._context.room)

    @_Part
    def quality(self) -> Literal["exact", "estimate"]:
        return "estimate" if self._fits[0].system.is_approximate else "exact"

    @_Part
    def r2(self) -> Array:
        residuals = own_targets([fit.residuals for fit in self._fits])
        return finite(r_squared(residuals, self._fits[0].problem.target_spread))

    @_Part
    def rmse(self) -> Array:
        residuals = own_targets([fit.residuals for fit in self._fits])
        return finite(np.sqrt(residuals) / np.sqrt(self._fits[0].problem.weight))

    @_Part
    def df(self) -> Any:
        return _one_or_array([fit.df for fit in self._fits])

    @_Part
    def score(self) -> float | None:
        """The mean of `scores`, or None where the fit has used up the rows' degrees of freedom."""
        score = float(self.scores.mean())
        return score if math.isfinite(score) else None

    @_Part
    def scores(self) -> Array:
        """Each target's score."""
        return own_targets([fit.scores for fit in self._fits])

    def _of_each(self, compute: Callable[[AlphaFit], T]) -> list[T]:
        """Return the result for each fit. Targets that share a fit share its result."""
        found = {fit: compute(fit) for fit in dict.fromkeys(self._fits)}
        return [found[fit] for fit in self._fits]


class _LightFit(LiveFit):
    """A fit that has let go of its system."""

    _solve_again: Callable[[], LiveFit]

    @_Part
    def _fits(self) -> Sequence[AlphaFit]:
        return self._solve_again()._fits


def _one_or_array(values: list[float]) -> Any:
    """Return the only value, or an array of one per target."""
    return np.array(values) if values[1:] else values[0]
