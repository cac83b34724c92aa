"""Define the linear system at one alpha, and estimate and bound an iterate's error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sketchcore.batch.hessian_inverse import Inverse
from sketchcore.batch.matrices.design_matrix import json_safe
from sketchcore.batch.row_problem import RowProblem
from sketchcore.linalg import EPS, dots, norms, ratio
from sketchcore.rows import Array

# A sketch that makes progress misjudges the Hessian by far less than the square of this.
_SKETCH_MARGIN = 4.0
_MARGIN = 2.0  # for the Newton step of the exact Hessian, which is the error itself
_PROOF_MARGIN = 1.1  # for the rounding in a proven bound
_NEGLIGIBLE = 1e-8  # a relative error that needs no closer look
_NOISE = 1e-11  # a correlation with a target that rounding can explain


@dataclass(frozen=True)
class RowSystem:
    """The linear system `(B'B + alpha I) z = right side`, primal or dual, at one alpha."""

    problem: RowProblem
    alpha: float

    def origin(self) -> "Point":
        """Return the point whose coefficients are all 0."""
        problem = self.problem
        coef = np.zeros_like(problem.moments)
        z = np.zeros_like(problem.b) if problem.dual else coef
        return Point(self, z, coef, problem.b, problem.moments)

    def at(self, z: Array, coef: Array) -> "Point":
        """Return the point with these values. It costs two passes over the data."""
        problem = self.problem
        misfit = problem.b - problem.A.dot(coef)
        return Point(self, z, coef, misfit, problem.A.tdot(misfit))

    def warm_start(self, point: "Point | None") -> "Point":
        """Return a warm start from the solution at another alpha, without a pass over the data."""
        if point is None:
            return self.origin()
        return Point(self, point.z, point.coef, point.misfit, point.correlations)

    def diagonal(self) -> Array:
        """Return the Hessian's diagonal, with ones in place of zeros."""
        diagonal = self.problem.squares + self.alpha
        return np.where(diagonal > 0, diagonal, 1.0)

    def multiply(self, columns: Array) -> Array:
        """Return the Hessian, `B'B + alpha I`, times the columns."""
        return self.problem.B.gram_dot(columns) + self.alpha * columns

    def error(self, inverse: Inverse, descent: Array, step: Array, size: Array) -> float:
        """Estimate the worst target's relative error.

        `step` is `inverse.solve(descent)`, and `size` the length of each target's coefficients. A
        small gradient says little on badly scaled data. But the Newton decrement `descent . step`
        is the squared error in the Hessian's norm, and that limits the error in every direction.
        """
        dual = self.problem.dual
        errors = _PROOF_MARGIN * ratio(
            norms(descent), np.array(2 * np.sqrt(self.alpha) if dual else self.alpha)
        )
        if inverse.of == "data" and not dual:
            errors = _MARGIN * norms(step)
        elif inverse.of != "diagonal":
            stretch = 1.0 if dual else np.sqrt(inverse.norm)
            decrement = np.sqrt(np.abs(dots(descent, step)))
            errors = np.minimum(errors, _SKETCH_MARGIN * stretch * decrement)
        worst = float(ratio(errors, size).max())
        return worst if worst >= 0 else np.inf


