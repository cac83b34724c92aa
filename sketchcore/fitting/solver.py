"""Answer queries on a summary: the fit at one alpha, the best alpha, and the path."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sketchcore.errors import InputError
from sketchcore.fitting.answers import Answer, Context, PerTargetAnswer
from sketchcore.fitting.direct.system import DirectPenalty
from sketchcore.fitting.fit_warnings import NO_CHOICE
from sketchcore.fitting.incremental.solution import Follower, UpdatedAnswer
from sketchcore.fitting.iterative.system import IterativePenalty
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.results import Fit, Path
from sketchcore.fitting.scoring.alpha_search import rounded_alpha
from sketchcore.fitting.system import Penalty
from sketchcore.linalg import within_float64
from sketchcore.rows import Array
from sketchcore.settings import MAX_ALPHA
from sketchcore.summaries.buffered import BufferedSummary
from sketchcore.summaries.dense.exact import ExactSummary
from sketchcore.summaries.open.summary import OpenSummary
from sketchcore.summaries.operators.dense import Whole
from sketchcore.summaries.operators.sparse import SparseCovariance
from sketchcore.summaries.summary import Summary

Alpha = float | Literal["auto"] | None
_KEPT_FITS = 2
_UPDATED = ExactSummary, OpenSummary
_ROWS_PER_CHOICE = 20  # in a stream of single rows, alpha is chosen anew once in n / 20 rows


class Solver:
    """Solves on one summary for as long as that lives, and notices when it has changed.

    It keeps what the next query can reuse, and never changes the summary. Calls on it must not
    overlap with each other or with changes to the summary. The fits that it returns are
    snapshots, which any thread may read at any time. `features` and `targets` are the names that
    warnings use.
    """

    def __init__(
        self,
        summary: Summary,
        features: Sequence[str] | None = None,
        targets: Sequence[str] | None = None,
    ) -> None:
        self._summary, self._context = summary, Context(features, targets)
        self._stamp: Hashable = None
        self._problem: SummaryProblem | None = None
        self._penalties: dict[bool, Penalty] = {}
        self._fits: dict[Hashable, Fit] = {}
        self._followers: dict[tuple[float, bool], Follower] = {}
        self._last: tuple[object, bool, Follower | None] = None, False, None
        self._choices: dict[bool, tuple[Hashable, float | None, str]] = {}
        self._folded: tuple[list[Any], BufferedSummary[Any]] | None = None

    @property
    def nbytes(self) -> int:
        """About the bytes that the solver holds beside the summary."""
        parts: list[Penalty | Follower] = [*self._penalties.values(), *self._followers.values()]
        return sum(part.nbytes for part in parts)

    def fit(self, alpha: Alpha = None, *, standardize: bool | None = None) -> Fit:
        """Minimise sum w (y - intercept - x.coef)^2 + alpha |coef|^2.

        `alpha` is a number or "auto". With `standardize`, the penalty is
        on each coefficient times its feature's standard deviation; the coefficients are in the
        original units either way. None stands for the summary's own setting. Raises `InputError`
        for a bad alpha, or if there is nothing to fit.
        """
        alpha = self._summary.spec.settings.alpha if alpha is None else alpha
        is_auto = isinstance(alpha, str) and alpha == "auto"
        return self._fit("auto" if is_auto else check_alpha(alpha), standardize)

    def fit_each(self, alphas: Sequence[float], *, standardize: bool | None = None) -> Fit:
        """Fit as `fit` does, with one alpha per target. A single alpha serves all targets."""
        n_targets = self._summary.spec.n_targets
        if len(alphas) not in (1, n_targets):
            raise InputError(
                f"alpha has {len(alphas)} values, but the model has {n_targets} targets. "
                "Give one alpha per target, or one for all."
            )
        checked = tuple(map(check_alpha, alphas))
        return self._fit(checked if len(checked) > 1 else checked[0], standardize)

    def predict_one(
        self, row: Array | Mapping[str, float], alpha: object, standardize: bool
    ) -> list[float] | None:
        """Return each target's prediction for one checked row or event, without making a `Fit`.

        It serves a loop of learning and predicting. None means that `fit` has to answer.
        """
        asked, standardized, follower = self._last
        if (
            follower is None
            or standardize is not standardized
            or type(alpha) not in (float, int, str)
        ):
            return None
        if alpha != asked:
            return None
        if asked == "auto" and self._choices[standardize][:2] != (
            self._choice_key(),
            follower.alpha,
        ):
            return None
        if (update := follower.update()) is None:
            return None
        predictions = follower.predict(row, update)
        return predictions if math.isfinite(sum(predictions)) else None

    def _fit(self, asked: float | str | tuple[float, ...], standardize: bool | None) -> Fit:
        standardize = (
            self._summary.spec.settings.standardize if standardize is None else standardize
        )
        self._follow()
        if (fit := self._fits.get((asked, standardize))) is None:
            with within_float64():
                fit = self._new_fit(asked, standardize)
            if len(self._fits) >= _KEPT_FITS:
                del self._fits[next(iter(self._fits))]
            self._fits[asked, standardize] = fit
            follower = (
                None if isinstance(asked, tuple) else self._followers.get((fit.alpha, standardize))
            )
            self._last = asked, standardize, follower
        return fit

    def path(
        self, alphas: Sequence[float] | None = None, *, standardize: bool | None = None
    ) -> Path:
        """Fit the alphas in the order given, or a grid from the spectrum and `auto`'s alpha."""
        if alphas is not None and len(alphas) == 0:
            raise InputError("alphas is empty. Give at least one, or none for the default grid.")
        given = None if alphas is None else list(map(check_alpha, alphas))
        standardize = (
            self._summary.spec.settings.standardize if standardize is None else standardize
        )
        self._follow()
        with within_float64():
            penalty = self._penalty(standardize)
            best = None if given else self.fit("auto", standardize=standardize)
            wanted = given or sorted({*penalty.grid(), *([best.alpha] if best else [])})
            if isinstance(penalty, DirectPenalty):
                penalty.expect(len(set(wanted)))
            # Each fit is completed at once, so that its factorisation need not be kept.
            at = {
                a: self._as_fit(Answer(penalty, a, self._context), a)._detached()
                for a in set(wanted)
            }
            fits = [at[alpha] for alpha in wanted]
            best = best or min(
                fits, key=lambda f: (math.inf if f.score is None else f.score, -f.alpha)
            )
            spectrum, shrinkage = penalty.spectrum()
        return Path(fits, best.alpha, _criterion(penalty), spectrum, shrinkage, best.warnings)

    def _follow(self) -> None:
        """Drop what no longer holds if the summary has changed."""
        if (stamp := (self._summary.stamp, self._summary.spec)) != self._stamp:
            self._stamp, self._problem, self._fits = stamp, None, {}

    def _penalty(self, standardize: bool) -> Penalty:
        """Return the penalty on the summary as it is now. It takes over from the one before."""
        self._problem = self._problem or SummaryProblem.of(self._summary)
        penalty = self._penalties.get(standardize)
        if penalty is None or penalty.problem is not self._problem:
            penalty = self._penalties[standardize] = new_penalty(
                self._problem, standardize, penalty
            )
        return penalty

    def _new_fit(self, asked: float | str | tuple[float, ...], standardize: bool) -> Fit:
        context, criterion = self._context, None
        if isinstance(asked, tuple):
            each = {a: self._answer(a, standardize, context, len(asked)) for a in set(asked)}
            return self._as_fit(PerTargetAnswer([each[a] for a in asked]), np.array(asked))
        if isinstance(asked, str):
            chosen, criterion = self._choice(standardize)
            asked = self._summary.spec.settings.numeric_alpha if chosen is None else chosen
            context = replace(context, warnings=(NO_CHOICE,)) if chosen is None else context
        return self._as_fit(self._answer(asked, standardize, context), asked, criterion)

    def _choice(self, standardize: bool) -> tuple[float | None, str]:
        """Return `auto`'s alpha and criterion. They depend on the log, not on earlier queries."""
        summary, lag, key = self._summary, _rows_since_choice(self._summary), self._choice_key()
        if (known := self._choices.get(standardize)) is None or known[0] != key:
            penalty = None
            if lag and isinstance(summary, BufferedSummary):
                with suppress(InputError):  # only the newest rows have weight
                    earlier = SummaryProblem.of(summary.with_pending(summary.pending[:-lag]))
                    penalty = new_penalty(earlier, standardize)
            if penalty is None:
                penalty, key = self._penalty(standardize), None if lag else key
            alpha = penalty.best_alpha()
            if alpha is not None and summary.spec.is_open:
                alpha = rounded_alpha(alpha)
            known = self._choices[standardize] = key, alpha, _criterion(penalty)
        return known[1:]

    def _choice_key(self) -> Hashable:
        """Return the stamp that the summary had at the last row that `auto` takes into account."""
        summary = self._summary
        if not isinstance(summary, BufferedSummary):
            return summary.stamp
        lag = _rows_since_choice(summary)
        return summary.run, summary.n_rows - lag, len(summary.pending) - lag

    def _answer(self, alpha: float, standardize: bool, context: Context, kept: int = 0) -> Answer:
        """Update the last solution at this alpha if that works, and else solve afresh."""
        summary, followers, key = self._summary, self._followers, (alpha, standardize)
        follower = followers.pop(key, None)
        if follower and (update := follower.update()):
            followers[key] = follower
            return UpdatedAnswer(follower, update, self._snapshot(standardize), context)
        penalty = self._penalty(standardize)
        if isinstance(summary, BufferedSummary) and isinstance(penalty.problem.covariance, Whole):
            assert isinstance(penalty, DirectPenalty)
            useful = [item for item in followers.items() if item[1].can_follow]
            self._followers = dict(useful[1 - max(kept, _KEPT_FITS) :])
            self._followers[key] = Follower(summary, penalty, alpha, standardize)
        return Answer(penalty, alpha, context)

    def _snapshot(self, standardize: bool) -> Callable[[], Penalty]:
        """Return a function that gives the penalty on the summary as it is now, at any time."""
        summary = self._summary
        assert isinstance(summary, BufferedSummary)
        if self._folded is None or self._folded[0] is not summary.pending:
            self._folded = summary.pending, summary.copy()
        (pending, folded), count = self._folded, len(summary.pending)
        return lambda: new_penalty(
            SummaryProblem.of(folded.with_pending(pending[:count])), standardize
        )

    def _as_fit(
        self, answer: Answer | PerTargetAnswer, alpha: float | Array, criterion: str | None = None
    ) -> Fit:
        summary = self._summary
        known = {"alpha": alpha, "method": summary.method, "n_rows": summary.n_rows}
        if not summary.spec.is_open:
            known |= {"coef": answer.coef, "intercept": answer.intercept}
        return Fit._of(answer, criterion=criterion, **known)


