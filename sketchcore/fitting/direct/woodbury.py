"""Solve (K + shift I) x = c for any shift >= 0 by eigenvectors, with a bound on the rounding.

Outside the range of K, Woodbury's identity leaves only a division by the shift.
"""

from dataclasses import dataclass, replace

import numpy as np

from sketchcore.fitting.direct.eigenbases import Basis, Graded, InverseInBasis, Spectral
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.scoring.quality import ScoreTerms, log_determinants
from sketchcore.lazy import cached_property
from sketchcore.linalg import TINY, norms
from sketchcore.rows import Array
from sketchcore.summaries.operators.dense import Factored, Whole

# Up to this rounding error the eigenvectors serve, with refinement; up to its square, without.
TOLERABLE_ERROR = 1e-5


@dataclass(frozen=True)
class ShiftedSolution:
    """The solution `x` (features, targets) at one shift.

    `error` bounds each target's distance from the true solution.
    `singular` says that directions were left out, which makes x the solution of minimum norm.
    """

    x: Array
    error: Array
    df: float
    singular: bool


@dataclass(frozen=True)
class CovarianceSystem:
    """The equations of a summary's covariance K and cross moments c.

    `lengths` and `target_lengths` are the roots of the scatter. Each entry of K and c is taken
    to be right to `precision` times the lengths of its two columns. With a `probe`, K is a
    sketch that has shrunk, so c rightly has a part outside its range.
    """

    covariance: Whole | Factored
    cross: Array
    lengths: Array
    target_lengths: Array
    precision: float
    probe: Array | None
    parent: "CovarianceSystem | None" = None

    @classmethod
    def of(
        cls, problem: SummaryProblem, covariance: Whole | Factored, units: Array | None
    ) -> "CovarianceSystem":
        """Return the problem's equations, with each column divided by its unit if given."""
        cross, lengths = problem.cross, np.sqrt(problem.scatter + TINY)
        probe = problem.dropped.probe if problem.dropped else None
        if units is not None:
            covariance, cross = covariance.in_units(units), cross / units[:, None]
            lengths, probe = lengths / units, None if probe is None else probe / units
        target_lengths = np.sqrt(problem.target_scatter)
        return cls(covariance, cross, lengths, target_lengths, problem.precision, probe)

    @cached_property
    def spectral(self) -> Spectral:
        """The eigenvectors of K."""
        if self.parent:
            return self.parent.spectral
        return Spectral(self.covariance, self.lengths, self.precision)

    @cached_property
    def graded(self) -> Graded:
        """A basis for columns of very different sizes."""
        if self.parent:
            return self.parent.graded
        return Graded(self.covariance, self.lengths, self.precision)

    @cached_property
    def _split(self) -> tuple[Array, Array]:
        return self.spectral.vectors.T @ self.cross, self.spectral.outside(self.cross)

    @cached_property
    def discarded_variance(self) -> Array:
        """A sketch's discarded variance along its k eigenvectors: (k + 1,), with the rest last."""
        assert self.probe is not None
        basis, sampled = self.spectral, float(np.vdot(self.probe, self.probe))
        along = ((self.probe @ basis.vectors) ** 2).sum(axis=0)
        spread = np.append(along, max(sampled - along.sum(), 0))
        # The trace is known, unless it has cancelled, so the probe need only share it out.
        trace = float(self.lengths @ self.lengths - basis.values.sum())
        return spread / sampled * trace if sampled and trace > 1e3 * basis.noise else spread

    def basis_for(self, shift: float) -> Basis:
        """Return the eigenvectors if they are precise enough at this shift, else `graded`."""
        return (
            self.graded if self.spectral.rounding_error(shift) > TOLERABLE_ERROR else self.spectral
        )

    def terms(self, shifts: Array, tolerance: float) -> ScoreTerms:
        """Return what each shift's scores need.

        df is NaN where the eigenvectors' rounding error may be above `tolerance`.
        """
        basis, outside, shift = self.spectral, self._split[1], shifts[:, None]
        inverse = 1 / (basis.values + shift)
        kept = inverse * basis.values
        explained, penalties = kept @ self._along, (shift * inverse * kept) @ self._along
        if not basis.is_complete:
            beyond = norms(outside) ** 2 / shift
            explained, penalties = explained + beyond, penalties + beyond
        is_sharp = basis.noise <= tolerance * (basis.least + shifts)
        df = np.where(is_sharp, inverse @ basis.values, np.nan)
        residuals = self.target_lengths**2 - explained - penalties
        return ScoreTerms(residuals, df, penalties, log_determinants(basis.values, shifts))

    @cached_property
    def _along(self) -> Array:
        """The scatter of each target along each eigenvector."""
        return np.asarray((self._split[0] / np.sqrt(self.spectral.values)[:, None]) ** 2)

    def with_cross(self, cross: Array) -> "CovarianceSystem":
        """Return the system for other right-hand sides. Its solutions' errors mean nothing."""
        return replace(self, cross=cross, target_lengths=np.zeros(cross.shape[1]), parent=self)

    def solve(self, shift: float) -> ShiftedSolution:
        """Return the solution, refined where the eigenvectors alone are not precise enough."""
        error = self.spectral.rounding_error(shift)
        if error > TOLERABLE_ERROR:
            return self._solve_graded(shift)
        basis, inverse = self.spectral, self.spectral.inverse(shift)
        if error > TOLERABLE_ERROR**2:
            return self._refined(basis, inverse, shift, beyond=not basis.is_complete)
        # The Woodbury eigen-split: V (S^2 + shift)^-1 V'c + (c - V V'c) / shift.
        inside, outside = self._split
        x, gain = basis.vectors @ inverse.apply(inside), inverse.gain
        if not basis.is_complete:
            x, gain = x + outside / shift, gain + basis.leak / shift
        return ShiftedSolution(x, gain * self._noise(x) + 2 * error * norms(x), inverse.df, False)

    def _solve_graded(self, shift: float) -> ShiftedSolution:
        basis = self.graded
        inverse = basis.inverse(shift)
        if basis.is_complete:
            return self._refined(basis, inverse, shift, beyond=False)
        tolerance = self._noise(np.zeros_like(self.cross))
        spanned = self.probe is None and basis.spans(self.cross, tolerance)
        shift_counts = shift > 10 * self.precision * basis.leak**2
        if not spanned and (self.probe is not None or shift_counts):
            return self._refined(basis, inverse, shift, beyond=True)
        found = self._refined(basis, inverse, shift, beyond=False)
        x = found.x
        if not spanned:  # the columns are nearly dependent, and the targets depend on the rest
            return ShiftedSolution(x, np.full_like(found.error, np.inf), found.df, True)
        if shift:
            # Outside the range, the true solution is 0 if the dependence is exact, else at most:
            unseen = 2 * basis.leak * self._noise(x) / shift
            singular = bool(np.any(unseen > 0.05 * norms(x)))
            return ShiftedSolution(x, found.error + unseen, found.df, singular)
        # At shift 0 the dependence has to be taken as exact. Rounding still tilts the range,
        # and the minimum-norm solution with it.
        pull = basis.vectors @ inverse.apply(basis.vectors.T @ (x * self.precision * basis.leak))
        return ShiftedSolution(x, found.error + 2 * self.lengths @ abs(pull), found.df, True)

    def _refined(
        self, basis: Basis, inverse: InverseInBasis, shift: float, *, beyond: bool
    ) -> ShiftedSolution:
        """Iterative refinement. `beyond` takes in the directions outside the range of K."""
        x = np.zeros_like(self.cross)
        for _ in range(4):
            residual = self.cross - self.covariance @ x - shift * x
            step = basis.vectors @ inverse.apply(basis.vectors.T @ residual)
            if beyond:
                step += basis.outside(residual) / shift
            x = x + step
        gain = inverse.gain + (basis.leak / shift if beyond else 0)
        return ShiftedSolution(x, gain * self._noise(x) + 2 * norms(step), inverse.df, False)

    def _noise(self, x: Array) -> Array:
        """How far rounding may have moved the equations, each in units of its column's length."""
        each = self.precision * (self.lengths @ abs(x) + self.target_lengths)
        noise: Array = np.sqrt(len(x)) * each
        return noise
