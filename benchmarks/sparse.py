"""The sparse method beside scikit-learn and Vowpal Wabbit: error, bytes, time, and under a budget.

PUBLIC_DATA=... python -m benchmarks.sparse [--rows 10000000] [--only exact speed ...]
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import Ridge
from sklearn.preprocessing import OneHotEncoder
from threadpoolctl import threadpool_limits
from vowpalwabbit import Workspace  # type: ignore[import-untyped]

from benchmarks.sparse_data import SparseData, flights, ratings, snippets
from sketchcore import StreamingRidge, TableRidge
from sketchcore.features import read_rows
from sketchcore.io import Payload
from sketchcore.limits import Limits
from sketchcore.options import ReadOptions
from sketchcore.rows import Array, Csr, Rows

BATCH = 4096
AMPLE = 2**30  # a budget within which all of the data stays exact
ALPHAS = np.geomspace(1e-1, 1e4, 21)
STEPS = 0.1, 0.25, 1, 2.5
LEAST_PER_FEATURE = 44  # bytes of budget at which no feature is forgotten, with one target


def learn(X: Csr, y: Array, batch: int = BATCH, **settings: Any) -> StreamingRidge:
    model = StreamingRidge(method="sparse", max_bytes=AMPLE).set_params(**settings)
    for start in range(0, len(y), batch):
        model.partial_fit(X[start : start + batch], y[start : start + batch])
    return model


def learn_table(data: SparseData) -> TableRidge:
    role = "text" if "text" in data.table else "categorical"
    columns: dict[str, Any] = {role: list(data.table)}
    model = TableRidge(alpha=1.0, max_bytes=AMPLE, **columns)
    for start in range(0, len(data.y), BATCH):
        model.partial_fit(data.table.iloc[start : start + BATCH], data.y[start : start + BATCH])
    return model


def seconds(work: Callable[[], object]) -> float:
    """Return the best of three runs, or the time of one if that is long."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 0.6:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def table(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def exact(sets: list[SparseData], _: int) -> None:
    table("data", "CSR rows", "state", "with names", "from converged Ridge", "bound", "TableRidge")
    for data in sets:
        model, named = learn(data.X, data.y), learn_table(data)
        truth = Ridge(solver="sparse_cg", tol=1e-13).fit(data.X, data.y).coef_
        by_name = dict(zip(named.feature_names_out_, named.coef_, strict=True))
        in_order = np.array([by_name.get(name, 0) for name in data.features])
        errors = np.linalg.norm([model.coef_, in_order] - truth, axis=1) / np.linalg.norm(truth)
        sizes = data.csr_bytes, len(model.to_bytes()), len(named.to_bytes())
        bound = "none" if model.error_bound_ is None else f"{model.error_bound_:.0e}"
        row(
            data.name,
            *(f"{size / 1e6:.1f} MB" for size in sizes),
            *(f"{errors[0]:.0e}", bound, f"{errors[1]:.0e}"),
        )


def speed(sets: list[SparseData], _: int) -> None:
    ours = "batches and a solve", "1% more and a solve"
    table("data", "Ridge.fit", *ours, "encoder and Ridge.fit", "TableRidge in batches")
    for data in sets:
        row(data.name, *_speeds(data))


def _speeds(data: SparseData) -> list[str]:
    X, y, step = data.X, data.y, len(data.y) // 100
    peer, ours = seconds(lambda: Ridge().fit(X, y)), seconds(lambda: learn(X, y).coef_)
    model = learn(X[: -3 * step], y[: -3 * step])
    assert model.coef_.any()
    more = ((X[at : at + step], y[at : at + step]) for at in range(len(y) - 3 * step, len(y), step))
    update = seconds(lambda: model.partial_fit(*next(more)).coef_)
    is_text = "text" in data.table
    encoder = CountVectorizer(binary=True, dtype=float) if is_text else OneHotEncoder()
    cells = data.table["text"] if is_text else data.table
    pipeline = seconds(lambda: Ridge().fit(encoder.fit_transform(cells), y))
    named = seconds(lambda: learn_table(data).coef_)
    pairs = (peer, 0), (ours, peer), (update, peer), (pipeline, 0), (named, pipeline)
    return [f"{t:.2f} s" + (f" ({t / other:.2f}x)" if other else "") for t, other in pairs]


