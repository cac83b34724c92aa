"""What the solver needs from a way of solving: `direct` for dense summaries, else `iterative`."""

from typing import Protocol

from sketchcore.fitting.problem import SummaryProblem
from sketchcore.rows import Array, Matrix


class Estimate(Protocol):
    """The solution at one alpha. All but `coef` may be computed when first read."""

    @property
    def coef(self) -> Array:
        """The coefficients as (live features, targets), in the original units."""

    @property
    def bound(self) -> float:
        """A bound on the relative error of `coef`, or infinity where none holds."""

    @property
    def df(self) -> float:
        """The degrees of freedom, without the intercept."""

    @property
    def warnings(self) -> list[str]:
        """What the user should know about the solve."""


class Penalty(Protocol):
    """A problem under the plain or the standardised penalty, for any alpha.

    The equations are `(K + alpha S) coef = c`, where S is the diagonal matrix of `units ** 2`.
    """

    problem: SummaryProblem
    units: Array

    @property
    def is_approximate(self) -> bool:
        """Whether the summary has lost part of K."""

    @property
    def nbytes(self) -> int:
        """About the bytes held beside the summary."""

    def at(self, alpha: float) -> Estimate:
        """Solve at this alpha."""

    def best_alpha(self) -> float | None:
        """Return the alpha of least GCV score, or None if the rows cannot tell."""

    def grid(self) -> list[float]:
        """Return the alphas of the default path."""

    def spectrum(self) -> tuple[Array, float]:
        """Return the eigenvalues that alpha is added to, and the most by which they are too low."""

    def inverse_diagonal(self, alpha: float) -> Array:
        """Return the diagonal of inv(K + alpha S)."""

    def inverse_forms(self, alpha: float, X: Matrix, centre: Array) -> Array:
        """Return (x - centre)' inv(K + alpha S) (x - centre) for each row x of live features."""
