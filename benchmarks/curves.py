"""Compare curves and pairs with lines, gradient boosting, InterpretML and River.

python -m benchmarks.curves [tables] [further] [streams] [speed]
"""

import argparse
import tracemalloc
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from interpret.glassbox import ExplainableBoostingRegressor
from river.forest import AMFRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import r2_score, root_mean_squared_error

from benchmarks import curves_data
from benchmarks.curves_data import Table, shuffled
from benchmarks.race import SPIN_SECONDS, parse_rows, timed
from sketchcore import TableRidge

STARTS, WEEK = 8, pd.Timedelta(days=7)
LEARNED_FLIGHTS = 300_000


class Boosting:
    """scikit-learn's boosting, or another `model`. Words are categories, and times have parts."""

    def __init__(self, model: Any = None) -> None:
        self.model = HistGradientBoostingRegressor(random_state=0) if model is None else model

    def fit(self, X: pd.DataFrame, y: pd.Series) -> "Boosting":
        words = X.select_dtypes(exclude=["number", "bool", "datetime"])
        self.levels = {name: X[name].value_counts().index[:254] for name in words}
        self.model.fit(self.encoded(X), y)
        return self

    def predict(self, X: pd.DataFrame) -> Any:
        return self.model.predict(self.encoded(X))

    def encoded(self, X: pd.DataFrame) -> pd.DataFrame:
        changed: dict[str, Any] = {
            name: pd.Categorical.from_codes(levels.get_indexer(X[name]), levels)
            for name, levels in self.levels.items()
        }
        for name in X.select_dtypes("datetime"):
            at = X[name].dt
            days = (X[name] - pd.Timestamp(0)) / pd.Timedelta(days=1)
            changed |= {
                name: days,
                "month": at.month,
                "weekday": at.day_of_week,
                "hour of day": at.hour,
            }
        return X.assign(**changed)


class Forest:
    """River's Mondrian forest with its defaults, on standardised numbers and one-hot words."""

    def fit(self, X: pd.DataFrame, y: pd.Series) -> "Forest":
        wide, self.model = pd.get_dummies(X, dtype=float), AMFRegressor(seed=0)
        self.means, self.scales = wide.mean(), wide.std().replace(0, 1)
        self.level, self.scale = y.mean(), y.std()
        for row, target in zip(self.rows(X), (y - self.level) / self.scale, strict=True):
            self.model.learn_one(row, target)
        return self

    def predict(self, X: pd.DataFrame) -> Any:
        return self.level + self.scale * np.array([self.model.predict_one(r) for r in self.rows(X)])

    def rows(self, X: pd.DataFrame) -> Any:
        wide = pd.get_dummies(X, dtype=float).reindex(columns=self.means.index, fill_value=0)
        return ((wide - self.means) / self.scales).fillna(0).to_dict("records")


MODELS: dict[str, Callable[[], Any]] = {
    "lines": TableRidge,
    "curves": partial(TableRidge, terms="curves"),
    "pairs": partial(TableRidge, terms="pairs"),
    "boosting": Boosting,
    # Its default of 14 bags takes seven times as long.
    "EBM": partial(ExplainableBoostingRegressor, outer_bags=2, random_state=0),
    "AMF": Forest,
}


def fitted(model: Any, X: pd.DataFrame, y: pd.Series) -> Any:
    """Fit, and predict a row, since ours solves only when it is asked."""
    model.fit(X, y).predict(X[:1])
    return model


def compare(tables: Mapping[str, Callable[[], Table]], names: list[str]) -> pd.DataFrame:
    """Print and return the held-out R^2 of each model on each table. The seconds are the fit's."""
    scores = pd.DataFrame(index=list(tables), columns=names, dtype=float)
    print(" " * 28 + "".join(f"{name:>18}" for name in names))
    for table, load in tables.items():
        X, y, X_test, y_test = shuffled(load())
        print(f"{table:18}{len(X):>6} x{X.shape[1]:>2}", end="")
        for name in names:
            model = MODELS[name]()
            seconds = timed(partial(fitted, model, X, y), SPIN_SECONDS)
            scores.loc[table, name] = score = r2_score(y_test, model.predict(X_test))
            print(f"{score:9.3f} {seconds:6.2f} s", end="", flush=True)
        print()
    print(f"{'mean':19}" + "".join(f"{mean:18.3f}" for mean in scores.mean()))
    behind = (scores["lines"] - scores["pairs"]).round(3)
    print(f"pairs over 0.01 below lines: {behind[behind > 0.01].to_dict() or 'nowhere'}")
    print(f"pairs above boosting: {(scores['pairs'] > scores['boosting']).sum()} of {len(scores)}")
    return scores


