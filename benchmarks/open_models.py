"""Compare open models with the pipelines of scikit-learn and River, on public tables.

python -m benchmarks.open_models [accuracy] [speed] [memory] [events]
"""

import argparse
import io
import time
import tracemalloc
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from river import compose, linear_model, optim, preprocessing, stats
from sklearn.compose import ColumnTransformer
from sklearn.impute import MissingIndicator, SimpleImputer
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.metrics import r2_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from threadpoolctl import threadpool_limits

from benchmarks.race import parse_rows, timed
from benchmarks.tables import FLIGHT_COLUMNS, TABLES, PublicTable, flights_csv
from sketchcore import fast_json
from sketchcore.features import AnyLayout, read_inputs, read_rows
from sketchcore.fitting import LiveFit, Solver
from sketchcore.io import Payload, split_file
from sketchcore.limits import Limits
from sketchcore.options import ReadOptions
from sketchcore.rows import Array
from sketchcore.settings import Settings
from sketchcore.summaries import Spec, new_summary

LIMITS = Limits()
SPLITS = 10
RIVER_STEPS = 0.0003, 0.001, 0.003, 0.01, 0.03
FLIGHTS = {"target": "arr_delay", "features": FLIGHT_COLUMNS}


def open_fit(csv: bytes, alpha: Any, **given: Any) -> tuple[LiveFit, AnyLayout]:
    """Learn a file in pieces, as `ridgestream push` and the service do, but in one process."""
    options, layout = ReadOptions(schema_="open", **given), None
    summary = new_summary(Spec(Settings(alpha=alpha, standardize=True), 0, 1, is_open=True))
    for piece in split_file(io.BytesIO(csv), options):
        batch = read_rows(piece, options, layout, LIMITS)
        layout = batch.layout
        if batch.rows is not None:
            summary.add(batch.rows)
    assert layout is not None
    return Solver(summary).fit(), layout


def with_calendar(frame: pd.DataFrame, dates: Sequence[str]) -> pd.DataFrame:
    """Turn each timestamp into days, with its month, weekday and hour as categories."""
    for name in dates:
        at = pd.to_datetime(frame[name], utc=True, format="ISO8601")
        parts = {"month": at.dt.month, "weekday": at.dt.day_of_week, "hour": at.dt.hour}
        frame = frame.assign(**{f"{name}:{k}": v.astype("category") for k, v in parts.items()})
        frame[name] = (at - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)
    return frame


def pipeline(X: pd.DataFrame, ridge: Any, *, dense: bool) -> Pipeline:
    numbers = list(X.select_dtypes("number"))
    steps = [
        ("numbers", make_pipeline(StandardScaler(), SimpleImputer()), numbers),
        ("gaps", MissingIndicator(features="all"), [name for name in numbers if X[name].hasnans]),
        ("levels", OneHotEncoder(handle_unknown="ignore"), list(X.columns.difference(numbers))),
    ]
    return make_pipeline(ColumnTransformer(steps, sparse_threshold=0 if dense else 0.3), ridge)


def river_predictions(X: pd.DataFrame, y: Array, asked: pd.DataFrame) -> list[list[float]]:
    """Return the predictions after one pass, for each step size."""
    numbers = list(X.select_dtypes("number"))
    imputer: Any = preprocessing.StatImputer  # River has no types for it
    scaled = compose.Select(*numbers) | imputer(*((name, stats.Mean()) for name in numbers))
    levels = compose.Discard(*numbers) | preprocessing.OneHotEncoder(drop_zeros=True)
    features = (scaled | preprocessing.StandardScaler()) + levels
    models: list[Any] = [
        preprocessing.TargetStandardScaler(linear_model.LinearRegression(optim.SGD(step)))
        for step in RIVER_STEPS
    ]

    def events(frame: pd.DataFrame) -> list[dict[str, Any]]:
        return list(fast_json.loads(frame.to_json(orient="records")))

    for event, target in zip(events(X), y.tolist(), strict=True):
        features.learn_one(event)
        encoded = features.transform_one(event)
        for model in models:
            model.learn_one(encoded, target)
    encoded_rows = [features.transform_one(event) for event in events(asked)]
    return [[model.predict_one(row) for row in encoded_rows] for model in models]


