"""Prepare the rows for any solver: weigh and centre them, and scale the targets."""

from functools import cached_property

import numpy as np

from sketchcore.batch.matrices.centring import VANISHING, centre_values, prepare
from sketchcore.batch.matrices.design_matrix import Design
from sketchcore.batch.matrices.polynomial import Powers
from sketchcore.batch.options import SolveOptions
from sketchcore.errors import InputError
from sketchcore.fitting.scoring import criteria
from sketchcore.linalg import dots, norms, ratio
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
        self.dual, self.is_sparse = dual, not isinstance(rows.X, np.ndarray)
        self.n_entries = rows.X.size * degree
        self._weights = np.broadcast_to(1.0, len(rows)) if rows.weights is None else rows.weights
        self.n_counted = int(np.count_nonzero(self._weights))  # as a model counts its rows
        self.weight, self.has_intercept = float(self._weights.sum()), fit_intercept
        # Centred rows sum to zero, so the dual has one direction that no solution enters.
        self.null_direction: Array | None = None
        if dual and fit_intercept:
            self.null_direction = np.sqrt(self._weights / self.weight)[:, None]
        self.b, self._target_means = centre_values(rows.y, rows.weights, fit_intercept)
        self._target_scales = np.ldexp(1.0, np.frexp(norms(self.b))[1])  # exact: powers of two
        self.b /= self._target_scales
        self.moments = self.A.tdot(self.b)
        self.moment_norms = norms(self.moments)
        # Scores are summed in squares of the largest target's scale, where none overflows.
        scales = np.where(self.b.any(axis=0), self._target_scales, 0.0)
        self.target_unit = float(scales.max())
        self.target_sizes = ratio(scales, scales.max()) ** 2
        self.target_squares = self.target_sizes * (squares := dots(self.b, self.b))
        # No feature explains such a target, so zeros solve it. Its score still counts its squares.
        self.unexplained = np.where(self.moment_norms == 0, squares, 0.0)
        self.b[:, self.moment_norms == 0] = 0

    @property
    def B(self) -> Design:
        assert isinstance(self.A, Design), "only chen takes a degree, and it sketches A itself"
        return self.A.T if self.dual else self.A

    @property
    def right_side(self) -> Array:
        return self.b if self.dual else self.moments

    @property
    def most_df(self) -> int:
        """The most degrees of freedom that a fit can have, without the intercept."""
        return self.n_counted - self.has_intercept if self.dual else self.A.shape[1]

    def freedom(self, df: Array, to_choose: bool = False) -> Array:
        """Return the degrees of freedom that these fits leave, as a model counts them.

        Near interpolation a model takes one more, `to_choose` safely. That would leave most small
        alphas on wide data without a score, so the scores that are reported do not take it.
        """
        n, intercept = self.n_counted, self.has_intercept
        free = criteria.freedom(df, n=n, n_features=self.A.shape[1], has_intercept=intercept)
        return free if to_choose else np.maximum(free, n - df - intercept)

    def gram_dot(self, columns: Array) -> Array:
        """Return `B'B` times the columns."""
        A = self.A
        return self.B.gram_dot(columns) if isinstance(A, Design) else A.dot(A.tdot(columns))

    def probes(self, count: int) -> Array:
        """Return columns `z` for which the mean of `z' f(B'B) z` estimates the trace, if f(0) = 0.

        They are exact if `count` reaches the order. They are the same in every solve, so a score
        takes nothing from the solver's random numbers and needs no seed.
        """
        order = len(self.right_side)
        if count >= order:
            probes = np.eye(order)
        else:
            probes = np.random.default_rng(0).choice([-1.0, 1.0], (order, count))
        # Near interpolation the few degrees of freedom that are left decide a score. So the
        # directions that no fit can enter are taken out, and not estimated.
        if self.dual:
            probes[self._weights == 0] = 0
        if self.null_direction is not None:
            probes -= self.null_direction * (self.null_direction.T @ probes)
        probes *= np.sqrt(self.most_df / (dots(probes, probes).mean() or 1))
        return probes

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
