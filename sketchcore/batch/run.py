"""Track one solve's limits and progress, and judge whether it has converged."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sketchcore.batch.hessian_inverse import Inverse
from sketchcore.batch.matrices.design_matrix import json_safe
from sketchcore.batch.options import DEFAULT_TOL, SolveOptions
from sketchcore.batch.result import Progress
from sketchcore.batch.row_system import Point
from sketchcore.errors import LimitError

_DEFAULT_MAX_ITER = 10_000
_FAR_OFF = 0.05
_ROUNDING_FLOOR = 1e-10


@dataclass(frozen=True)
class Outcome:
    """A solver's solution for one alpha, and how it was reached."""

    solver: str
    point: Point
    inverse: Inverse
    converged: bool
    sketch_size: int | None
    history: list[float]
    warnings: list[str]
    is_one_shot: bool = False


class Run:
    """One solve's options, randomness, memory allowance and record of progress."""

    def __init__(
        self, options: SolveOptions, max_bytes: int, report: Callable[[Progress], None] | None
    ) -> None:
        self.options = options
        self.tol = options.tol or DEFAULT_TOL
        self.seed = options.seed
        # From the largest down: each is then a good start for the next, and harder than the last.
        self.alphas = sorted(set(options.penalties), reverse=True)
        self.is_path = len(self.alphas) > 1
        self.max_bytes = max_bytes
        self._max_iter = options.max_iter or _DEFAULT_MAX_ITER
        self._report = report
        self._history: list[float] = []
        self._alphas_done = 0

    @cached_property
    def rng(self) -> np.random.Generator:
        if self.seed is None:
            self.seed = secrets.randbits(32)
        return np.random.default_rng(self.seed)

    def use(self, alpha: float | None) -> None:
        """Solve at the alpha that `auto` has chosen so far. None means that it has no choice."""
        self.alphas = list(self.options.penalties) if alpha is None else [alpha]

    @property
    def exhausted(self) -> bool:
        return len(self._history) >= self._max_iter

    def fits(self, n_rows: int, n_columns: int) -> bool:
        """Return whether a dense matrix of this shape is within the memory allowance."""
        return 8 * n_rows * n_columns <= self.max_bytes

    def require(self, n_rows: int, n_columns: int, what: str, remedy: str) -> None:
        """Raise `LimitError` for a dense matrix past the allowance, before it is allocated."""
        if not self.fits(n_rows, n_columns):
            raise LimitError(
                f"{what} of {n_rows} x {n_columns} needs {8 * n_rows * n_columns} bytes, past "
                f"the limit of {self.max_bytes} (max_solve_bytes). {remedy}"
            )

    def record(self, residual: float) -> None:
        """Count one iteration."""
        self._history.append(json_safe(residual))
        self.report(len(self._history), self._history[-1])

    def correct_last(self, residual: float) -> None:
        """Replace the last iteration's running residual by the one computed from the data."""
        self._history[-1] = residual

    def report(self, iterations: int, residual: float | None = None) -> None:
        """Pass the progress on to whoever asked for it."""
        if self._report:
            done = self._alphas_done
            self._report(Progress(self.alphas[done], done, iterations, residual))

    def reached(self, point: Point, error: float) -> bool:
        """Return whether both the residual and the estimated error are within `tol`."""
        return error <= self.tol and point.residual <= self.tol

    def at_rounding_floor(self, point: Point, error: float) -> bool:
        """Return whether a stall here is due to rounding, which no larger sketch would cure."""
        return error <= _ROUNDING_FLOOR and point.residual <= _ROUNDING_FLOOR

    def conclude(
        self,
        solver: str,
        point: Point,
        inverse: Inverse,
        sketch_size: int | None,
        failure: str | None = None,
    ) -> Outcome:
        """Return the outcome of an iteration, with warnings. `failure` says why it gave up."""
        error = max(point.error(inverse, inverse.solve(point.descent)), point.sensitivity(inverse))
        # Below the default, `tol` is held against the residual alone once rounding has stopped
        # the iteration, since the estimate of the error has a higher floor.
        converged = point.residual <= self.tol and error <= max(self.tol, DEFAULT_TOL)
        warnings = []
        if not converged:
            estimate = f"may be off by {error:.1g} of their size" if error < 1 else "are unproven"
            warnings.append(
                f"The solve did not converge: the residual is {point.residual:.1g} and the "
                f"coefficients {estimate}, against a tol of {self.tol:g}. "
                + (failure or self._cause_of_failure(point))
            )
        if inverse.null is not None and point.system.alpha == 0:
            warnings.append(
                "At alpha 0 these rows do not determine the coefficients, or determine them "
                "more than once. This is the least-squares solution of the smallest norm."
            )
        return Outcome(solver, point, inverse, converged, sketch_size, self._end_alpha(), warnings)

    def conclude_one_shot(
        self, point: Point, inverse: Inverse, error: float, sketch_size: int
    ) -> Outcome:
        """Return the outcome of a one-shot solver, given an estimate of its relative error."""
        self.record(point.residual)
        bound = point.error_bound()
        proven = np.inf if bound is None else bound
        warnings = []
        if proven > 0.1 and not max(error, point.residual) <= _FAR_OFF:
            warnings.append(
                f"This one-shot answer may be far off: its residual is {point.residual:.2g} and "
                f"its relative error roughly {error:.1g}. Raise sketch_size, or use the solver "
                "auto for the exact coefficients."
            )
        converged = self.reached(point, proven)
        solver, history = self.options.solver, self._end_alpha()
        return Outcome(solver, point, inverse, converged, sketch_size, history, warnings, True)

    def _cause_of_failure(self, point: Point) -> str:
        if self.exhausted:
            return (
                f"It ran out of iterations at {self._max_iter}. Raise max_iter or alpha, or use "
                "the solver direct."
            )
        if point.system.alpha == 0:
            return "Rounding or the lack of a penalty allows no better. Raise alpha or tol."
        return (
            "Rounding allows no better on these data. Raise alpha or tol, or drop columns that "
            "nearly repeat others."
        )

    def _end_alpha(self) -> list[float]:
        """Return this alpha's history of residuals, and start the next one's."""
        history, self._history = self._history, []
        self._alphas_done += 1
        return history