def budget(sets: list[SparseData], _: int) -> None:
    peers = "Vowpal Wabbit: default", "best step"
    table("data", "exact R^2", "budget", "R^2", "an eighth", "R^2", *peers, "its time", "ours")
    for data in sets:
        whole = learn(data.X, data.y, alpha="auto")
        eighth, cells = len(whole.to_bytes()) // 8, []
        least = LEAST_PER_FEATURE * len(np.unique(data.X.indices)) + 2048
        for size in max(eighth, least), eighth:
            # Batches that are smaller than the budget, so that no fold sees many rows at once.
            batch = min(BATCH, size * len(data.y) // (4 * data.csr_bytes))
            model = learn(data.X, data.y, batch, alpha="auto", max_bytes=size)
            assert len(model.to_bytes()) <= size
            cells += [f"{size / 1e6:.2f} MB", f"{data.r2(model.predict(data.X_test)):.3f}"]
        best = data.r2(whole.predict(data.X_test))
        row(data.name, f"{best:.3f}", *cells, *_from_files(data, max(eighth, least)))


def _from_files(data: SparseData, max_bytes: int) -> list[str]:
    """Vowpal Wabbit's R^2 and time for one pass over a file, and our time for it as LIBSVM."""
    with tempfile.TemporaryDirectory() as folder:
        theirs, ours, held_out, answers = (Path(folder, name) for name in "abcd")
        theirs.write_text(_lines(data.X, data.y, " |"))
        ours.write_text(_lines(data.X, data.y, ""))
        held_out.write_text(_lines(data.X_test, data.y_test, " |"))

        def run(*arguments: object) -> None:
            with Workspace(arg_list=["--quiet", *map(str, arguments)]) as workspace:
                workspace.run_parser()

        def score(*arguments: object) -> float:
            run("-d", theirs, "-f", Path(folder, "model"), *arguments)
            run("-t", "-i", Path(folder, "model"), "-d", held_out, "-p", answers)
            return data.r2(np.loadtxt(answers))

        def from_file() -> object:
            limits = Limits(max_decoded_bytes=2**34)  # the whole file is one batch
            rows = read_rows(Payload(ours.read_bytes()), ReadOptions(), None, limits).rows
            assert isinstance(rows, Rows)
            assert not isinstance(rows.X, np.ndarray)
            return learn(rows.X, rows.y, alpha="auto", max_bytes=max_bytes).coef_

        bits = max(data.X.shape[1].bit_length(), 18)
        scores = score(), *(score("-l", step, "-b", bits) for step in STEPS)
        times = seconds(lambda: run("-d", theirs)), seconds(from_file)
    return [f"{scores[0]:.3f}", f"{max(scores):.3f}", *(f"{t:.2f} s" for t in times)]


def _lines(X: Csr, y: Array, bar: str) -> str:
    cells, ends = [f" {index + 1}:1" for index in X.indices.tolist()], X.indptr.tolist()
    lines = zip(y.tolist(), ends, ends[1:], strict=False)
    return "".join(f"{label:.6g}{bar}{''.join(cells[a:b])}\n" for label, a, b in lines)


def alpha(sets: list[SparseData], _: int) -> None:
    table("data", "auto", "best on the grid", "held-out error above the best")
    for data in sets:
        model = learn(data.X, data.y, alpha="auto")
        chosen, error = model.alpha_, 1 - data.r2(model.predict(data.X_test))
        errors = [1 - data.r2(model.set_params(alpha=a).predict(data.X_test)) for a in ALPHAS]
        best = int(np.argmin(errors))
        row(data.name, f"{chosen:.3g}", f"{ALPHAS[best]:.3g}", f"{error / errors[best] - 1:z.2%}")


def scaling(_: list[SparseData], rows: int) -> None:
    table("data", "values", "batches and a solve", "peak memory", "state")
    for n_rows, n_ids in (rows // 10, rows // 100), (rows, rows // 100), (rows, rows // 10):
        row(*_costs(ratings(n_rows, n_ids)))


def _costs(data: SparseData) -> list[str]:
    elapsed = seconds(lambda: learn(data.X, data.y).coef_)
    tracemalloc.start()
    model = learn(data.X, data.y)
    assert model.coef_.any()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    sizes = (f"{size / 1e6:.1f} MB" for size in (peak, len(model.to_bytes())))
    return [data.name, f"{data.X.nnz:,}", f"{elapsed:.2f} s", *sizes]


PARTS = {part.__name__: part for part in (exact, speed, budget, alpha, scaling)}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000, help="of ratings; a tenth as many ids")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--generated", action="store_true", help="leave out the real data")
    options = parser.parse_args(arguments or [])
    sets = [] if options.generated else [snippets(), flights()]
    sets.append(ratings(options.rows, options.rows // 10))
    sets.append(ratings(100_000, 8000, drifting=True))
    with threadpool_limits(1):
        for name in options.only:
            PARTS[name](sets, options.rows)


if __name__ == "__main__":
    main(sys.argv[1:])
