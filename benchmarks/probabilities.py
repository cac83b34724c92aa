"""Compare probabilities and quantiles with logistic regression, gradient boosting and River.

python -m benchmarks.probabilities [classes] [further] [quantiles] [streams] [outliers] [speed]
"""

import argparse
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from river import forest, linear_model, multiclass
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import root_mean_squared_error

from benchmarks import curves_data
from benchmarks.curves import Boosting, fitted, forecasts
from benchmarks.curves_data import Table, listed, shuffled
from benchmarks.race import SPIN_SECONDS, parse_rows, timed
from sketchcore import TableRidge, TableRidgeClassifier

Split = tuple[pd.DataFrame, pd.Series, pd.DataFrame, pd.Series]

LEVELS = np.array([0.05, 0.95])
FOUR = listed("""
modeldata mlc_churn churn
modeldata credit_data Status
ISLR Default default
ggplot2 diamonds cut
""")
UNTUNED = listed("""
AER SwissLabor participation
AER ResumeNames call name
AER HealthInsurance insurance
AER SmokeBan smoker
AER CollegeDistance ethnicity
AER CPSSW8 region
Ecdat Yogurt choice id
Ecdat Cracker choice id
Ecdat Heating depvar idcase
Ecdat Benefits ui
ISLR Auto origin name
ISLR College Private
ISLR Carseats ShelveLoc
MASS Pima.te type
MASS biopsy class ID
carData TitanicSurvival survived
carData BEPS vote
carData Arrests released
modeldata wa_churn churn
modeldata stackoverflow Remote
modeldata scat Species
modeldata taxi tip
openintro email spam time
mosaicData HELPrct substance id
""")
# A model that is sure and wrong would have an infinite loss. River's forest often is.
LEAST_PROBABILITY = 1e-6


class Standardised:
    """A model of standardised numbers and one-hot words, in which a gap is the mean."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def fit(self, X: pd.DataFrame, y: pd.Series) -> "Standardised":
        wide = pd.get_dummies(X, dtype=float)
        self.means = wide.mean()
        self.scales = wide.std().replace(0, 1).where(wide.columns.isin(X.columns), 1)
        self.model.fit(self.encoded(X), y)
        return self

    def predict(self, X: pd.DataFrame) -> Any:
        return self.model.predict_proba(self.encoded(X))

    def encoded(self, X: pd.DataFrame) -> pd.DataFrame:
        wide = pd.get_dummies(X, dtype=float).reindex(columns=self.means.index, fill_value=0)
        return ((wide - self.means) / self.scales).fillna(0)


class OnePass:
    """One of River's classifiers, after one pass over the rows."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def fit(self, X: pd.DataFrame, y: pd.Series) -> None:
        self.classes_ = np.unique(y)
        for row, label in zip(X.to_dict("records"), y, strict=True):
            self.model.learn_one(row, label)

    def predict_proba(self, X: pd.DataFrame) -> Any:
        found = map(self.model.predict_proba_one, X.to_dict("records"))
        return np.array([[row.get(label, 0.0) for label in self.classes_] for row in found])


CLASSIFIERS: dict[str, Callable[[], Any]] = {
    "lines": TableRidgeClassifier,
    "logistic": lambda: Standardised(LogisticRegression(max_iter=1000)),
    "pairs": partial(TableRidgeClassifier, terms="pairs"),
    "boosting": lambda: Boosting(
        HistGradientBoostingClassifier(early_stopping=True, random_state=0)
    ),
    "River logistic": lambda: Standardised(
        OnePass(multiclass.OneVsRestClassifier(linear_model.LogisticRegression()))
    ),
    "River ARF": lambda: Standardised(OnePass(forest.ARFClassifier(seed=0))),
}


