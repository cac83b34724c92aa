"""`CurveMap`: the map from stored columns to the features of lines, curves and pairs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from sketchcore.curves.axis import Axis, Side
from sketchcore.curves.basis import Basis
from sketchcore.curves.cells import MONTH
from sketchcore.feature_names import split_variable
from sketchcore.lazy import cached_property
from sketchcore.named_rows import Indices
from sketchcore.rows import Array
from sketchcore.settings import Settings
from sketchcore.summaries.columns.feature_map import FeatureMap, summed_lengths
from sketchcore.summaries.columns.number_stats import NumberStats
from sketchcore.summaries.columns.terms import LeftOut, Term
from sketchcore.summaries.columns.vocabulary import Vocabulary
from sketchcore.summaries.curves.grid import Grid, Reader, side_by_side
from sketchcore.summaries.curves.ramps import Ramps
from sketchcore.summaries.moments import Mean, Moments
from sketchcore.summaries.operators import Operator

_CANCELLED = 1e-11  # a scatter that is a smaller share of its terms, or of the weight, is none
_TWO_YEARS = 729  # days from the first date to the last
_MONTHS = (
    "A date's months take part once the rows span two years. Until then they could stand in for "
    "its trend."
)


class CurveMap(FeatureMap):
    """The features of the lines, followed by those of each curve and each pair.

    A curve's features are centred ramps, and a pair's are all products of its two sides. Their
    names are like `temp~[8..12]` and `hr*town~[4..8, "oslo"]`. Without the stored `covariance`,
    their scatter is only a guess.
    """

    basis: Basis

    def __init__(
        self,
        grid: Grid,
        vocabulary: Vocabulary,
        numbers: NumberStats,
        stored: Moments,
        covariance: Operator | None,
    ) -> None:
        super().__init__(vocabulary, numbers, stored.without_first(grid.width))
        self._plan = grid.plan
        variables, reader = grid.plan.variables, Reader(grid, vocabulary)
        dates = [name for name, variable in variables.items() if variable.has_date]
        spans = np.array([(variables[name].low, variables[name].high) for name in dates])
        self._unused = [
            name + MONTH for name, (a, b) in zip(dates, spans, strict=True) if b - a < _TWO_YEARS
        ]
        self._leave_out_months()

        found: dict[Any, Ramps] = {}
        self._curves: dict[Term, list[Ramps]] = {}
        # A sparse summary past its budget may have forgotten a column.
        column = {name: vocabulary.columns.get(split_variable(name)[0], -1) for name in variables}
        # On two knots a curve would repeat the line, which takes the term's alpha instead.
        varying = self.numeric[self.moments.scatter[self.numeric] > 0].tolist()
        with_line = {vocabulary.stems[self.column[at]]: at for at in varying}
        self._own_lines: list[int] = []
        for term, axes in grid.axes.items():
            is_line = not term[1:] and len(axes[0]) == 2 and term[0] in with_line
            if is_line:
                self._own_lines.append(with_line[term[0]])
            elif len(axes[0]) > 1 and all(column[v] >= 0 and v not in self._unused for v in term):
                for axis in axes:
                    if axis.key not in found:
                        found[axis.key] = Ramps.of(axis, _shares(axis, reader, stored))
                both = self._curves[term] = [found[axis.key] for axis in axes]
                if not term[1:] and term[0] in dates:
                    both[0] = both[0].for_forecasts(variables[term[0]])
        place = {id(ramps.side): at for at, ramps in enumerate(found.values())}
        self.basis = Basis(
            [ramps.within(variables[ramps.side.axis.variable]) for ramps in found.values()],
            [[place[id(ramps.side)] for ramps in both] for both in self._curves.values()],
            dates,
            spans.reshape(-1, 2),
            self._unused,
        )
        self._add_features(grid, reader, stored, covariance)
        counts = self._counts
        first = np.repeat([column[term[0]] for term in self._curves], counts).astype(np.int32)
        second = [column[term[1]] if term[1:] else -1 for term in self._curves]
        self.column = np.append(self.column, first)
        self.partner = np.append(np.full(self.n_lines, -1), np.repeat(second, counts)).astype(int)

    @cached_property
    def names(self) -> list[str]:
        labels: dict[int, list[str]] = {}
        names = list(self._line_names)
        for term, both in self._curves.items():
            for variable, ramps in zip(term, both, strict=True):
                if id(ramps) not in labels:
                    labels[id(ramps)] = ramps.labels(self._plan.variables[variable])
            start, each = "*".join(term), product(*(labels[id(ramps)] for ramps in both))
            names += [f"{start}~[{', '.join(parts)}]" for parts in each]
        return names

    @cached_property
    def alpha_groups(self) -> tuple[list[Term], Indices]:
        group = self.term.copy()
        group[np.setdiff1d(self.numeric, self._own_lines)] = len(self.terms)
        return [*self.terms, ()], group

    @cached_property
    def left_out(self) -> list[LeftOut]:
        terms = [(name,) for name in self._unused if name in self._plan.variables]
        of_months = [pair for pair in self._plan.pairs if not set(pair).isdisjoint(self._unused)]
        return self._plan.left_out + [LeftOut([*terms, *of_months], _MONTHS)] * bool(terms)

    def axes(self, term: Term) -> tuple[Axis, ...] | None:
        if term not in self._curves:
            return None
        sides = self.basis.terms[list(self._curves).index(term)]
        return tuple(self.basis.sides[at].axis for at in sides)

    @cached_property
    def _terms(self) -> tuple[list[Term], Indices]:
        terms, of_lines = self._terms_of_lines()
        places = {term: at for at, term in enumerate(dict.fromkeys([*terms, *self._curves]))}
        of_curves = np.repeat([places[term] for term in self._curves], self._counts)
        return list(places), np.append(of_lines, of_curves).astype(np.intp)

    def _leave_out_months(self) -> None:
        """Make constants of the levels of the unused months."""
        names = [f"{variable}={month}" for variable in self._unused for month in range(1, 13)]
        if not names:
            return
        features, is_used = self._feature_at[self._vocabulary.find(names)], np.ones(self.n_lines)
        is_used[features[features >= 0]] = 0
        moments, with_targets = self.moments, np.ones(len(self.moments.scatter))
        with_targets[: self.n_lines] = is_used
        self.matrix = self.matrix @ sparse.diags_array(is_used, format="csr")
        self.baseline = self.baseline * is_used
        self.moments = replace(
            moments,
            mean=Mean(moments.mean.high * with_targets, moments.mean.low),
            scatter=moments.scatter * with_targets,
            cross=moments.cross * is_used[:, None],
        )

    def _add_features(
        self, grid: Grid, reader: Reader, stored: Moments, covariance: Operator | None
    ) -> None:
        """Put the curves and pairs after the lines, in the matrix and in each array."""
        blocks = [reader.block([ramps.side for ramps in both]) for both in self._curves.values()]
        self._counts = np.array([len(block.constant) for block in blocks], np.intp)
        width, d, count = len(stored.cross), self.n_lines, int(self._counts.sum())
        matrix, constants = side_by_side(blocks, width)
        means = matrix.T @ stored.mean.high[:width] + constants
        if covariance is None:
            scatter = np.asarray(matrix.power(2).T @ stored.scatter[:width])
        else:
            each = covariance.energies([(block.columns, block.matrix) for block in blocks])
            scatter = _joined(each)
            # Where the rows have faded, or the stored columns cancel, only rounding is left.
            lengths = summed_lengths(matrix, np.sqrt(stored.scatter[:width]))
            varies = scatter > _CANCELLED * np.maximum(lengths**2, stored.weight)
            scatter, means = scatter * varies, means * varies
            matrix.data *= varies[matrix.indices]
        self.matrix = sparse.hstack([grid.below(self.matrix), matrix], "csr")
        moments = self.moments
        self.moments = replace(
            moments,
            mean=Mean(
                np.insert(moments.mean.high, d, means),
                np.insert(moments.mean.low, d, np.zeros(count)),
            ),
            scatter=np.insert(moments.scatter, d, scatter),
            cross=np.vstack([moments.cross, np.asarray(matrix.T @ stored.cross)]),
        )
        sizes = [[ramps.sizes for ramps in both] for both in self._curves.values()]
        sizes_of_terms = [reduce(np.multiply.outer, both).ravel() for both in sizes]
        self.units = np.append(np.ones(d), 1 / _joined(sizes_of_terms))
        self.scales = np.append(self.scales, np.ones(count))
        self.baseline = np.append(self.baseline, -means)
        self.is_gap = np.append(self.is_gap, np.zeros(count, bool))


def feature_map_of(
    settings: Settings,
    grid: Grid,
    vocabulary: Vocabulary,
    numbers: NumberStats,
    stored: Moments,
    covariance: Operator | None = None,
) -> FeatureMap:
    """Return the map to the features that the settings ask for."""
    if settings.has_curves:
        return CurveMap(grid, vocabulary, numbers, stored, covariance)
    return FeatureMap(vocabulary, numbers, stored)


def _shares(axis: Axis, reader: Reader, stored: Moments) -> Array:
    """Return the mean of each of the axis's hats."""
    single, columns = reader.single(axis.variable)
    means = stored.mean.high[columns].clip(0)
    shares = np.append(means, max(1 - means.sum(), 0.0))
    return np.asarray(shares @ Side(axis, np.eye(len(axis))).on(single))


def _joined(arrays: Sequence[Array]) -> Array:
    return np.concatenate([np.empty(0), *arrays])
