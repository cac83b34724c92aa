"""`OpenTerms`: the terms of an open model, which are its columns, calendar parts and pairs."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sketchcore.curves.axis import Axis
from sketchcore.dates.iso import iso_dates, iso_times
from sketchcore.feature_names import OTHER, column_of, split_variable
from sketchcore.fitting.effects.fit_terms import FitTerms, Probe, ShownAxis
from sketchcore.fitting.effects.results import MissingTerms, Point
from sketchcore.fitting.live_fit import LiveFit
from sketchcore.lazy import cached_property
from sketchcore.named_rows import Indices, NamedMatrix
from sketchcore.rows import Array
from sketchcore.summaries.columns.feature_map import FeatureMap

_MOST_LEFT_OUT = 50  # that are named for each reason
_MOST_NUMBERS = 2**22  # in one dense array
_PRODUCTS = 32, 1024  # the bounds of how many terms get a product with the covariance
_PART_VALUES = {"month": range(1, 13), "weekday": range(1, 8), "hour": range(24)}


class OpenTerms(FitTerms):
    """The terms of a feature map. Its features are measured from its baseline."""

    def __init__(self, fit: LiveFit, may_stop: Callable[[], None], known: FeatureMap) -> None:
        super().__init__(fit, known.term, len(known.terms), -known.baseline, may_stop)
        self._map = known

    @property
    def intercept(self) -> Array:
        return self.problem.target_means.copy()

    @property
    def left_out(self) -> list[MissingTerms]:
        return [
            MissingTerms([list(map(column_of, t)) for t in terms[:_MOST_LEFT_OUT]], len(terms), why)
            for terms, why in self._map.left_out
        ]

    def columns(self, term: int) -> list[str]:
        return list(map(column_of, self._map.terms[term]))

    def alphas(self, term: int) -> list[float]:
        return [part.alpha_of(self._map.terms[term]) for part in self.fit.alpha_fits]

    def names(self, term: int) -> set[str]:
        columns = self.columns(term)
        whole = (column_of(split_variable(variable)[0]) for variable in self._map.terms[term])
        return {*columns, *whole, "*".join(columns), "*".join(reversed(columns))}

    def sides(self, term: int, most_levels: int) -> list[ShownAxis]:
        variables = self._map.terms[term]
        axes = self._map.axes(variables)
        if axes and variables[1:]:
            return [self._side(axis, "=", len(axis.levels)) for axis in axes]
        stem, part = split_variable(variable := variables[0])
        column = self._positions[stem]
        has_numbers, has_others, has_gap = self._states[column].tolist()
        if part:
            every = _PART_VALUES[part]  # of which a sparse summary may have forgotten all
            seen = [at for at in every if self._map.knows(f"{variable}={at}")] or every
            whole = np.arange(seen[0], seen[-1] + 1.0)
            return [self._side(Axis(variable, whole, (), has_gap or has_others), "=", 0)]
        knots = axes[0].knots if axes else np.unique(self._map.extremes[column, : 2 * has_numbers])
        # A column with numbers has no words, and the names of its curve only look like some.
        signs = ("=" if has_numbers else "=~") if has_others else ""
        names, n_levels = self._levels(term, tuple(stem + sign for sign in signs), most_levels)
        levels = tuple(name[len(stem) + 1 :] for name in names)
        sign = names[0][len(stem)] if names else "="
        return [self._side(Axis(variable, knots, levels, has_gap), sign, n_levels)]

    def rows(self, probes: Sequence[Probe]) -> NamedMatrix:
        return NamedMatrix.from_dicts(probes)

    def variances(self, terms: Indices) -> tuple[Array, Indices]:
        """The sum over a term's features is exact if they are uncorrelated, as a line and its gap.

        Each other term costs a product with the covariance, which only the largest get.
        """
        variances, live = self.summed(self.spreads**2), self.problem.live
        is_plain = np.zeros(len(live), bool)
        is_plain[self._map.numeric] = is_plain[np.flatnonzero(self._map.is_gap)] = True
        has_more = np.bincount(self.term[live & ~is_plain], minlength=self.count) > 0
        has_several = np.bincount(self.term[live], minlength=self.count) > 1
        wanted = terms[(has_more & has_several)[terms]]
        wanted = wanted[np.argsort(-variances[wanted].max(axis=1), kind="stable")]
        step = max(_MOST_NUMBERS // max(self.coef.size, 1), 1)
        most = int(np.clip(4 * step, *_PRODUCTS))
        for start in range(0, min(len(wanted), most), step):
            some = wanted[start : min(start + step, most)]
            variances[some] = self._energies(some) / self.problem.weight
        return variances[terms], wanted[most:]

    def _energies(self, terms: Indices) -> Array:
        """Return (terms, targets): `b' K b`, for the coefficients b of each term alone."""
        self.may_stop()
        live, place = self.problem.live, np.full(self.count, -1)
        place[terms] = np.arange(len(terms))
        place, coef = place[self.term[live]], self.coef[live]
        used = np.flatnonzero(place >= 0)
        energies = np.empty((len(terms), coef.shape[1]))
        for target, own in enumerate(coef.T):
            entries = own[used], (used, place[used])
            apart = sparse.csr_array(entries, shape=(len(own), len(terms))).toarray()
            energies[:, target] = (apart * (self.problem.covariance @ apart)).sum(axis=0)
        return energies

    def _levels(self, term: int, starts: tuple[str, ...], most: int) -> tuple[list[str], int]:
        """Return the sorted names of a term's largest levels or words, and how many it has."""
        names, members = self._map.names, self.members(term).tolist() if starts else []
        features = np.array([at for at in members if names[at].startswith(starts)], np.intp)
        shown = features[self.largest(features, most)]
        return sorted(names[at] for at in shown.tolist()), len(features)

    def _side(self, axis: Axis, sign: str, n_levels: int) -> ShownAxis:
        stem, part = split_variable(axis.variable)
        knots = axis.knots.tolist()
        points: list[Point]
        if part:
            points = [round(knot) for knot in knots]
            probes = [{f"{axis.variable}={point}": 1.0} for point in points]
        else:
            points, probes = self._written(stem, axis.knots), [{stem: knot} for knot in knots]
        probes += [{stem + OTHER: 1.0, stem + sign + level: 1.0} for level in axis.levels]
        gaps = int(axis.has_gap)
        points = [*points, *axis.levels, *[None] * gaps]
        return ShownAxis(points, probes + [{}] * gaps, len(knots), n_levels)

    def _written(self, stem: str, knots: Array) -> list[Point]:
        """Return a column's knots as its cells are written: dates, times of day, or numbers."""
        for part, write in ("month", iso_dates), ("hour", iso_times):
            if any(self._map.knows(f"{stem}:{part}={at}") for at in _PART_VALUES[part]):
                return [*(write(knots) or knots.tolist())]
        return list(knots.tolist())

    @cached_property
    def _states(self) -> NDArray[np.bool_]:
        return self._map.states

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {stem: at for at, stem in enumerate(self._map.stems)}
