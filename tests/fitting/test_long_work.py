"""Long solves can be stopped and resumed, and hold up no other solver."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

from sketchcore.fitting import Penalty, Solver
from sketchcore.rows import Rows
from sketchcore.settings import Settings
from sketchcore.summaries import Spec, new_summary


def summary_of(n_features):
    """Its scales are so uneven that the eigenvectors cannot score the small alphas."""
    random, summary = np.random.default_rng(0), new_summary(Spec(Settings(), n_features, 1))
    X = random.normal(size=(50, n_features))
    y = X.sum(axis=1, keepdims=True) + random.normal(size=(50, 1))
    summary.add(Rows(X * np.logspace(0, 8, n_features), y, None))
    return summary


def sparse_summary():
    random, summary = np.random.default_rng(0), new_summary(Spec(Settings(method="sparse"), 300, 1))
    X = sparse.csr_array(random.random((400, 300)) < 0.02, dtype=float)
    summary.add(Rows(X, X @ random.normal(size=(300, 1)) + random.normal(size=(400, 1)), None))
    return summary


@pytest.mark.parametrize("make", [lambda: summary_of(5), sparse_summary], ids=["exact", "sparse"])
def test_a_search_for_alpha_that_is_stopped_again_and_again_still_ends(make):
    calls, stops = [], 0

    def stop_every_third():
        calls.append(None)
        if len(calls) % 3 == 0:
            raise TimeoutError

    solver, fit = Solver(make(), may_stop=stop_every_third), None
    while fit is None and stops < 50:
        try:
            fit = solver.fit(Penalty("auto"))
        except TimeoutError:
            stops += 1
    assert 1 < stops < 50
    assert fit.alpha == Solver(make()).fit(Penalty("auto")).alpha
    with pytest.raises(TimeoutError):
        solver.path([1, 2, 3])


def test_a_decomposition_under_way_holds_up_no_other_solver(monkeypatch):
    started, may_end, eigh = threading.Event(), threading.Event(), np.linalg.eigh

    def slow_for_seven(matrix):
        if len(matrix) == 7:
            started.set()
            may_end.wait(60)
        return eigh(matrix)

    monkeypatch.setattr(np.linalg, "eigh", slow_for_seven)
    with ThreadPoolExecutor(2) as pool:
        try:
            pool.submit(Solver(summary_of(7)).fit, Penalty("auto"))
            assert started.wait(60)
            assert pool.submit(Solver(summary_of(3)).fit, Penalty("auto")).result(30).alpha
        finally:
            may_end.set()
