"""What the solver needs from a way of solving the ridge equations."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sketchcore.fitting.penalty import Scaling
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.scoring.quality import gcv_scores
from sketchcore.fitting.scoring.rare_levels import RareTerms
from sketchcore.prediction.inverse import Inverse
from sketchcore.rows import Array, Matrix


def go_on() -> None:
    """The `may_stop` that never stops the work."""


class Estimate(ABC):
    """The solution at one alpha. All but `coef` may be computed when first read.

    `coef` is (live features, targets), in the original units.
    """

    coef: Array

    @property
    @abstractmethod
    def bound(self) -> float:
        """A bound on the relative error of `coef`, or infinity where none holds."""

    @property
    @abstractmethod
    def df(self) -> float:
        """The degrees of freedom, without the intercept."""

    @property
    @abstractmethod
    def warnings(self) -> list[str]:
        """What the user should know about the solve."""

    @property
    def sketch_size(self) -> int | None:
        """A sketch size that would give a good bound, if a sketch is what spoils it."""
        return None


class RidgeSystem(ABC):
    """The equations `(K + alpha S) coef = c` of a problem and a scaling, for any alpha.

    S is the diagonal matrix of `units ** 2`.
    """

    def __init__(self, problem: SummaryProblem, scaling: Scaling) -> None:
        self.problem, self.scaling, self.units = problem, scaling, scaling.units(problem)

    @property
    def penalised(self) -> "RidgeSystem":
        """The system of just the features that have a penalty."""
        return self

    @property
    @abstractmethod
    def is_approximate(self) -> bool:
        """Whether the summary has lost part of K."""

    @abstractmethod
    def at(self, alpha: float) -> Estimate:
        """Solve at this alpha."""

    @property
    def criterion(self) -> str:
        """What the scores really are, whatever the settings ask for."""
        settings = self.problem.spec.settings
        by_evidence = settings.method == "best" or settings.has_curves
        wanted = settings.criterion or ("evidence" if by_evidence else "gcv")
        if wanted == "evidence" and self.has_evidence:
            return "evidence"
        return "sketched_gcv" if self.problem.dropped else "gcv"

    @property
    @abstractmethod
    def has_evidence(self) -> bool:
        """Whether it knows the determinant of its equations, which the evidence needs."""

    def fit_scores(self, alpha: float, coef: Array, residuals: Array, df: float) -> Array:
        """Return each target's score of one fit, in its squared units. The least is best.

        This is GCV. A system with other scores overrides it, and names them in `criterion`.
        """
        rare = self.rare_terms(alpha, coef)
        return np.asarray(gcv_scores(self.problem, residuals[None], np.array([df]), rare)[0])

    @abstractmethod
    def best_alpha(
        self, may_stop: Callable[[], None] = go_on, target: int | None = None
    ) -> float | None:
        """Return the alpha of least score, or None if the rows cannot tell.

        The score is that of one `target`, or else the mean of all. A long search calls `may_stop`
        between its steps, which may raise.
        """

    @property
    @abstractmethod
    def scored(self) -> Mapping[float, Array]:
        """Each target's score at each alpha that `best_alpha` has tried."""

    @abstractmethod
    def grid(self) -> list[float]:
        """Return the alphas of the default path."""

    @abstractmethod
    def spectrum(self) -> tuple[Array, float]:
        """Return the eigenvalues that alpha is added to, and the most by which they are too low."""

    @abstractmethod
    def inverse_diagonal(self, alpha: float) -> Array:
        """Return the diagonal of inv(K + alpha S)."""

    @abstractmethod
    def inverse_forms(self, alpha: float, X: Matrix, centre: Array) -> Array:
        """Return (x - centre)' inv(K + alpha S) (x - centre) for each row x of live features."""

    def leverages(self, alpha: float, X: Matrix, centre: Array, weights: Array) -> Array:
        """Return `weights * inverse_forms` for learned rows, precisely enough to take from 1."""
        return weights * self.inverse_forms(alpha, X, centre)

    @abstractmethod
    def factored_inverse(self, alpha: float) -> Inverse:
        """Return inv(K + alpha S) as plain data. There must be a live feature."""

    def shrunk(self, penalty: Array, cross: Array) -> tuple[Array, Array]:
        """Solve `(K + diag(penalty)) coef = cross`. Also returns each feature's degrees of freedom.

        Only the systems that an open model can have do this, and they may estimate the second.
        """
        raise NotImplementedError

    def reuse(self, previous: Any) -> None:  # noqa: B027  (it is only a saving)
        """Take what still helps from the system of the same kind before the summary changed."""

    def choice_warnings(self, alpha: float) -> list[str]:
        """Return what the user should know of this answer of `best_alpha`."""
        return []

    def expect(self, n_alphas: int) -> None:  # noqa: B027  (it is only a saving)
        """Prepare for this many alphas."""

    def rare_terms(self, alpha: float, coef: Array) -> RareTerms | None:
        """Return what an open model's rare levels add to the score of this fit, if anything."""
        return None

    def cholesky(self, alpha: float) -> Any:
        """Return a `Cholesky` factor that can be updated row by row, if there is a good one."""
        return None
