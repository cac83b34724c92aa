"""Prepare the rows for any solver: weigh and centre them, and scale the targets."""

from functools import cached_property

import numpy as np

from sketchcore.batch.matrices.centring import VANISHING, centre_values, prepare
from sketchcore.batch.matrices.design_matrix import Design
from sketchcore.batch.matrices.polynomial import Powers
from sketchcore.batch.options import SolveOptions
from sketchcore.errors import InputError
from sketchcore.linalg import norms
from sketchcore.rows import Array, Rows


class RowProblem:
    """The problem of minimising `|A coef - b|^2 + alpha |coef|^2`, for each column of `b`.

    It holds the rows themselves, whereas the problem in `fitting` holds only their summary. Each
    column of `b` has a length of about 1, so that no target outweighs another and no product
    overflows. The columns of `A` may be standardised. `restore` undoes both, and finds the
    intercept.

    An iteration works on the smaller of two systems, `(B'B + alpha I) z = right side`:
    the primal, with `B = A` and `coef = z`, or the dual, with `B = A'` and `coef = A'z`.
    """

    def __init__(self, rows: Rows, options: SolveOptions, dual: bool) -> None:
        fit_intercept, degree = options.fit_intercept, options.degree or 1
        if rows.weights is not None and not rows.weights.any():
            raise InputError("Every weight is 0. Give at least one row a positive weight.")
        self.A: Design | Powers
        if degree > 1:
            self.A = Powers(rows, degree, fit_intercept, options.standardize)
            self.columns = self.A.columns()
        else:
            self.A, self.columns = prepare(rows.X, rows.weights, fit_intercept, options.standardize)
        self.dual = dual
        # Centred rows sum to zero, so the dual has one direction that no solution enters.
        self.null_direction: Array | None = None
        if dual and fit_intercept:
            weights = np.ones(len(rows)) if rows.weights is None else rows.weights
            self.null_direction = np.sqrt(weights / weights.sum())[:, None]
        self.b, self._target_means = centre_values(rows.y, rows.weights, fit_intercept)
        self._target_scales = np.ldexp(1.0, np.frexp(norms(self.b))[1])  # exact: powers of two
        self.b /= self._target_scales
        self.moments = self.A.tdot(self.b)
        self.moment_norms = norms(self.moments)
        self.b[:, self.moment_norms == 0] = 0  # no feature explains it, so zeros solve it

    @property
    def B(self) -> Design:
        assert isinstance(self.A, Design), "only chen takes a degree, and it sketches A itself"
        return self.A.T if self.dual else self.A

    @cached_property
    def squares(self) -> Array:
        """The diagonal of `B'B`."""
        return self.B.squares() if self.dual else self.columns.lengths**2

    def check_scale(self, alpha: float) -> None:
        """Raise `InputError` for a column that matters at this alpha but whose squares vanish."""
        lost = (self.columns.lengths < VANISHING) & self.moments.any(axis=1)
        if alpha < VANISHING and lost.any():
            raise InputError(
                f"Column {lost.argmax() + 1} is so small that its squares vanish. "
                "Rescale it, or use a larger alpha."
            )

    def restore(self, coef: Array) -> tuple[Array, Array]:
        """Return the coefficients, (targets, features), and intercepts in the user's units."""
        scaled = np.ascontiguousarray((coef * self._target_scales).T)
        intercepts, units = self._target_means - scaled @ self.columns.means, self.columns.units
        return scaled if units is None else scaled / units, intercepts