def held_out(table: PublicTable, seed: int, *, with_river: bool = False) -> list[float]:
    """Return R^2 on a random fifth: ours, the pipeline's, and River's at each step size."""
    frame = table.frame.dropna(subset=table.target).sample(frac=1, random_state=seed)
    n_asked = len(frame) // 5
    learned, asked = (part.to_csv(index=False) for part in (frame[n_asked:], frame[:n_asked]))
    fit, layout = open_fit(learned.encode(), "auto", target=table.target, ignore=table.ids)
    inputs = read_inputs(Payload(asked.encode()), ReadOptions(), layout, LIMITS)
    assert inputs.X is not None

    y = frame[table.target].to_numpy(float)
    X = with_calendar(frame.drop(columns=[table.target, *table.ids]), table.dates)
    reference = pipeline(X, RidgeCV(np.logspace(-3, 5, 33)), dense=True)
    predictions = [
        fit.predictor().predict(inputs.X),
        reference.fit(X[n_asked:], y[n_asked:]).predict(X[:n_asked]),
    ]
    if with_river:
        predictions += river_predictions(X[n_asked:], y[n_asked:], X[:n_asked])
    return [r2_score(y[:n_asked], each) for each in predictions]


def accuracy() -> None:
    print("held-out R^2 on a random 20%: open model, RidgeCV pipeline, River (default; best step)")
    for name, load in TABLES.items():
        table = load()
        ours, theirs, *river = held_out(table, 0, with_river=True)
        default = river[RIVER_STEPS.index(0.01)]
        print(f"    {name}: {ours:.4f}, {theirs:.4f}, {default:.4g}; {max(river):.4f}", flush=True)
        if len(table.frame) < 10_000:  # so small that one split says little
            scores = np.array([(ours, theirs), *(held_out(table, s) for s in range(1, SPLITS))])
            gaps, means = scores[:, 0] - scores[:, 1], scores.mean(axis=0)
            print(
                f"        mean of {SPLITS} splits: {means[0]:.4f}, {means[1]:.4f}; "
                f"differences from {gaps.min():+.4f} to {gaps.max():+.4f}"
            )


def flights_pipeline(csv: bytes, engine: Any) -> Pipeline:
    frame = pd.read_csv(io.BytesIO(csv), usecols=[*FLIGHT_COLUMNS, "arr_delay"], engine=engine)
    frame = frame.dropna(subset="arr_delay")
    X = with_calendar(frame[FLIGHT_COLUMNS], ["time_hour"])
    return pipeline(X, Ridge(1.0), dense=False).fit(X, frame["arr_delay"])


def speed() -> None:
    csv = flights_csv()
    sides = {
        "open model": partial(open_fit, csv, 1.0, **FLIGHTS),
        "read_csv and the pipeline": partial(flights_pipeline, csv, "c"),
        "the same with engine='pyarrow'": partial(flights_pipeline, csv, "pyarrow"),
    }
    best = np.min([[timed(side) for side in sides.values()] for _ in range(3)], axis=0)
    print("from the flights' CSV file to coefficients, best of 3")
    for name, seconds in zip(sides, best, strict=True):
        print(f"    {name}: {seconds:.2f} s, {seconds / best[0]:.2f} times ours", flush=True)


def memory() -> None:
    header, _, rows = flights_csv().partition(b"\n")
    for copies in (1, 4):
        csv, pool = header + b"\n" + rows * copies, pa.default_memory_pool()
        arrow = pa.proxy_memory_pool(pool)
        pa.set_memory_pool(arrow)
        tracemalloc.start()
        open_fit(csv, 1.0, **FLIGHTS)
        peak = tracemalloc.get_traced_memory()[1] + arrow.max_memory()
        tracemalloc.stop()
        pa.set_memory_pool(pool)
        print(f"peak memory for {len(csv) / 1e6:.0f} MB of flights: {peak / 1e6:.0f} MB")


def events(repeats: int = 5000) -> None:
    numbers = {f"x{n}": n / 7 for n in range(10)} | {"y": 1.5}
    mixed = {"user": {"age": 31, "plan": "pro"}, "tags": ["gift", "sale"], "items": 2, "y": 41.5}
    times = pd.date_range("2026-03-02", periods=repeats, freq="s", tz="UTC")
    print("reading one JSON event")
    for name, schema, bodies in (
        ("fixed, 10 numbers", "fixed", [numbers] * repeats),
        ("open, 10 numbers", "open", [numbers] * repeats),
        ("open, nested with a timestamp", "open", [mixed | {"at": t.isoformat()} for t in times]),
    ):
        payloads = [Payload(fast_json.dumps(body), "application/json") for body in bodies]
        layout = read_rows(
            payloads[0], ReadOptions(target="y", schema_=schema), None, LIMITS
        ).layout
        options, started = ReadOptions(), time.process_time()
        for payload in payloads:
            read_rows(payload, options, layout, LIMITS)
        print(f"    {name}: {1e6 * (time.process_time() - started) / repeats:.1f} microseconds")


ROWS = {"accuracy": accuracy, "speed": speed, "memory": memory, "events": events}


def main(rows: Sequence[str] = ()) -> None:
    with threadpool_limits(1):
        for row in rows or ROWS:
            ROWS[row]()


if __name__ == "__main__":
    main(parse_rows(argparse.ArgumentParser(description=__doc__), ROWS).rows)
