"""Prepare a factored problem for an `Updater`, and put new rows in its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from sketchcore.feature_names import Kind, parse_name
from sketchcore.fitting.direct.cholesky import Cholesky
from sketchcore.fitting.incremental.updater import Start, Update, Updater
from sketchcore.fitting.penalty import Scaling
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.named_rows import Event
from sketchcore.rows import Array
from sketchcore.summaries.columns.feature_map import FeatureMap
from sketchcore.summaries.operators.dense import Whole

_LEVELS = Kind.LEVEL, Kind.WORD, Kind.CALENDAR


def start_of(problem: SummaryProblem, factor: Cholesky, alpha: float, scaling: Scaling) -> Start:
    """Return the equations over all features, also those that are constant so far."""
    feature_map, moments, d = problem.feature_map, problem.statistics.moments, len(problem.live)
    imputed = feature_map.numeric[feature_map.is_imputed] if feature_map else np.empty(0, np.intp)
    n_features = d + (spare_features(d) if feature_map else 0)
    t, live = len(problem.target_means), np.flatnonzero(problem.live)
    width = n_features + len(imputed) + t + 1
    targets, has_intercept = (
        np.arange(width - 1 - t, width - 1),
        problem.spec.settings.fit_intercept,
    )

    def widened(values: Array) -> Array:
        whole = np.zeros(width)
        whole[:d], whole[targets] = values[:d], values[d:]
        return whole

    products, inverse = np.zeros((2, width, width))
    block = np.ix_(live, live) if len(live) < d else np.s_[:d, :d]
    products[block], inverse[block] = factor.covariance, factor.inverse
    products[np.ix_(live, targets)] = problem.cross
    products[np.ix_(targets, live)] = problem.cross.T
    products[targets, targets] = problem.target_scatter
    products[-1, -1], inverse[-1, -1] = problem.weight, has_intercept / problem.weight
    plain, scaled = factor.inverse_norms
    if len(live) < n_features:
        idle = np.r_[np.flatnonzero(~problem.live), d:n_features]
        inverse[idle, idle], plain = 1 / alpha, max(plain, 1 / alpha)
    coef, is_scaled = np.zeros((t, width)), np.zeros(width, bool)
    coef[:, live], coef[np.arange(t), targets] = (factor.solve(problem.cross)[0]).T, -1
    is_scaled[feature_map.numeric if feature_map else slice(d)] = scaling.standardize
    high = widened(moments.mean.high)
    high[-1] = -1  # so that the origin times a solution is minus the intercept
    if feature_map:
        high[:d] = -feature_map.baseline
    start = Start(
        n_features=n_features,
        products=products,
        inverse=inverse,
        norms=(plain, scaled),
        coef=coef,
        weight=problem.weight,
        high=high,
        low=widened(moments.mean.low),
        spread=widened(moments.scatter),
        alpha=alpha,
        is_scaled=is_scaled,
        imputed=imputed,
        imputed_weights=np.empty(0),
        fit_intercept=has_intercept,
        half_life=problem.spec.settings.half_life,
    )
    return _with_indicators(start, problem) if len(imputed) else start


def spare_features(n_features: int) -> int:
    """Return how many new levels an open model's updates have room for."""
    return 8 + n_features // 16


def _with_indicators(start: Start, problem: SummaryProblem) -> Start:
    """Fill in the columns that say whether a row has a number for each imputed feature."""
    feature_map, stored = problem.feature_map, problem.statistics.stored
    assert feature_map
    assert stored
    d, count, gather = len(problem.live), len(start.imputed), feature_map.number_indicators()
    products = np.asarray(gather @ cast(Whole, stored.covariance).matrix).T
    own, whole = slice(start.n_features, start.n_features + count), start.products
    whole[:d, own] = np.asarray(feature_map.matrix.T @ products)
    whole[own, own] = np.asarray(gather @ products)
    whole[own, own.stop : -1] = np.asarray(gather @ stored.moments.cross)
    whole[own, :d], whole[own.stop : -1, own] = whole[:d, own].T, whole[own, own.stop : -1].T
    np.fill_diagonal(whole, whole.diagonal().clip(0))
    weights = feature_map.number_weights[feature_map.is_imputed]
    start.high[own] = weights / start.weight
    return replace(start, imputed_weights=weights)


class EventColumns:
    """The columns of a `Start` for an open model's events. New levels take its spare ones."""

    def __init__(self, feature_map: FeatureMap, start: Start) -> None:
        self._map, self._lookup, self._length = feature_map, feature_map.lookup, len(start.high)
        self._n_mapped = len(feature_map.scales)
        self._n_features = start.n_features
        self._indicators = {at: self._n_features + i for i, at in enumerate(start.imputed.tolist())}
        self._new_levels: dict[str, int] = {}
        # Per name: its feature, reference and mean, the other columns that it sets and their
        # values, and whether it stands for a column that no row has lacked.
        self._places: dict[str, tuple[int, float, float, list[tuple[int, float]], bool]] = {}

    def row(self, event: Event) -> Array | None:
        """Return the event's columns and targets, or None if it needs more than a new level.

        That is so for a new column, and for a column's first gap, number or word.
        """
        row, complete = self._entries(event.values, learning=True)
        if complete != self._map.n_complete:
            return None
        row[-1 - len(event.targets) : -1] = event.targets
        return np.array(row)

    def inputs(self, event: Mapping[str, float], updater: Updater, update: Update) -> Array:
        """Return the columns of an event to predict for."""
        row, complete = self._entries(event, learning=False)
        if complete != self._map.n_complete:  # a number that no row lacked takes its present mean
            means, given = (
                updater.means(update),
                {self._lookup.place(name).feature for name in event},
            )
            for feature in {*self._map.numeric.tolist()} - {*self._indicators, *given}:
                row[feature] = means[feature]
        return np.array(row)

    def positions(self, features: Sequence[str]) -> list[int]:
        """Return the column of each feature. A later map may list old and new ones in any order."""
        known = {name: at for at, name in enumerate(self._map.names)} | self._new_levels
        return [known[name] for name in features]

    def _entries(self, event: Mapping[str, float], *, learning: bool) -> tuple[list[float], int]:
        """Return the row, and how many of the columns that no row has lacked it has."""
        row, complete, places = [0.0] * self._length, 0, self._places
        for name, value in event.items():
            if name not in places and not self._place(name, learning=learning):
                if learning:
                    return row, -1
                if (missing := self._lookup.place(name).missing) >= 0:
                    row[missing] = -1.0
                continue
            feature, reference, mean, marks, is_complete = places[name]
            if feature >= 0:
                row[feature] = (value - reference) - mean
            for column, mark in marks:
                row[column] = mark
            complete += is_complete
        return row, complete

    def _place(self, name: str, *, learning: bool) -> bool:
        """Find the name's columns, and return whether it has any."""
        is_level = parse_name(name).kind in _LEVELS
        if not self._map.knows(name):
            spare = self._n_mapped + len(self._new_levels)
            if not (learning and is_level and spare < self._n_features):
                return False
            self._new_levels[name], self._places[name] = spare, (spare, 0.0, 0.0, [], False)
            return True
        feature, missing, reference, mean = self._lookup.place(name)
        marks = {missing: -1.0, self._indicators.get(feature, -1): 1.0}
        marks.pop(-1, None)
        is_complete = missing < 0 and not is_level
        self._places[name] = feature, reference, mean, list(marks.items()), is_complete
        return True
