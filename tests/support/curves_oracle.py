"""Curves and pairs by their definition: a dense matrix of all rows, and one dense solve.

It shares no code with the product. Cells are numbers, words or None. Knots are found in exact
fractions, one at a time.
"""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np

MOST_KNOTS = 49


def power_of_two_in(number):
    top, bottom = abs(number.numerator), number.denominator
    return Fraction(top & -top, bottom)


def roundness(number):
    if not number:
        return math.inf
    fraction, exponent = math.frexp(abs(number))
    return math.log2(power_of_two_in(number)) - (exponent + 2 * fraction - 2) / 4


def knots_of(numbers, most):
    knots = {Fraction(number): roundness(Fraction(number)) for number in numbers}
    while len(knots) > most:
        least = min(knots.values())
        for knot in [knot for knot, value in knots.items() if value == least]:
            del knots[knot]
            for neighbour in knot - power_of_two_in(knot), knot + power_of_two_in(knot):
                knots[neighbour] = roundness(neighbour)
    return np.array(sorted(map(float, knots)))


class Column:
    """One column of the learned `cells`, whose rows have these weights."""

    def __init__(self, cells, weights):
        self.cells, self.weights = cells, weights
        counted = [cell for cell, weight in zip(cells, weights, strict=True) if weight]
        self.distinct = sorted({cell for cell in counted if isinstance(cell, float)})
        self.levels = sorted({cell for cell in counted if isinstance(cell, str)})
        self.others = self.levels + [None] * (None in counted)
        self.finest = knots_of(self.distinct, MOST_KNOTS)

    def size(self, knots):
        points = min(len(self.distinct), knots) + len(self.others)
        return points - 1 if self.distinct or points <= 2 else points

    def lines(self, cells):
        learned, weights = self._numbers(self.cells), self.weights
        blocks = [self._indicators(cells, self.others)]
        if len(self.distinct) > 1:
            has = ~np.isnan(learned)
            mean = np.average(learned[has], weights=weights[has])
            variance = np.average((learned[has] - mean) ** 2, weights=weights[has])
            blocks.append(np.nan_to_num(self._numbers(cells) - mean)[:, None] / variance**0.5)
        return blocks

    def ramps(self, cells, most):
        if len(self.distinct) < 2:
            return np.empty((len(cells), 0))
        is_line = most == 2 and len(self.finest) > 2
        knots = self.finest[[0, -1]] if is_line else knots_of(self.distinct, most)

        def of(cells):
            held = self._numbers(cells).clip(self.distinct[0], self.distinct[-1])
            return ((held[:, None] - knots[:-1]) / np.diff(knots)).clip(0, 1)

        learned = of(self.cells)
        has = ~np.isnan(learned[:, 0])
        means = np.average(learned[has], axis=0, weights=self.weights[has])
        hats = -np.diff([1, *means, 0])
        return np.nan_to_num(of(cells) - means) * np.sqrt(2 * (hats[:-1] + hats[1:]))

    def side(self, cells, most):
        means = np.average(self._indicators(self.cells, self.others), 0, self.weights)
        is_known = [
            cell in self.others or (isinstance(cell, float) and bool(self.distinct))
            for cell in cells
        ]
        centred = (self._indicators(cells, self.others) - means) * np.array(is_known)[:, None]
        if not self.distinct and len(self.others) == 2:
            return centred[:, :1] * 2**0.5
        return np.hstack([self.ramps(cells, most), centred])

    @staticmethod
    def _numbers(cells):
        return np.array([cell if isinstance(cell, float) else np.nan for cell in cells])

    @staticmethod
    def _indicators(cells, values):
        marks = [[cell == value for value in values] for cell in cells]
        return np.array(marks, float).reshape(len(cells), len(values))


def design(learned, new, weights, budget, named=None):
    """Return the features of the `new` rows by group, each scaled as it is penalised."""
    names = sorted({name for row in learned for name in row})
    columns = {name: Column([row.get(name) for row in learned], weights) for name in names}
    cells = {name: [row.get(name) for row in new] for name in names}
    groups, lines = {}, []
    for name, column in columns.items():
        indicators, *line = column.lines(cells[name])
        curve = line.pop() if len(column.distinct) == 2 else column.ramps(cells[name], MOST_KNOTS)
        groups[name,] = np.hstack([indicators, curve])
        lines += line
    groups[()] = np.hstack([np.empty((len(new), 0)), *lines])

    def size(pair, first, second):
        return columns[pair[0]].size(first) * columns[pair[1]].size(second)

    pairs = [p for p in named or combinations(names, 2) if size(p, MOST_KNOTS, MOST_KNOTS)]
    full = [size(pair, MOST_KNOTS, MOST_KNOTS) for pair in pairs]
    cap = max(cap for cap in range(budget + 1) if np.minimum(full, cap).sum() <= budget)
    steps = [(k + more, k) for k in range(2, MOST_KNOTS + 1) for more in (0, 1)][:-1]
    for pair in pairs:
        if fitting := [step for step in steps if size(pair, *step) <= cap]:
            a, b = (columns[n].side(cells[n], k) for n, k in zip(pair, fitting[-1], strict=True))
            groups[pair] = (a[:, :, None] * b[:, None]).reshape(len(new), -1)
    return groups


class DenseFit:
    """Ridge on `design`. `alpha` is a number, or a dict of one for each group."""

    def __init__(self, rows, y, alpha, weights=None, budget=0, named=None):
        weights = np.ones(len(rows)) if weights is None else np.asarray(weights)
        self._learned, self._options = rows, (weights, budget, named)
        groups = design(rows, rows, *self._options)
        self.group = np.repeat(np.arange(len(groups)), [g.shape[1] for g in groups.values()])
        self.names = list(groups)
        each = [alpha.get(name, 1.0) if isinstance(alpha, dict) else alpha for name in groups]
        self.penalty = np.array(each)[self.group]
        X = np.hstack(list(groups.values()))
        self.means, self.level = np.average(X, 0, weights), np.average(y, 0, weights)
        X, y = X - self.means, y - self.level
        self.inverse = np.linalg.inv(X.T @ (weights[:, None] * X) + np.diag(self.penalty))
        self.coef = self.inverse @ (X.T * weights) @ y
        self.shares = 1 - self.penalty * self.inverse.diagonal()
        self.weight, self.residuals = weights.sum(), weights @ (y - X @ self.coef) ** 2
        self.noise = self.residuals / (np.count_nonzero(weights) - 1 - self.shares.sum())

    def centred(self, rows):
        return np.hstack(list(design(self._learned, rows, *self._options).values())) - self.means

    def predict(self, rows):
        return self.level + self.centred(rows) @ self.coef

    def mean_std(self, rows):
        X = self.centred(rows)
        return np.sqrt(self.noise * (1 / self.weight + ((X @ self.inverse) * X).sum(axis=1)))