def loss_saved(model: Any, y: pd.Series, X_test: pd.DataFrame, y_test: pd.Series) -> float:
    """Return the share of the log loss of the classes' shares that a fitted model saves."""
    if hasattr(model, "encoded"):
        model, X_test = model.model, model.encoded(X_test)
    shares = y.value_counts(normalize=True)
    own = np.searchsorted(model.classes_, y_test)
    found = model.predict_proba(X_test)[np.arange(len(own)), own].clip(LEAST_PROBABILITY)
    return float(1 - np.log(found).mean() / np.log(shares[y_test]).mean())


def compare(tables: Mapping[str, Callable[[], Table]], names: list[str]) -> pd.DataFrame:
    """Print and return `loss_saved` of each model on each table. The seconds are the fit's."""
    saved = pd.DataFrame(index=list(tables), columns=names, dtype=float)
    print(" " * 31 + "".join(f"{name:>18}" for name in names))
    for table, load in tables.items():
        X, y, *held_out = shuffled(load(), str)
        print(f"{table:18}{len(X):>6} x{X.shape[1]:>2} {y.nunique():>2}", end="")
        for name in names:
            model = CLASSIFIERS[name]()
            seconds = timed(partial(fitted, model, X, y), SPIN_SECONDS)
            saved.loc[table, name] = share = loss_saved(model, y, *held_out)
            print(f"{share:9.3f} {seconds:6.2f} s", end="", flush=True)
        print()
    print(f"{'mean':22}" + "".join(f"{mean:18.3f}" for mean in saved.mean()))
    print(f"pairs above boosting: {(saved['pairs'] > saved['boosting']).sum()} of {len(saved)}")
    return saved


def classes() -> None:
    compare(FOUR, list(CLASSIFIERS))


def further() -> None:
    print("Tables that the defaults were not tuned on")
    compare(UNTUNED, ["lines", "logistic", "pairs", "boosting"])
    print(compare_quantiles(curves_data.UNTUNED).mean().round(3).to_string())


def _sampled(X: pd.DataFrame, y: pd.Series, new: pd.DataFrame) -> Any:
    return TableRidge(terms="pairs", sample_size=4096).fit(X, y).predict_quantiles(new, LEVELS)


def _normal(X: pd.DataFrame, y: pd.Series, new: pd.DataFrame) -> Any:
    return np.column_stack(TableRidge(terms="pairs").fit(X, y).predict_interval(new, 0.9)[1:3])


def _boosted(X: pd.DataFrame, y: pd.Series, new: pd.DataFrame) -> Any:
    each = (
        HistGradientBoostingRegressor(loss="quantile", quantile=q, random_state=0) for q in LEVELS
    )
    return np.column_stack([Boosting(model).fit(X, y).predict(new) for model in each])


QUANTILES = {"sample": _sampled, "normal": _normal, "boosting": _boosted}


def judged(
    splits: Iterable[Split], names: Iterable[str] = QUANTILES
) -> dict[tuple[str, str], float]:
    """Return each method's coverage, its pinball loss over boosting's, and its seconds."""
    splits, found = list(splits), {}
    new, y = (pd.concat([split[at] for split in splits]) for at in (2, 3))
    for name in names:
        parts: list[Any] = []
        seconds = timed(partial(parts.extend, (QUANTILES[name](*split[:3]) for split in splits)))
        gaps = y.to_numpy()[:, None] - np.vstack(parts)
        is_inside = (gaps[:, 0] >= 0) & (gaps[:, 1] <= 0)
        found["covered", name], found["seconds", name] = is_inside.mean(), seconds
        found["pinball", name] = np.maximum(LEVELS * gaps, (LEVELS - 1) * gaps).mean()
        if "workingday" in new:
            is_rush = new["hr"].isin([8, 17, 18]) & (new["workingday"] == 1)
            found["rush hours", name] = is_inside[is_rush].mean()
    of_boosting = found["pinball", "boosting"]
    return {key: found[key] / (of_boosting if key[0] == "pinball" else 1) for key in sorted(found)}


