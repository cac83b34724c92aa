"""`FitTerms`: a fit's coefficients, grouped by term."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sketchcore.fitting.alpha_fit import unsorted_coef
from sketchcore.fitting.effects.results import MissingTerms, Point
from sketchcore.fitting.live_fit import LiveFit
from sketchcore.lazy import cached_property
from sketchcore.named_rows import AnyMatrix, Indices
from sketchcore.rows import Array, Csr

BLOCK_ROWS = 512  # a row may have thousands of features, if there are curves and pairs

Probe = dict[Any, float]  # some cells of a row, in the form that `FitTerms.rows` takes


class ShownAxis(NamedTuple):
    """One column of a term: its `points`, and for each a probe that has just that cell."""

    points: list[Point]
    probes: list[Probe]
    n_knots: int
    n_levels: int


class FitTerms(ABC):
    """The terms of a fit, numbered from 0 up to `count`.

    Arrays over features hold all of them, in the order of `features`. `term` is each one's term,
    and `centre` its mean over the learned rows. A term's contribution is the sum of
    `(feature - centre) * coef` over its features. `coef` is (features, targets).
    Long work calls `may_stop` between its steps.
    """

    def __init__(
        self, fit: LiveFit, term: Indices, count: int, centre: Array, may_stop: Callable[[], None]
    ) -> None:
        self.fit, self.term, self.count, self.centre = fit, term, count, centre
        self.problem, self.may_stop = fit.alpha_fits[0].problem, may_stop
        self.coef = unsorted_coef(fit.alpha_fits)

    @abstractmethod
    def columns(self, term: int) -> list[str]:
        """Return a term's one or two columns, as users name them."""

    @abstractmethod
    def sides(self, term: int, most_levels: int) -> list[ShownAxis]:
        """Return the points at which to show a term, for each of its columns."""

    @abstractmethod
    def rows(self, probes: Sequence[Probe]) -> AnyMatrix:
        """Return the probes as rows to predict."""

    @abstractmethod
    def variances(self, terms: Indices) -> tuple[Array, Indices]:
        """Return the (terms, targets) variances of contributions, and the terms only estimated."""

    @property
    @abstractmethod
    def intercept(self) -> Array:
        """Each target's mean prediction."""

    def alphas(self, term: int) -> list[float]:
        """Return a term's alpha: one for all targets, or one each."""
        return [part.alpha for part in self.fit.alpha_fits]

    def names(self, term: int) -> set[str]:
        """Return the names by which a user can ask for a term."""
        return set(self.columns(term))

    @property
    def left_out(self) -> list[MissingTerms]:
        """The terms that the settings ask for, but that the fit lacks."""
        return []

    @cached_property
    def live(self) -> Indices:
        """The terms of which some feature has varied."""
        return np.flatnonzero(np.bincount(self.term[self.problem.live], minlength=self.count))

    @cached_property
    def offsets(self) -> Array:
        """(terms, targets): the contributions to a row whose `features` are all 0."""
        return self.summed(-self.centre[:, None] * self.coef)

    @cached_property
    def spreads(self) -> Array:
        """(features, targets): the standard deviation of each feature times its coefficient."""
        moments = self.problem.statistics.moments
        deviations = np.sqrt(moments.scatter[: len(self.term)]) / np.sqrt(moments.weight)
        return np.asarray(abs(self.coef) * deviations[:, None])

    def summed(self, values: Array) -> Array:
        """Return (features, targets) values added up by term."""
        return sums_by(self.term, values, self.count)

    def features(self, X: AnyMatrix) -> Csr:
        """Return the features of at most `BLOCK_ROWS` rows."""
        self.may_stop()
        return sparse.csr_array(self.fit.predictor()._features(X)[0])

    def members(self, term: int) -> Indices:
        """Return a term's features."""
        order, starts = self._by_term
        return order[starts[term] : starts[term + 1]]

    def largest(self, features: Indices, most: int) -> Indices:
        """Return the positions in `features` of the `most` with the largest effect, in order."""
        return np.sort(np.argsort(-self.spreads[features].max(axis=1), kind="stable")[:most])

    @cached_property
    def _by_term(self) -> tuple[Indices, Indices]:
        order = np.argsort(self.term, kind="stable")
        return order, np.searchsorted(self.term[order], np.arange(self.count + 1))


def sums_by(groups: Indices, values: Array, n_groups: int) -> Array:
    """Return (n_groups, targets): the sum of the rows of `values` in each group."""
    return np.stack([np.bincount(groups, own, n_groups) for own in values.T], 1, dtype=np.float64)


def entry_rows(matrix: Csr) -> Indices:
    """Return the row of each stored value."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
