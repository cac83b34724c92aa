"""What a solve gives back, in Python and as JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from sketchcore.rows import Array


@dataclass(frozen=True)
class Result:
    """A ridge solution, and how far to trust it.

    With several targets, `residual` and `error_bound` are those of the worst one.

    Attributes:
        coef: (features,), or (targets, features) for several targets.
        intercept: A number, or (targets,).
        solver: The solver that gave the answer; never "auto".
        converged: Whether the coefficients are within `tol` of the exact ones.
        residual: `|gradient| / |X'y|`, computed from the data.
        error_bound: A bound on `|coef - exact| / |exact|`, or None where none is proven.
        sketch_size: Of the last sketch, or None if none was used.
        seed: Gives this answer again. None if none was given and nothing was random.
        history: The residual after each iteration.
        path: With `alphas`, one result for each, in the order given. The other fields are
            then those of the last, except that `converged` and `seconds` cover them all.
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


@dataclass(frozen=True)
class Progress:
    """Where a running solve stands. `residual` is None until there is one."""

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
    """The JSON answer of the service and the command line. `warnings` are those of reading."""
    powers = [f"{name}^{power}" for power in range(2, result.degree + 1) for name in features]
    answer = _solution(result) | {
        "warnings": [*warnings, *result.warnings],
        "features": [*features, *powers],
        "targets": list(targets),
        "n_rows": n_rows,
        "rows_dropped": rows_dropped,
        "seed": result.seed,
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