@dataclass(frozen=True)
class Point:
    """An iterate, with `misfit = b - A coef` and `correlations = A' misfit` from the data.

    In the dual form `coef` is summed step by step and not recomputed as `A'z`. Its rounding
    then shows in the misfit, and later steps correct it.
    """

    system: RowSystem
    z: Array
    coef: Array
    misfit: Array
    correlations: Array

    @cached_property
    def descent(self) -> Array:
        """The system's residual: the negative gradient of the primal or dual objective."""
        system = self.system
        return (self.misfit if system.problem.dual else self.correlations) - system.alpha * self.z

    @cached_property
    def residual(self) -> float:
        """`|gradient| / |X'y|` of the worst target."""
        return json_safe(ratio(self._gradient_norms, self.system.problem.moment_norms).max())

    def moved(self, step: Array) -> "Point":
        """Return the point at `z + step`."""
        problem = self.system.problem
        z = self.z + step
        return self.system.at(z, self.coef + problem.A.tdot(step) if problem.dual else z)

    def error(self, inverse: Inverse, step: Array) -> float:
        """Estimate the relative error, given `step = inverse.solve(self.descent)`."""
        return self.system.error(inverse, self.descent, step, norms(self.coef))

    def error_bound(self) -> float | None:
        """Bound the relative error by `|coef - exact| <= |gradient| / alpha`, or return None.

        The computed gradient is itself rounded. Rounding in the misfit reaches the solution
        through `(A'A + alpha I)^-1 A'`, whose norm is at most `1 / (2 sqrt(alpha))`.
        """
        problem, alpha = self.system.problem, self.system.alpha
        if not problem.b.any():
            return 0.0
        if alpha == 0:
            return None
        unit = EPS * (8 + np.sqrt(max(problem.A.shape)))
        lengths, size = problem.columns.stored_lengths, norms(self.coef)
        in_misfit = unit * (lengths @ np.abs(self.coef) + norms(problem.b))
        in_gradient = unit * (norms(lengths[:, None]) * norms(self.misfit) + alpha * size)
        distance = (self._gradient_norms + in_gradient) / alpha
        distance += in_misfit * min(0.5 / np.sqrt(alpha), norms(lengths[:, None])[0] / alpha)
        if (units := problem.columns.units) is not None:  # the bound is for the original units
            distance /= units[(lengths > 0) | problem.moments.any(axis=1)].min()
            size = norms(self.coef / units[:, None])
        if not (2 * distance <= size).all():
            return None
        return float(ratio(distance, size - distance).max())

    def sensitivity(self, inverse: Inverse) -> float:
        """Estimate the relative change of the solution if each entry is rounded once.

        No iteration sees this error, since it solves the rounded problem.
        """
        problem, alpha = self.system.problem, self.system.alpha
        A, n_rows = problem.A, len(problem.b)
        noise = EPS * problem.columns.stored_lengths[:, None] / np.sqrt(n_rows)
        # Noise in the gradient is at worst divided by alpha; in the dual, z = misfit / alpha.
        gain = norms(self.z) if problem.dual else ratio(norms(self.misfit), np.array(alpha))
        size = norms(self.coef)
        drift = norms(noise) * gain
        if (drift > _NEGLIGIBLE * size).any() and inverse.of != "diagonal":
            probes = noise * np.random.default_rng(0).standard_normal((len(noise), 3))
            if not problem.dual:
                drift = norms(inverse.solve(probes)).max() * norms(self.misfit)
            elif inverse.of == "data":
                # Steps correct the part that lies in the span of the rows.
                drift = norms(probes - A.tdot(inverse.solve(A.dot(probes)))).max() * gain
            else:  # a sketch cannot find that part, but the few longest columns make it up
                drift = norms(np.sort(noise, axis=0)[: len(noise) - n_rows // 4]) * gain
        return float(ratio(drift + self._rank_error(inverse), size).max())

    def _rank_error(self, inverse: Inverse) -> Array | float:
        """Bound the error that comes from directions wrongly judged to be empty.

        In the dual form rank is judged on whole rows, where a huge column can hide the others.
        """
        problem = self.system.problem
        if inverse.null is None or not problem.dual:
            return 0.0
        correlations = problem.A.tdot(inverse.null @ (inverse.null.T @ self.descent))
        correlations[np.abs(correlations) <= _NOISE * problem.columns.stored_lengths[:, None]] = 0
        return ratio(norms(correlations), np.array(self.system.alpha))

    @cached_property
    def _gradient_norms(self) -> Array:
        return norms(self.correlations - self.system.alpha * self.coef)