def _rows_since_choice(summary: Summary) -> int:
    """Return how many of the newest rows `auto` leaves out: at most 5%, all sent one at a time."""
    if not (isinstance(summary, _UPDATED) and summary.single_rows):
        return 0
    n_rows = summary.n_rows - len(summary.pending)
    if half_life := summary.spec.settings.half_life:
        n_rows = int(min(n_rows, 2 * half_life))
    return summary.single_rows % max(n_rows // _ROWS_PER_CHOICE, 1)


def new_penalty(
    problem: SummaryProblem, standardize: bool, previous: Penalty | None = None
) -> Penalty:
    """Return the way to solve this problem. It may reuse parts of the `previous` one."""
    kind: Any = (
        IterativePenalty if isinstance(problem.covariance, SparseCovariance) else DirectPenalty
    )
    penalty: Penalty = kind(problem, standardize, previous if isinstance(previous, kind) else None)
    return penalty


def check_alpha(alpha: object) -> float:
    """Return alpha as a float. Raises `InputError` unless it is a number in the allowed range."""
    if isinstance(alpha, int | float | np.integer | np.floating) and not isinstance(alpha, bool):
        number = alpha.item() if isinstance(alpha, np.generic) else alpha
        if 0 <= number <= MAX_ALPHA:
            return abs(float(number))
    raise InputError(f"alpha is {alpha!r:.40}. Give a number from 0 to {MAX_ALPHA:g}, or 'auto'.")


def _criterion(penalty: Penalty) -> str:
    return "sketched_gcv" if penalty.problem.dropped else "gcv"
