"""`FixedTerms`: the terms of a fixed model, which are the columns of its table."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sketchcore.fitting.effects.fit_terms import FitTerms, Probe, ShownAxis
from sketchcore.fitting.live_fit import LiveFit
from sketchcore.lazy import cached_property
from sketchcore.named_rows import Indices
from sketchcore.rows import Array, Csr


class FixedTerms(FitTerms):
    """A term for each of the `inputs`, or without those for each feature.

    An input with `levels` has a feature for each, or for each but the first with `drop_first`.
    """

    def __init__(
        self,
        fit: LiveFit,
        may_stop: Callable[[], None],
        inputs: Sequence[str] | None,
        levels: Mapping[str, Sequence[str]],
        drop_first: bool,
    ) -> None:
        problem = fit.alpha_fits[0].problem
        term = np.arange(len(problem.live))
        if inputs and levels:
            sizes = [len(levels[name]) - drop_first if name in levels else 1 for name in inputs]
            term = np.repeat(np.arange(len(inputs)), sizes)
        means = problem.statistics.moments.mean.high[: len(term)]
        super().__init__(fit, term, int(term[-1]) + 1, means, may_stop)
        self._inputs, self._levels, self._drop_first = inputs, levels, drop_first

    @property
    def intercept(self) -> Array:
        problem = self.problem  # whose means are 0 in a fit without an intercept
        beyond = self.centre[problem.live] - problem.feature_means
        return np.asarray(problem.target_means + beyond @ self.coef[problem.live])

    def columns(self, term: int) -> list[str]:
        return [self._inputs[term] if self._inputs else f"x{term}"]

    def sides(self, term: int, most_levels: int) -> list[ShownAxis]:
        features = self.members(term)
        if (levels := self._levels.get(self.columns(term)[0])) is None:
            knots = self._knots(feature := int(features[0]))
            return [ShownAxis([*knots], [{feature: knot} for knot in knots], len(knots), 0)]
        dropped = int(self._drop_first)
        shown = self.largest(features, most_levels - dropped).tolist()
        probes: list[Probe] = [{}] * dropped + [{int(features[at]): 1.0} for at in shown]
        names = [*levels[:dropped], *(levels[dropped + at] for at in shown)]
        return [ShownAxis([*names], probes, 0, len(levels))]

    def rows(self, probes: Sequence[Probe]) -> Csr:
        values = np.array([value for probe in probes for value in probe.values()], np.float64)
        features = np.array([feature for probe in probes for feature in probe], np.intp)
        starts = np.cumsum([0, *map(len, probes)])
        return sparse.csr_array((values, features, starts), shape=(len(probes), len(self.term)))

    def variances(self, terms: Indices) -> tuple[Array, Indices]:
        """A row has one level of a column, so two levels have the covariance `-mean * mean`.

        That needs only the moments, which are exact in a sketch too.
        """
        variances = self.summed(self.spreads**2)
        is_shared = np.bincount(self.term) > 1
        products = self.offsets**2 - self.summed((self.centre[:, None] * self.coef) ** 2)
        variances[is_shared] -= products[is_shared]
        return variances[terms], terms[:0]

    def _knots(self, feature: int) -> list[float]:
        """Return the ends of a line. A fixed model keeps no range, so they come from moments."""
        if self._is_binary[feature]:
            return [0.0, 1.0]
        moments, mean = self.problem.statistics.moments, float(self.centre[feature])
        reach = 2 * float(np.sqrt(moments.scatter[feature]) / np.sqrt(moments.weight))
        return sorted({mean - reach, mean + reach})

    @cached_property
    def _is_binary(self) -> NDArray[np.bool_]:
        is_binary = np.zeros(len(self.term), bool)
        is_binary[self.problem.live] = self.problem.is_binary
        return is_binary
