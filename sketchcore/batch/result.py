"""Define the result of a batch solve, and its form as a JSON answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from sketchcore.batch.predictions import choose_step, in_order, predict
from sketchcore.rows import Array


@dataclass(frozen=True)
class Result:
    """The coefficients that `solve` found, and how far to trust them.

    With several targets, `residual` and `error_bound` are those of the worst one.

    Attributes
    ----------
    coef : array (features,), or (targets, features) with several targets
        With a `degree`, the features are followed by all their squares, and so on.
    intercept : float, or array (targets,)
    alpha : float
        The penalty that was used, also if "auto" chose it.
    solver : str
        The solver that gave the answer; never "auto".
    converged : bool
        Whether the residual and the estimated relative error of `coef` are within `tol`.
    iterations : int
    residual : float
        ``|gradient| / |X'y|``, computed from the data.
    error_bound : float or None
        A bound on ``|coef - exact| / |exact|``, or None where none is proven.
    sketch_size : int or None
        The size of the last sketch, or None if none was used.
    seed : int or None
        Pass it to `solve` to get this answer again. None if nothing was random and none was given.
    history : list of float
        The residual after each iteration.
    seconds : float
    warnings : list of str
        Why the solve did not converge, or that a one-shot answer may be far off.
    degree : int
        The highest power of the features that was fitted.
    path : tuple of Result
        With `alphas`, one result for each, in the order given. The other fields are then those of
        the last, except that `converged`, `warnings` and `seconds` cover them all.
    score : float or None
        With `alphas` or ``alpha="auto"``, the value of `criterion`: the less, the better. None
        otherwise, and where the criterion has no value.
    score_is_estimate : bool
        Whether `score` rests on a random estimate of the spectrum.
    criterion : "gcv", "evidence" or None
    features : tuple of str, or None
        The names of the columns, if `X` was a data frame that had them.

    Examples
    --------
    >>> from sketchcore import solve
    >>> result = solve([[1], [2], [3]], [3, 5, 7], alphas=[2, 6])
    >>> [(step.alpha, round(float(step.coef[0]), 6)) for step in result.path]
    [(2.0, 1.0), (6.0, 0.5)]
    """

    coef: Array
    intercept: float | Array
    alpha: float
    solver: str
    converged: bool
    iterations: int
    residual: float
    error_bound: float | None
    sketch_size: int | None
    seed: int | None
    history: list[float] = field(repr=False)
    seconds: float
    warnings: list[str]
    degree: int = 1
    path: tuple["Result", ...] = field(default=(), repr=False)
    score: float | None = None
    score_is_estimate: bool = False
    criterion: str | None = None
    features: tuple[str, ...] | None = field(default=None, repr=False)

    @property
    def best_alpha(self) -> float | None:
        """The alpha of least `score`, or None if nothing has a score."""
        steps = self.path or (self,)
        return self._step(None).alpha if any(s.score is not None for s in steps) else None

    def predict(self, X: Any, alpha: float | None = None) -> Array:
        """Predict for the rows of `X`, as (rows,) or with several targets (rows, targets).

        Of a `path` it uses the result at `alpha`, or else the one with the best score. A data
        frame's columns go by name if the solve had `features`, and all others by position. Raises
        `InputError` if `X` has other columns, or `alpha` was not solved for.
        """
        step = self._step(alpha)
        return predict(in_order(X, self.features), step.coef, step.intercept, self.degree)

    def _step(self, alpha: float | None) -> "Result":
        steps = self.path or (self,)
        return steps[choose_step([s.alpha for s in steps], [s.score for s in steps], alpha)]


@dataclass(frozen=True)
class Progress:
    """The progress of a running solve. `residual` is None before the first iteration ends."""

    alpha: float
    alphas_done: int
    iterations: int
    residual: float | None


def to_answer(
    result: Result,
    features: Sequence[str],
    targets: Sequence[str],
    *,
    n_rows: int,
    rows_dropped: int = 0,
    warnings: Sequence[str] = (),
) -> dict[str, Any]:
    """Return the JSON answer of the service and the command line. `warnings` go first."""
    powers = [f"{name}^{power}" for power in range(2, result.degree + 1) for name in features]
    answer = _solution(result) | {
        "warnings": [*warnings, *result.warnings],
        "features": [*features, *powers],
        "targets": list(targets),
        "n_rows": n_rows,
        "rows_dropped": rows_dropped,
        "seed": result.seed,
        "criterion": result.criterion,
        "best_alpha": result.best_alpha,
    }
    if result.path:
        answer["path"] = [_solution(step) for step in result.path]
    return answer


def _solution(result: Result) -> dict[str, Any]:
    intercept = result.intercept
    return {
        "coef": result.coef.tolist(),
        "intercept": intercept if isinstance(intercept, float) else intercept.tolist(),
        "alpha": result.alpha,
        "score": result.score,
        "score_is_estimate": result.score_is_estimate,
        "solver": result.solver,
        "converged": result.converged,
        "iterations": result.iterations,
        "residual": result.residual,
        "error_bound": result.error_bound,
        "sketch_size": result.sketch_size,
        "history": result.history,
        "seconds": result.seconds,
        "warnings": result.warnings,
    }
