"""`LiveFit`: what the solver returns. Each part is computed when it is first read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Literal, TypeVar, cast

import numpy as np

from sketchcore.classes import Classes
from sketchcore.errors import InputError
from sketchcore.fitting import advice, fit_warnings
from sketchcore.fitting.alpha_fit import AlphaFit, lines_of
from sketchcore.fitting.calibration.calibration import Calibration
from sketchcore.fitting.calibration.held_out import HeldOut
from sketchcore.fitting.calibration.outliers import Outlier, worst_classes, worst_numbers
from sketchcore.fitting.calibration.probabilities import LearnedProbabilities
from sketchcore.fitting.learned_rows import learned_rows
from sketchcore.fitting.scoring.quality import r_squared
from sketchcore.fitting.system import go_on
from sketchcore.linalg import finite, within_float64
from sketchcore.prediction import Outputs, Predictor
from sketchcore.prediction.checks.learned import Learned
from sketchcore.prediction.curves import Curves
from sketchcore.prediction.intervals import CoefficientInterval
from sketchcore.prediction.predictor import own_targets
from sketchcore.prediction.terms import Terms
from sketchcore.rows import Array
from sketchcore.settings import DEFAULT_SAMPLE_SIZE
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
    classes: Classes = ()
    may_stop: Callable[[], None] = go_on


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
    A classifier has a `calibration`, and so has a fit whose sample is to be used.
    """

    def __init__(
        self, fits: Sequence[AlphaFit], context: Context, calibration: Calibration | None = None
    ) -> None:
        self._fits, self._context, self._calibration = fits, context, calibration
        self.classes = context.classes
        self.method, self.n_rows, self.criterion = context.method, context.n_rows, context.criterion
        self.alpha: float = _one_or_array([fit.alpha for fit in fits])

    def predictor(self, *, intervals: bool = False) -> Predictor:
        """Return what gives scores. With `intervals`, it asks this fit's system for normal ones."""
        log_target = self._context.log_target
        if not intervals:
            return Predictor(self.terms, log_target=log_target)
        with within_float64():
            uncertainty = self._of_each(lambda fit: fit.uncertainty())
        return Predictor(self.terms, uncertainty, learned=self.learned, log_target=log_target)

    def answering(self, outputs: Outputs) -> Predictor:
        """Return what predicts, with these outputs. Raises `InputError` if it cannot give them."""
        if self.classes and outputs.need_uncertainty:
            raise InputError(
                "A classifier has no intervals or quantiles: its probabilities say how sure it is. "
                "Leave interval and quantiles out."
            )
        if self.classes:
            return Predictor(
                self.terms, classes=self.classes, calibration=self._of_classes.probabilities
            )
        if len(outputs.quantiles) and self._calibration is None:
            raise _no_sample("Quantiles")
        if not (outputs.need_uncertainty and self._calibration):
            return self.predictor(intervals=outputs.need_uncertainty)
        with within_float64():
            known = self._calibration.with_spreads(
                self._fits, lambda: self.predictor(intervals=True)
            )
        if known.terms is self.terms:
            return known
        return replace(known, terms=self.terms, earlier_terms=known.terms)

    def outliers(self, top: int = 20) -> list[Outlier]:
        """Return the sample's worst predicted rows, the worst first. Raises without a sample."""
        with within_float64():
            if not (held := self._held_out):
                return []
            if self.classes:
                return worst_classes(held, top, self._of_classes.probabilities)
            return worst_numbers(held, top, log_target=self._context.log_target)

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
        light._calibration = self._calibration and self._calibration.without_matrices()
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

    @property
    def is_ready(self) -> bool:
        """Whether a plain prediction and its warnings have nothing long left to compute."""
        needed = {"warnings", "_of_classes"} if self.classes else {"warnings"}
        return self.has_terms and (self._calibration is None or needed <= vars(self).keys())

    @property
    def n_sampled(self) -> int:
        """The number of distinct rows in the sample."""
        return len(self._fits[0].problem.sample or ())

    @property
    def log_loss(self) -> float | None:
        return self._of_classes.log_loss if self.classes else None

    @property
    def accuracy(self) -> float | None:
        return self._of_classes.accuracy if self.classes else None

    @_Part
    def _of_classes(self) -> LearnedProbabilities:
        assert self._calibration is not None
        return self._calibration.of_classes(self._fits)

    @_Part
    def _held_out(self) -> HeldOut | None:
        """The sample as it is now, where that of the calibration may trail."""
        if (sample := self._fits[0].problem.sample) is None:
            raise _no_sample("Outliers")
        return (
            HeldOut.of(self._fits, sample.remembered(), self._context.may_stop) if sample else None
        )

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
        if self._calibration:
            outliers += self._calibration.warnings(self._fits, context.targets)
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


def _no_sample(wanted: str) -> InputError:
    return InputError(
        f"{wanted} need a sample of the rows, and this model keeps none. Send the rows to a new "
        f"model with sample_size={DEFAULT_SAMPLE_SIZE}.",
        code="no_sample",
    )


def _one_or_array(values: list[float]) -> Any:
    """Return the only value, or an array of one per target."""
    return np.array(values) if values[1:] else values[0]
