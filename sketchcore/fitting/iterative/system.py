"""Answer queries on a sparse summary by conjugate gradients, with a bound from the residual."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Self, cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from sketchcore.fitting import fit_warnings
from sketchcore.fitting.direct.whole import WholeSystem
from sketchcore.fitting.iterative.posterior_samples import posterior_samples
from sketchcore.fitting.penalty import Scaling
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.system import Estimate, RidgeSystem, go_on
from sketchcore.lazy import cached_property
from sketchcore.linalg import TINY, dots, eigen, norms, relative_error
from sketchcore.named_rows import Indices
from sketchcore.prediction.inverse import FactoredInverse
from sketchcore.rows import Array, Matrix
from sketchcore.settings import MAX_ALPHA, WIDEST_AUTO_EXACT
from sketchcore.summaries.operators.sparse import SparseCovariance
from sketchcore.summaries.sparse.solve import SparseEquations, dense_block, random_signs

TOLERANCE = 1e-8
_GOOD_BOUND = 1e-6  # above it, the bound is worth a second solve
_LARGE_COLUMNS = 8
_MOST_SOLVED_ROWS = 8
_EIGENVALUES = 16
_PROBES = 2  # for the degrees of freedom of a term, which has many features here
_PROBES_OF_ROWS, _PROBED_TOGETHER = 32, 8
_MOST_ESTIMATED_LEVERAGE = 0.99


class IterativeSystem(RidgeSystem):
    """The system of a sparse covariance. Each solve starts from the last one."""

    def __init__(self, problem: SummaryProblem, scaling: Scaling) -> None:
        super().__init__(problem, scaling)
        self._covariance = cast(SparseCovariance, problem.covariance)
        self._equations = SparseEquations(
            self._covariance,
            problem.scatter,
            self.units,
            problem.cross,
            problem.target_scatter,
            problem.effective_rows,
            _order(problem),
            dense_block(self._covariance, problem.scatter / problem.deviations**2, problem.n_lines),
        )
        self._last: Array | None = None
        self._shrunk: Array | None = None
        self._samples: tuple[float, Array] | None = None

    @property
    def is_approximate(self) -> bool:
        return self._covariance.folded_alpha is not None

    def at(self, alpha: float) -> Estimate:
        if alpha == 0 and self._direct:
            return self._direct.at(alpha)
        coef = self.problem.cross
        if len(coef):
            coef = self._last = self._equations.solve(alpha, coef, TOLERANCE, self._last)
        return IterativeEstimate(self.problem, self._equations, alpha, coef)

    @property
    def has_evidence(self) -> bool:
        return self._direct is not None

    def fit_scores(self, alpha: float, coef: Array, residuals: Array, df: float) -> Array:
        if self._direct and self.criterion == "evidence":
            return self._direct.fit_scores(alpha, coef, residuals, self._direct.at(alpha).df)
        return super().fit_scores(alpha, coef, residuals, df)

    def best_alpha(
        self, may_stop: Callable[[], None] = go_on, target: int | None = None
    ) -> float | None:
        if self._covariance.folded_alpha or not len(self.units):
            return self._covariance.folded_alpha
        return self._search.best_alpha(may_stop, target)

    @property
    def scored(self) -> Mapping[float, Array]:
        if self._search is not self._equations:
            return self._search.scored
        return {alpha: sums / self.problem.weight for alpha, sums in self._equations.scored.items()}

    def grid(self) -> list[float]:
        """Return the alphas of the default path. They are few, as each costs a solve."""
        middle = self.best_alpha() or 1.0
        return list(map(float, (middle * np.logspace(-2, 4, 13)).clip(TINY, MAX_ALPHA)))

    def spectrum(self) -> tuple[Array, float]:
        """Return the largest few eigenvalues that alpha is added to, and a shrinkage of 0."""
        covariance, d = self._covariance.in_units(self.units), len(self.units)
        if d <= 4 * _EIGENVALUES:
            return eigen(covariance.among(np.arange(d)))[0][:_EIGENVALUES], 0.0
        operator = LinearOperator((d, d), lambda x: covariance @ x.reshape(d, 1), dtype=np.float64)
        try:
            values = eigsh(operator, _EIGENVALUES, v0=self._equations.signs(1)[:, 0], tol=1e-4)[0]
        except ArpackError:
            return np.empty(0), 0.0
        return np.sort(values)[::-1].clip(0), 0.0

    def inverse_diagonal(self, alpha: float) -> Array:
        """Estimate the diagonal of inv(K + alpha S).

        A coefficient's variance given all the others is known, so only the rest is sampled.
        """
        if self._direct:
            return self._direct.inverse_diagonal(alpha)
        if not (alpha and len(self.units)):
            return np.full(len(self.units), np.inf)
        samples, diagonal = self._sampled(alpha), self._equations.diagonal(alpha)
        given_others = samples - self._equations.times(alpha, samples) / diagonal
        variances = 1 / diagonal[:, 0] + (given_others**2).mean(axis=1)
        return np.asarray(np.minimum(variances, 1 / (alpha * self.units**2)))

    def inverse_forms(self, alpha: float, X: Matrix, centre: Array) -> Array:
        """Return (x - centre)' inv(K + alpha S) (x - centre) for each row x.

        A few rows are each solved for. More are estimated from samples, which is far cheaper.
        """
        if self._direct:
            return self._direct.inverse_forms(alpha, X, centre)
        if not (alpha and len(centre)):
            return np.full(X.shape[0], np.inf if len(centre) else 0.0)
        if X.shape[0] <= _MOST_SOLVED_ROWS:
            sides = np.ascontiguousarray((sparse.csr_array(X).toarray() - centre).T)
            return dots(sides, self._equations.solve(alpha, sides, 1e-4, None))
        samples = self._sampled(alpha)
        return np.asarray(((X @ samples - centre @ samples) ** 2).mean(axis=1))

    def leverages(self, alpha: float, X: Matrix, centre: Array, weights: Array) -> Array:
        """Estimate the diagonal of the rows' hat matrix by probes of random signs.

        Unlike that from samples, its error shrinks as a leverage nears 1, as it does for texts.
        """
        if self._direct or not alpha:
            return super().leverages(alpha, X, centre, weights)
        roots, estimates = np.sqrt(weights)[:, None], []
        n_parts = _PROBES_OF_ROWS // _PROBED_TOGETHER
        for signs in np.hsplit(roots * random_signs(len(weights), _PROBES_OF_ROWS), n_parts):
            sides = np.asarray(X.T @ signs) - np.outer(centre, signs.sum(axis=0))
            solved = self._equations.solve(alpha, sides, 1e-2, None)
            estimates.append(signs * (X @ solved - centre @ solved))
        return np.asarray(np.hstack(estimates).mean(axis=1).clip(0, _MOST_ESTIMATED_LEVERAGE))

    def factored_inverse(self, alpha: float) -> FactoredInverse:
        if self._direct:
            return self._direct.factored_inverse(alpha)
        ones = np.ones_like(self.units)
        if not alpha:  # no direction is known
            nothing = np.empty((len(ones), 0))
            return FactoredInverse(ones, nothing, nothing, 0.0)
        samples = self._sampled(alpha)
        return FactoredInverse(ones, samples / np.sqrt(samples.shape[1]))

    def shrunk(self, penalty: Array, cross: Array) -> tuple[Array, Array]:
        """Solve, and estimate the degrees of freedom.

        Those of the dense block are its own, as if it were alone. The others come from probes.
        """
        if self._direct:
            return self._direct.shrunk(penalty, cross)
        roots = np.sqrt(penalty)[:, None]
        equations = replace(self._equations, units=roots[:, 0])
        (dense, root), signs = equations.block_root(1.0), equations.signs(_PROBES)
        signs[dense] = 0
        sides = np.hstack([cross, roots * signs])
        start = (
            self._shrunk if self._shrunk is not None and self._shrunk.shape == sides.shape else None
        )
        self._shrunk = equations.solve(1.0, sides, 1e-3, start)
        coef, probed = np.split(self._shrunk, [cross.shape[1]], axis=1)
        shares = (signs * (self._covariance @ probed) / roots).mean(axis=1)
        shares[dense] = 1 - penalty[dense] * dots(root, root)
        return coef, shares

    def reuse(self, previous: Self) -> None:
        """Start from its last solution. The features that have come since are the last ones."""
        live, before = self.problem.live, previous.problem.live
        if previous._last is not None and len(live) >= len(before):
            whole, at = np.zeros((len(live), previous._last.shape[1])), np.flatnonzero(before)
            if old := previous.problem.feature_map:  # but for curves, which come after the lines
                at[at >= old.n_lines] += len(live) - len(before)
            whole[at] = previous._last
            self._last = whole[live]

    @cached_property
    def _direct(self) -> WholeSystem | None:
        """The direct system, for what iterations do badly, if the problem is narrow enough."""
        d = len(self.units)
        if self.is_approximate or not 0 < d <= WIDEST_AUTO_EXACT:
            return None
        return WholeSystem(self.problem, self.scaling)

    @property
    def _search(self) -> WholeSystem | SparseEquations:
        """What chooses alpha. Iterations give no determinant, and so no evidence."""
        return self._direct if self._direct and self.criterion == "evidence" else self._equations

    def _sampled(self, alpha: float) -> Array:
        if (known := self._samples) is None or known[0] != alpha:
            known = self._samples = alpha, posterior_samples(self._equations, alpha)
        return known[1]


class IterativeEstimate(Estimate):
    """The `Estimate` of conjugate gradients."""

    def __init__(
        self, problem: SummaryProblem, equations: SparseEquations, alpha: float, coef: Array
    ) -> None:
        self._problem, self._equations, self._alpha, self.coef = problem, equations, alpha, coef
        self._is_folded = equations.covariance.folded_alpha is not None

    @cached_property
    def bound(self) -> float:
        if self._is_folded or (len(self.coef) and not self._alpha):
            return math.inf
        return self._residual_bound() if len(self.coef) else 0.0

    @cached_property
    def df(self) -> float:
        """An estimate of the degrees of freedom, which costs another solve."""
        return self._equations.degrees_of_freedom(self._alpha)[0] if len(self.coef) else 0.0

    @property
    def warnings(self) -> list[str]:
        if self._is_folded:
            return []  # `advice` words what a folded summary costs
        return fit_warnings.slow_iterations(self._alpha, self.bound)

    def _residual_bound(self) -> float:
        """Bound the relative error by |residual| / alpha, with the summary's rounding included.

        That is far too much for the residual of a column with huge values, such as a Unix time.
        For those, the inverse's own columns say how little they move the solution.
        """
        problem, equations, units = self._problem, self._equations, self._equations.units[:, None]
        alpha, coef = self._alpha, self.coef
        lengths, gain = np.sqrt(problem.scatter + TINY)[:, None], 1 / (alpha * units.min())

        def residuals(sides: Array, x: Array, noise: Array | float) -> Array:
            rounding = problem.precision * lengths * (norms(lengths * x) + noise)
            return np.asarray(abs(sides - equations.times(alpha, x)) + rounding)

        sizes, left = norms(coef), residuals(problem.cross, coef, np.sqrt(problem.target_scatter))
        plain = gain * norms(left / units)
        if (bound := relative_error(plain, sizes)) <= _GOOD_BOUND:
            return bound
        shares = np.nan_to_num(gain * left / units / plain).max(axis=1) ** 2
        large = np.argsort(-shares)[:_LARGE_COLUMNS]
        if shares[large].sum() < 0.99:
            return bound
        large = large[shares[large] >= min(1e4 * np.median(shares), shares.max())]
        axes = np.zeros((len(coef), len(large)))
        axes[large, np.arange(len(large))] = 1
        columns = equations.solve(alpha, axes, 1e-2, None)
        gains = norms(columns) + gain * norms(residuals(axes, columns, 0.0) / units)
        from_large, left[large] = gains @ left[large], 0
        return relative_error(np.fmin(plain, from_large + gain * norms(left / units)), sizes)


def _order(problem: SummaryProblem) -> Indices | None:
    """Return the live features in the order of their names, if they have names."""
    if problem.feature_map is None:
        return None
    order = problem.feature_map.order
    return (np.cumsum(problem.live) - 1)[order[problem.live[order]]]
