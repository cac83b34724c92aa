"""`n_jobs`: each thread summarises its own rows, and the result is that of all rows."""

import pickle
import threading
import time
from contextlib import ExitStack

import joblib
import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge
from threadpoolctl import threadpool_info, threadpool_limits

from sketchcore import InputError, StreamingRidge, TableRidge
from sketchcore.estimators.n_jobs import thread_count
from sketchcore.summaries import parallel
from sketchcore.summaries.dense.summary import DenseSummary

N, D, ALPHA = 4400, 256, 2000.0
random = np.random.default_rng(0)
X = random.normal(size=(N, D)) * 0.85 ** np.arange(D) * 10 + np.linspace(0, 5, N)[:, None]
y = X @ random.normal(size=D) + random.normal(size=N)
WEIGHTS = random.integers(0, 3, N).astype(float)


def learned(n_jobs, size=1100, X=X, weights=None, between=None, **parameters):
    model = StreamingRidge(ALPHA, n_jobs=n_jobs, **parameters)
    for start in range(0, N, size):
        rows = slice(start, start + size)
        model.partial_fit(X[rows], y[rows], None if weights is None else weights[rows])
        model = between(model) if between else model
    return model


def blas_threads():
    return {found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"}


@pytest.fixture
def on_add(monkeypatch):
    """`on_add(f)` calls f in each thread before it adds rows."""
    add = DenseSummary.add

    def patch(function):
        monkeypatch.setattr(DenseSummary, "add", lambda *given: (function(), add(*given)))

    return patch


@pytest.fixture
def threads(on_add):
    seen = set()
    on_add(lambda: seen.add(threading.current_thread().name))
    return seen


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("method", ["exact", "rfd"])
@pytest.mark.parametrize(("half_life", "size"), [(None, 1100), (None, N), (900, N)])
def test_threads_learn_all_rows(threads, form, method, half_life, size):
    parameters = {"method": method, "half_life": half_life, "sketch_size": 32}
    model = learned(3, size, form(X), WEIGHTS, **parameters)
    decay = 0.5 ** (np.arange(N)[::-1] / half_life) if half_life else 1
    exact = Ridge(ALPHA).fit(X, y, WEIGHTS * decay)
    error = np.linalg.norm(model.coef_ - exact.coef_) / np.linalg.norm(exact.coef_)
    assert len(threads) > 1
    assert model.n_rows_ == N
    assert error <= max(model.error_bound_, 1e-9) < 0.02
    centre = np.average(X, axis=0, weights=WEIGHTS * decay)[None]
    np.testing.assert_allclose(model.predict(centre), exact.predict(centre))


def test_a_table_is_learned_in_threads(threads):
    n = 2**14
    table = {"a": random.normal(size=n), "town": np.repeat(list("abcd"), n // 4).tolist()}
    table["late"] = np.where(np.arange(n) > 0.7 * n, random.normal(size=n), np.nan)
    targets = table["a"] + np.arange(n) / n
    one, two = (TableRidge(1.0, n_jobs=n_jobs) for n_jobs in (1, 2))
    for model in one, two:
        model.fit(table, targets).partial_fit(table, -targets / 2)
    assert len(threads) == 2
    assert two.feature_names_out_.tolist() == one.feature_names_out_.tolist()
    np.testing.assert_allclose(two.coef_, one.coef_, atol=1e-9)
    assert [c.missing for c in two.columns_] == [c.missing for c in one.columns_]


def test_fit_keeps_only_the_merged_summary():
    fitted, streamed = (
        StreamingRidge(ALPHA, sketch_size=8, n_jobs=4).fit(X, y),
        learned(4, N, sketch_size=8),
    )
    np.testing.assert_array_equal(fitted.coef_, streamed.coef_)
    assert len(pickle.dumps(fitted)) < len(pickle.dumps(streamed)) / 2


def test_neither_timing_nor_reads_nor_pickling_change_the_answer(on_add):
    def read(model):
        model.set_params(alpha=1.0, criterion="gcv").predict(X[:2])
        model.to_bytes()
        return pickle.loads(pickle.dumps(model.set_params(alpha=ALPHA, criterion=None)))

    expected = learned(2, sketch_size=8).coef_
    np.testing.assert_array_equal(learned(2, between=read, sketch_size=8).coef_, expected)
    on_add(lambda: time.sleep(0.01 * (threading.current_thread() is threading.main_thread())))
    np.testing.assert_array_equal(learned(2, sketch_size=8).coef_, expected)


def test_large_and_small_batches_merges_and_other_counts_of_threads_mix():
    model = StreamingRidge(ALPHA, n_jobs=4).partial_fit(X[:2100], y[:2100])
    model.set_params(n_jobs=2).partial_fit(X[2100:3200], y[2100:3200])
    assert model.n_rows_ == 3200
    model.partial_fit(X[3200:3201], y[3200:3201]).partial_fit(X[3201:3210], y[3201:3210])
    model.merge(StreamingRidge(n_jobs=2).fit(X[3210:], y[3210:]))
    for found in model, StreamingRidge.from_bytes(model.to_bytes()):
        assert found.n_rows_ == N
        np.testing.assert_allclose(found.coef_, Ridge(ALPHA).fit(X, y).coef_, atol=1e-9)


@pytest.mark.parametrize(
    ("n_jobs", "size", "method"), [(None, N, "rfd"), (2, 200, "rfd"), (2, N, "anchored")]
)
def test_what_is_not_split_answers_as_in_one_thread(n_jobs, size, method):
    with joblib.parallel_config(n_jobs=2):
        found = learned(n_jobs, size, method=method, sketch_size=8).coef_
    np.testing.assert_array_equal(found, learned(1, size, method=method, sketch_size=8).coef_)


@pytest.mark.parametrize("method", ["exact", "rfd"])
@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_a_failure_in_one_thread_changes_nothing(on_add, method, error):
    def fail():
        if (threading.current_thread() is threading.main_thread()) == (error is KeyboardInterrupt):
            time.sleep(0.05)  # so that the other has learned its rows
            raise error

    model, running = learned(2, method=method, sketch_size=8), threading.active_count()
    before = pickle.dumps(model)
    on_add(fail)
    with threadpool_limits(2):
        allowed = blas_threads()
        with pytest.raises(error):
            model.partial_fit(X, y)
        assert blas_threads() == allowed
    assert pickle.dumps(model) == before
    assert threading.active_count() <= running


def test_blas_has_one_thread_meanwhile(on_add):
    seen = set()
    on_add(lambda: seen.update(blas_threads()))
    with threadpool_limits(2):
        allowed = blas_threads()
        learned(2, sketch_size=8)
        assert (seen, blas_threads()) == ({1}, allowed)


def test_estimators_in_several_threads_leave_blas_as_it_was(monkeypatch):
    class Blas:
        """One limit for the process, which a limiter puts back to what it found."""

        threads = 4

        def limit(self, limits):
            stack = ExitStack()
            stack.callback(setattr, self, "threads", self.threads)
            self.threads = limits
            return stack

    blas, first, second = Blas(), parallel.one_blas_thread(), parallel.one_blas_thread()
    monkeypatch.setattr(parallel, "_blas", lambda: blas)
    first.__enter__(), second.__enter__()
    assert blas.threads == 1
    first.__exit__(None, None, None), second.__exit__(None, None, None)
    assert blas.threads == 4


def test_n_jobs_counts_as_joblib_does():
    for n_jobs in 1, 3, np.int64(2), -1, -2, -1000:
        assert thread_count(n_jobs) == joblib.effective_n_jobs(n_jobs)


@pytest.mark.parametrize("estimator", [StreamingRidge, TableRidge])
@pytest.mark.parametrize("n_jobs", [0, 1.5, "2", True])
def test_a_wrong_n_jobs_is_refused(estimator, n_jobs):
    with pytest.raises(InputError, match="n_jobs is"):
        estimator(n_jobs=n_jobs).fit(X[:5, :2], y[:5])
