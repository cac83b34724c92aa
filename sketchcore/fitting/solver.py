"""Answer queries on a summary: the fit under one penalty, the best alpha, and the path."""

import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sketchcore.errors import InputError, LimitError
from sketchcore.fitting.alpha_fit import AlphaFit
from sketchcore.fitting.calibration.calibration import Calibration
from sketchcore.fitting.choice import Choice, choose, criterion_warnings, is_per_target
from sketchcore.fitting.incremental.solution import IncrementalSolution, UpdatedFit, UpdatedLines
from sketchcore.fitting.kinds import new_system
from sketchcore.fitting.live_fit import Context, LiveFit
from sketchcore.fitting.penalty import Alpha, Penalty, Scaling, Shares, check_alpha
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.results import Fit, Path
from sketchcore.fitting.system import RidgeSystem, go_on
from sketchcore.fitting.trailing import Extent
from sketchcore.linalg import within_float64
from sketchcore.prediction import Predictor
from sketchcore.rows import Array
from sketchcore.summaries import Summary

DEFAULT_PENALTY = Penalty()
_KEPT_FITS = 2
_USUALLY_CALIBRATED, _MOST_CALIBRATED = 12, 32  # alphas of a classifier's path
_ROWS_PER_CHOICE = 20  # in a stream of single rows, alpha is chosen anew once in n / 20 rows
# Features^2 times alphas, as each solution that follows single rows holds two such matrices.
_MOST_FOLLOWED = 2**25


class _Choice(NamedTuple):
    """The choice of `auto`, the `_checkpoint` at which it was made, and with curves its rows."""

    checkpoint: Hashable
    made: Choice
    extent: Extent | None


