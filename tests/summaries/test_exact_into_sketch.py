"""An exact summary merges into a sketch, whose bound stays true."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from sketchcore import StreamingRidge
from sketchcore.errors import MismatchError, StateError
from sketchcore.stored import State, dump_state
from sketchcore.summaries.dense.gram import Gram
from tests.support.oracle import decay, distance, regression, summarise

SKETCHES = ["fd", "rfd", "anchored"]


@pytest.mark.parametrize("method", SKETCHES)
@pytest.mark.parametrize("half_life", [None, 150])
@pytest.mark.parametrize(("d", "n"), [(40, 5), (40, 300), (300, 120), (300, 200), (300, 500)])
def test_the_bound_holds_and_is_near_that_of_sketching_the_rows(method, half_life, d, n):
    X, y = regression(n, 60 + n, d, 2)
    X[:, 1], X[:, 2], X[60:] = X[:, 0], 7, X[60:] + 0.5

    def new(**settings):
        return StreamingRidge(300, half_life=half_life, **settings)

    exact = new(method="exact").fit(X[60:], y[60:])
    before = exact.to_bytes()
    merged = new(method=method, sketch_size=8).fit(X[:60], y[:60]).merge(exact)
    merged = StreamingRidge.from_bytes(merged.to_bytes())
    expected = Ridge(300, solver="svd").fit(X, y, decay(len(X), half_life)).coef_
    assert (merged.n_rows_, merged.result_.method, exact.to_bytes()) == (len(X), method, before)
    assert distance(merged.coef_, expected) <= merged.error_bound_
    streamed = new(method=method, sketch_size=8).fit(X[:60], y[:60]).partial_fit(X[60:], y[60:])
    assert merged.error_bound_ < 1.2 * streamed.error_bound_


@pytest.mark.parametrize(("d", "n"), [(40, 300), (300, 100), (300, 400)])
def test_the_sketch_stays_below_the_covariance_by_at_most_its_shrinkage(d, n):
    X, y = regression(0, n, d)
    X *= 10.0 ** np.linspace(-6, 6, d)
    sketch = summarise(X[:1], y[:1], method="fd", sketch_size=6).merge(summarise(X[1:], y[1:]))
    found, centred = sketch.statistics(), X - X.mean(axis=0)
    left = centred.T @ centred - found.covariance.whole().matrix
    lengths = np.linalg.norm(centred, axis=0)
    assert np.linalg.eigvalsh(left / lengths / lengths[:, None])[0] > -1e-10
    assert np.linalg.eigvalsh(left)[-1] <= found.dropped.shrinkage * (1 + 1e-9)


@pytest.mark.parametrize("method", SKETCHES)
@pytest.mark.parametrize("n", [1, 10, 400])
def test_rows_of_low_rank_lose_nothing(method, n):
    rng = np.random.default_rng(n)
    X, y = rng.normal(size=(n + 1, 10)) @ rng.normal(size=(10, 300)), rng.normal(size=n + 1)
    merged = StreamingRidge(method=method, sketch_size=16).fit(X[:1], y[:1])
    merged.merge(StreamingRidge().fit(X[1:], y[1:]))
    assert distance(merged.coef_, Ridge(solver="svd").fit(X, y).coef_) < 1e-9


@pytest.mark.parametrize("d", [5, 300])
def test_rows_without_weight_or_spread_merge_too(d):
    X, y = regression(0, 50, d)
    merged = StreamingRidge(method="rfd", sketch_size=2).fit(X, y)
    before = merged.coef_
    merged.merge(StreamingRidge().partial_fit(X, y, 0))
    assert distance(merged.coef_, before) < 1e-9
    merged.merge(StreamingRidge().fit(np.ones((400, d)), np.ones(400)))
    assert merged.n_rows_ == 500
    assert np.isfinite(merged.coef_).all()


def test_no_exact_model_becomes_a_sketch_by_itself():
    X, y = regression(0, 50, 20)
    exact, sketch = StreamingRidge().fit(X, y), StreamingRidge(sketch_size=4).fit(X, y)
    with pytest.raises(MismatchError, match="method is rfd, not exact"):
        exact.merge(sketch)
    with pytest.raises(MismatchError, match="can change once there are rows"):
        exact.set_params(sketch_size=4).partial_fit(X, y)


def test_a_covariance_that_no_rows_have_is_refused_and_changes_nothing():
    X, y = regression(0, 50, 3)
    forged, sketch = summarise(X, y), summarise(X[:5], y[:5], sketch_size=1, half_life=None)
    lengths = np.sqrt(forged.covariance.diagonal())
    correlations = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
    forged.covariance = Gram.of_matrix(correlations * np.outer(lengths, lengths))
    before = dump_state(State(sketch))
    with pytest.raises(StateError, match="no rows have its covariance"):
        sketch.merge(forged)
    assert dump_state(State(sketch)) == before