def compare_quantiles(
    tables: Mapping[str, Callable[[], Table]],
    split: Callable[[Table], Iterable[Split]] = lambda table: [shuffled(table)],
) -> pd.DataFrame:
    """Return `judged` for each table."""
    return pd.DataFrame({name: judged(split(load())) for name, load in tables.items()}).T


def _show(results: pd.DataFrame) -> None:
    print(pd.concat([results, results.mean().to_frame("mean").T]).round(3).to_string())


def quantiles() -> None:
    _show(compare_quantiles(curves_data.EIGHT))


def streams() -> None:
    _show(compare_quantiles(curves_data.STREAMS, forecasts))
    print("The share of the log loss saved in time order, for a target above its median")
    saved = pd.DataFrame(0.0, list(curves_data.STREAMS), ["lines", "logistic", "pairs", "boosting"])
    for stream, load in curves_data.STREAMS.items():
        frame, target = load()
        splits = list(forecasts((frame, target)))[1::2]
        for (X, y, new, y_new), name in product(splits, saved):
            middle = y.median()
            if name == "logistic":
                X, new = (side.assign(at=side["at"].astype("int64")) for side in (X, new))
            model = CLASSIFIERS[name]().fit(X, y > middle)
            share = loss_saved(model, (y > middle).astype(int), new, (y_new > middle).astype(int))
            saved.loc[stream, name] += share / len(splits)
    _show(saved)


def mislabelled() -> tuple[Split, pd.Series]:
    """Return delivery times in minutes, and the learned ones with one in 200 in seconds."""
    split = shuffled(curves_data.TUNED["deliveries"]())
    return split, split[1] * np.where(np.arange(len(split[1])) % 200, 1, 60)


def outliers() -> None:
    (X, y, new, truth), wrong = mislabelled()
    for title, targets, limits in (
        ("right", y, None),
        ("wrong", wrong, None),
        ("range", wrong, (0, 120)),
    ):
        model = TableRidge(terms="pairs", sample_size=4096, target_range=limits).fit(X, targets)
        leading = sum(row.target > 120 for row in model.outliers(20))
        error = root_mean_squared_error(truth, model.predict(new))
        print(f"{title}: RMSE {error:.2f}, {leading} of 20 outliers in seconds", *model.warnings_)


def speed() -> None:
    X, y, new, _ = shuffled(FOUR["diamonds"](), str)
    rows, one = X.to_dict("records"), new[:1].to_dict("records")

    def each_row(model: Any, targets: list[Any], ask: Callable[[Any], Any]) -> float:
        model.fit(X[:10_000], targets[:10_000])
        ask(model)

        def run() -> None:
            for at in range(10_000, 11_000):
                ask(model.partial_fit(rows[at : at + 1], targets[at : at + 1]))

        return timed(run)  # in seconds for 1,000 rows, and so in milliseconds for one

    numbers = (y == "Ideal").astype(float).tolist()
    for terms in "lines", "pairs":
        plain = each_row(TableRidge(terms=terms), numbers, lambda m: m.predict(one))
        print(f"{terms}: learn a row and predict a number: {plain:.2f} ms")
        for work, model, targets, ask in (
            (
                "5 probabilities",
                TableRidgeClassifier(terms=terms),
                y.tolist(),
                lambda m: m.predict_proba(one),
            ),
            (
                "2 quantiles",
                TableRidge(terms=terms, sample_size=4096),
                numbers,
                lambda m: m.predict_quantiles(one, LEVELS),
            ),
        ):
            took = each_row(model, targets, ask)
            print(f"{terms}: {work}: {took:.2f} ms, which is {took / plain:.1f} times that")


ROWS = {
    "classes": classes,
    "further": further,
    "quantiles": quantiles,
    "streams": streams,
    "outliers": outliers,
    "speed": speed,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in parse_rows(parser, ROWS).rows or ROWS:
        print(f"\n{name}")
        ROWS[name]()


if __name__ == "__main__":
    main()