class Solver:
    """The solver of one summary, for as long as that lives. It notices when that has changed.

    It keeps what the next query can reuse, and never changes the summary. Calls on it must not
    overlap with each other or with changes to the summary. The fits that it returns are
    snapshots, which any thread may read at any time. `features` and `targets` are the names that
    warnings and `unpenalized` use. Long work calls `may_stop` between its steps, which may raise.
    """

    def __init__(
        self,
        summary: Summary,
        features: Sequence[str] | None = None,
        targets: Sequence[str] | None = None,
        may_stop: Callable[[], None] = go_on,
    ) -> None:
        self.summary, self._names, self._may_stop = summary, (features, targets), may_stop
        self._room = math.inf
        self._stamp: Hashable = None
        self._problem: SummaryProblem | None = None
        self._systems: dict[Scaling, RidgeSystem] = {}
        self._fits: dict[tuple[Alpha, Scaling], LiveFit] = {}
        self._choices: dict[Scaling, _Choice] = {}
        self._calibrations: dict[tuple[Alpha, Scaling], Calibration] = {}
        self._solutions: dict[tuple[float, Scaling], IncrementalSolution] = {}
        # The last penalty that one solution serves, and the choice that gave its alpha, if any.
        self._last: tuple[Penalty, IncrementalSolution, _Choice | None] | None = None

    def advise_within(self, room: float) -> None:
        """Let later fits offer as a remedy only summaries of at most `room` bytes."""
        if room != self._room:
            self._room, self._fits = room, {}

    def fit(self, penalty: Penalty = DEFAULT_PENALTY) -> LiveFit:
        """Minimise sum w (y - intercept - x.coef)^2 plus the penalty.

        Raises `InputError` if the penalty does not fit the targets, or there is nothing to fit.
        """
        alpha, scaling = key = self._resolved(penalty)
        if (fit := self._fits.get(key)) is None:
            with within_float64():
                fit = self._new_fit(alpha, scaling)
            if len(self._fits) >= _KEPT_FITS:
                del self._fits[next(iter(self._fits))]
            self._fits[key] = fit
            self._remember(penalty, scaling)
        return fit

    def predictor(self, penalty: Penalty) -> Predictor:
        """Return `fit(penalty).predictor()`, for use before the summary changes again.

        In a loop of predicting and learning with the same `Penalty` object, it makes no fit.
        """
        if self._last and self._last[0] is penalty:
            _, solution, choice = self._last
            is_due = choice and choice.checkpoint != self._checkpoint()
            if not is_due and (update := solution.update()):
                lines = UpdatedLines(solution, update, lambda: self.fit(penalty).terms[0].pinned())
                return Predictor((lines,), log_target=self.summary.spec.settings.log_target)
        return self.fit(penalty).predictor()

    def without_matrices(self) -> "Solver":
        """Return a solver of the same summary that keeps this one's answers and chosen alphas."""
        summary = self.summary
        light = Solver(summary, *self._names, self._may_stop)
        light._room, light._choices = self._room, dict(self._choices)
        light._calibrations = {key: c.without_matrices() for key, c in self._calibrations.items()}
        if self._fits and self._stamp == (summary.stamp, summary.spec):
            light._stamp, snapshot = self._stamp, summary.copy()
            for (alpha, scaling), fit in self._fits.items():
                shares = self._choices[scaling].made.shares if alpha == "auto" else ()
                again = partial(_fit_anew, snapshot, np.ravel(fit.alpha).tolist(), scaling, shares)
                light._fits[alpha, scaling] = fit.without_system(again)
        return light

    def can_predict_at_once(self, penalty: Penalty) -> bool:
        """Return whether `fit(penalty).predictor()` would have nothing to compute."""
        fit = self._fits.get(self._resolved(penalty))
        return fit is not None and fit.is_ready

    def path(
        self,
        alphas: Sequence[float] | None = None,
        penalty: Penalty = DEFAULT_PENALTY,
        check_count: Callable[[int], None] = lambda n_alphas: None,
    ) -> Path:
        """Fit the alphas in the order given, or a grid from the spectrum and `auto`'s alpha.

        Of the penalty, only the scaling counts. `check_count` may refuse the number of alphas.
        """
        if alphas is not None and len(alphas) == 0:
            raise InputError("alphas is empty. Give at least one, or none for the default grid.")
        given = None if alphas is None else list(map(check_alpha, alphas))
        scaling, classes = self._resolved(penalty)[1], self.summary.classes
        if classes and len(given or ()) > _MOST_CALIBRATED:
            raise LimitError(
                f"A classifier's path has at most {_MOST_CALIBRATED} alphas, as each is calibrated "
                "by itself. Ask for fewer at a time."
            )
        with within_float64():
            system = self._system(scaling)
            is_auto_on_path = not (given or scaling.has_curves)  # theirs has an alpha per term
            auto = self.fit(replace(penalty, alpha="auto")) if is_auto_on_path else None
            grid = [] if given else system.grid()
            grid = grid[:: 1 + len(grid) // _USUALLY_CALIBRATED] if classes else grid
            wanted = given or sorted({*grid, *np.ravel(auto.alpha if auto else []).tolist()})
            system.expect(len(set(wanted)))
            check_count(len(wanted))
            at, scores = {}, {}
            for alpha in sorted(set(wanted), reverse=True):  # of equal scores, the first is best
                self._may_stop()
                own = [AlphaFit(system, alpha)]
                calibration = Calibration(own, None, self._may_stop) if classes else None
                live = LiveFit(own, self._context(), calibration)
                # The fit is completed at once, so that its factorisation need not be kept.
                at[alpha], scores[alpha] = Fit._of(live), live.scores
            if auto:
                best, warnings = auto.alpha, auto.warnings
            else:
                best = _least(scores, per_target=is_per_target(system.problem))
                of_best = [text for alpha in np.ravel(best) for text in at[alpha].warnings]
                warnings = list(dict.fromkeys(criterion_warnings(system) + of_best))
            spectrum, shrinkage = system.spectrum()
        fits = [at[alpha] for alpha in wanted]
        return Path(fits, best, system.criterion, spectrum, shrinkage, warnings)

    def _resolved(self, penalty: Penalty) -> tuple[Alpha, Scaling]:
        """Return the penalty's alpha and scaling, after dropping what a change has outdated."""
        spec = self.summary.spec
        if (stamp := (self.summary.stamp, spec)) != self._stamp:
            self._stamp, self._problem, self._fits = stamp, None, {}
        return penalty.resolved(spec, self._names[0])

    def _remember(self, penalty: Penalty, scaling: Scaling) -> None:
        """Note the solution that `predictor` can update, unless the model's defaults took part."""
        choice = self._choices[scaling] if penalty.alpha == "auto" else None
        alpha: Any = penalty.alpha
        if choice:
            alpha = None if choice.made.alphas[1:] else choice.made.alphas[0]
        solution = None if penalty.standardize is None else self._solutions.get((alpha, scaling))
        self._last = (penalty, solution, choice) if solution else None

    def _system(self, scaling: Scaling) -> RidgeSystem:
        """Return the system of the summary as it is now. It takes over from the one before."""
        problem, system = self._current_problem(), self._systems.get(scaling)
        if system is None or system.problem is not problem:
            system = self._systems[scaling] = new_system(problem, scaling, system)
        return system

    def _context(self, criterion: str | None = None, warnings: tuple[str, ...] = ()) -> Context:
        summary = self.summary
        of_rows = summary.method, summary.n_rows, *self._names
        of_targets = summary.spec.settings.log_target, summary.classes
        return Context(*of_rows, criterion, warnings, self._room, *of_targets, self._may_stop)

    def _new_fit(self, alpha: Alpha, scaling: Scaling, shares: Sequence[Shares] = ()) -> LiveFit:
        context, asked = self._context(), (alpha, scaling)
        if isinstance(alpha, str):
            chosen, criterion, warnings, shares = self._choice(scaling)
            alpha = tuple(found or self.summary.spec.settings.numeric_alpha for found in chosen)
            context = self._context(criterion, warnings)
        alphas = alpha if isinstance(alpha, tuple) else (alpha,)
        keys = list(zip(alphas, shares or [()] * len(alphas), strict=True))
        distinct = sorted(set(keys))
        each = {
            (a, own): self._fit_at(a, scaling._replace(shares=own), len(distinct))
            for a, own in distinct
        }
        fits = [each[key] for key in keys]
        return LiveFit(fits, context, self._calibration(asked, fits, tuple(shares)))

    def _calibration(
        self, asked: tuple[Alpha, Scaling], fits: Sequence[AlphaFit], shares: Hashable
    ) -> Calibration | None:
        """Return the last calibration for this penalty while it serves, and else a new one."""
        settings = self.summary.spec.settings
        if not (settings.sample_size or settings.is_classifier):
            return None
        checkpoint = self.summary.lineage, settings, shares
        known = self._calibrations.pop(asked, None)
        if known is None or not known.serves(fits, checkpoint, self.summary):
            known = Calibration(fits, checkpoint, self._may_stop)
        self._calibrations = dict(list(self._calibrations.items())[1 - _KEPT_FITS :]) | {
            asked: known
        }
        return known

    def _checkpoint(self) -> Hashable:
        """Return all that the choice of `auto` depends on, beside the scaling."""
        summary, settings = self.summary, self.summary.spec.settings
        if settings.has_curves:
            return summary.lineage, settings
        rows = summary.last_checkpoint(_ROWS_PER_CHOICE)
        return rows, settings.method, settings.criterion, settings.alpha_per_target

    def _choice(self, scaling: Scaling) -> Choice:
        """Return `auto`'s choice. For lines it depends on the log, and not on earlier queries."""
        checkpoint, known = self._checkpoint(), self._choices.get(scaling)
        if known is None or known.checkpoint != checkpoint or self._has_outgrown(known):
            system, earlier = None, self.summary
            if not scaling.has_curves:
                earlier = earlier.at_last_checkpoint(_ROWS_PER_CHOICE)
            if earlier is not self.summary:
                with suppress(InputError):  # only the newest rows have weight
                    system = new_system(SummaryProblem(earlier), scaling)
                checkpoint = checkpoint if system else None
            system = system or self._system(scaling)
            made, extent = choose(system, self._names[1], self._may_stop), None
            if scaling.has_curves:  # and no system of earlier alphas may keep its matrices
                extent, self._systems = Extent.of(system.problem), {}
            known = self._choices[scaling] = _Choice(checkpoint, made, extent)
        return known.made

    def _has_outgrown(self, choice: _Choice) -> bool:
        return choice.extent is not None and choice.extent.is_outgrown_by(self._current_problem())

    def _current_problem(self) -> SummaryProblem:
        self._problem = self._problem or SummaryProblem(self.summary)
        return self._problem

    def _fit_at(self, alpha: float, scaling: Scaling, n_alphas: int) -> AlphaFit:
        """Update the last solution at this alpha if that works, and else solve afresh."""
        key = alpha, scaling
        solution = self._solutions.pop(key, None)
        if solution and (update := solution.update()):
            self._solutions[key] = solution
            return UpdatedFit(solution, update)
        system = self._system(scaling)
        system.expect(n_alphas)
        is_affordable = (
            n_alphas <= _KEPT_FITS or n_alphas * len(system.units) ** 2 <= _MOST_FOLLOWED
        )
        if is_affordable and (feed := self.summary.row_feed()):
            useful = [item for item in self._solutions.items() if item[1].can_follow]
            self._solutions = dict(useful[1 - max(n_alphas, _KEPT_FITS) :])
            self._solutions[key] = IncrementalSolution(feed, system, alpha)
        return AlphaFit(system, alpha)


def _fit_anew(
    summary: Summary, alphas: list[float], scaling: Scaling, shares: Sequence[Shares] = ()
) -> LiveFit:
    return Solver(summary)._new_fit(tuple(alphas), scaling, shares)


def _least(scores: dict[float, Array], *, per_target: bool) -> Any:
    """Return the first alpha of least mean score, or an array of each target's own."""
    alphas, table = np.array(list(scores)), np.array(list(scores.values()))
    table = np.where(np.isfinite(table), table, math.inf)
    return (
        alphas[table.argmin(axis=0)] if per_target else float(alphas[table.mean(axis=1).argmin()])
    )