def tables() -> None:
    compare(curves_data.EIGHT, list(MODELS))


def further() -> None:
    for title, some in ("tuned on", curves_data.TUNED), ("not tuned on", curves_data.UNTUNED):
        print(f"Further tables that the defaults were {title}")
        compare(some, ["lines", "curves", "pairs", "boosting"])


def forecasts(table: Table) -> Iterator[tuple[pd.DataFrame, pd.Series, pd.DataFrame, pd.Series]]:
    """Yield X and y of the past and of the next four weeks, for starts from week 16 to the end."""
    frame, target = table
    frame = frame[frame[target].notna()]
    X, y, at = frame.drop(columns=target), frame[target], frame["at"]
    starts = pd.date_range(at.min() + 16 * WEEK, at.max() - 4 * WEEK, periods=STARTS)
    for start in starts.floor("D"):
        past, ahead = at < start, (at >= start) & (at < start + 4 * WEEK)
        yield X[past], y[past], X[ahead], y[ahead]


def next_weeks(table: Table, make: Callable[[], Any]) -> float:
    """Return the RMSE of all `forecasts`."""
    found, true = [], []
    for X, y, X_ahead, y_ahead in forecasts(table):
        found += list(make().fit(X, y).predict(X_ahead))
        true += list(y_ahead)
    return float(root_mean_squared_error(true, found))


def streams() -> None:
    names = ["lines", "curves", "pairs", "boosting"]
    errors = pd.DataFrame(
        {name: next_weeks(table, MODELS[name]) for name in names}
        for table in (load() for load in curves_data.STREAMS.values())
    ).set_axis(list(curves_data.STREAMS))
    errors["pairs / lines"] = errors["pairs"] / errors["lines"]
    print(errors.to_string(float_format="{:.4g}".format))
    ratios = np.exp(np.log(errors[names].div(errors["boosting"], axis=0)).mean())
    print("geometric mean, over boosting's:", ratios.round(3).to_dict())


def speed() -> None:
    frame, target = curves_data.all_flights()
    frame = frame.sample(frac=1, random_state=0)
    X, y, n = frame.drop(columns=target), frame[target], LEARNED_FLIGHTS

    def learn(n_rows: int) -> TableRidge:
        model = TableRidge(terms="pairs")
        for start in range(0, n_rows, 10_000):
            model.partial_fit(X[start : start + 10_000], y[start : start + 10_000])
        model.predict(X[:1])
        return model

    seconds, peaks = [], []
    for n_rows in n // 10, n:
        seconds.append(timed(partial(learn, n_rows)))
        tracemalloc.start()
        model = learn(n_rows)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
        size = len(model.to_bytes()) / 1e6
        print(f"{n_rows} rows: {seconds[-1]:.1f} s, peak {peaks[-1]:.0f} MB, state {size:.1f} MB")
    longer, larger = seconds[1] / seconds[0], peaks[1] / peaks[0]
    print(f"ten times the rows: {longer:.1f} times the time, {larger:.2f} times the memory")

    def report(work: str, ours: float, theirs: float) -> None:
        print(f"{work}: {theirs / ours:.1f}x boosting ({ours:.3f} s and {theirs:.3f} s)")

    def update(start: int) -> None:
        model.partial_fit(X[start : start + 100], y[start : start + 100]).predict(X[:1])

    boosting = Boosting()
    refit = min(timed(partial(fitted, boosting, X[:n], y[:n]), SPIN_SECONDS) for _ in range(3))
    updates = [timed(partial(update, start)) for start in range(n, n + 3000, 100)]
    report("a fresh answer after 100 rows", float(np.mean(updates)), refit)
    ours, theirs = (
        min(timed(partial(side.predict, X[:100_000]), SPIN_SECONDS) for _ in range(5))
        for side in (model, boosting)
    )
    report("predict for 100,000 rows", ours, theirs)


ROWS = {"tables": tables, "further": further, "streams": streams, "speed": speed}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in parse_rows(parser, ROWS).rows or ROWS:
        print(f"\n{name}")
        ROWS[name]()


if __name__ == "__main__":
    main()
