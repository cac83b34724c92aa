import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import sketchcore
from sketchcore import InputError, MismatchError, StateError, StreamingRidge

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(120, 6)) + 3
Y = X @ RANDOM.normal(size=(6, 2)) + RANDOM.normal(size=(120, 2))
y = Y[:, 0]
WEIGHTS = RANDOM.random(120)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("params", [{}, {"method": "rfd", "sketch_size": 20}], ids=str)
def test_passes_every_check_of_scikit_learn(params):
    results = check_estimator(StreamingRidge(**params))
    skipped = {result["check_name"] for result in results if result["status"] != "passed"}
    assert len(results) > 50
    assert skipped <= {"check_array_api_input"}  # needs a variable set before scipy is imported


@pytest.mark.parametrize("targets", [y, Y], ids=["one", "two"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_matrix, pd.DataFrame, np.ndarray.tolist])
def test_partial_fits_give_scikit_learns_ridge(form, targets):
    model = StreamingRidge(alpha=3)
    for part in (slice(1), slice(1, 50), slice(50, None)):
        model.partial_fit(form(X[part]), targets[part], WEIGHTS[part])
    ridge = Ridge(alpha=3).fit(X, targets, WEIGHTS)
    assert_allclose(model.coef_, ridge.coef_, strict=True)
    assert_allclose(model.intercept_, ridge.intercept_, strict=True)
    assert_allclose(model.predict(form(X)), ridge.predict(X), strict=True)
    assert model.score(X, targets, WEIGHTS) == pytest.approx(ridge.score(X, targets, WEIGHTS))
    assert model.error_bound_ < 1e-9
    assert model.n_rows_ == 120


def test_works_in_a_pipeline_under_grid_search():
    def search(model, name):
        pipeline = make_pipeline(StandardScaler(), model)
        return GridSearchCV(pipeline, {f"{name}__alpha": [0.1, 10, 1000]}, cv=3).fit(X, y)

    ours, theirs = search(StreamingRidge(), "streamingridge"), search(Ridge(), "ridge")
    assert_allclose(ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"])


def test_learning_solves_nothing_and_reading_solves_once(monkeypatch):
    calls, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: calls.append(1) or eigh(matrix))
    model = StreamingRidge().partial_fit(X, y).partial_fit(X, y)
    assert not calls
    model.predict(X), model.set_params(alpha="auto").coef_, model.path()
    assert len(calls) == 1


def test_alpha_and_standardize_change_without_the_rows():
    model = StreamingRidge().fit(X, y)
    assert_allclose(model.set_params(alpha=50).coef_, Ridge(50).fit(X, y).coef_)
    scaled = Ridge(50).fit(X / X.std(axis=0), y).coef_ / X.std(axis=0)
    assert_allclose(model.set_params(standardize=True).coef_, scaled)
    assert model.set_params(alpha="auto").alpha_ == model.path().best_alpha
    assert model.result_.criterion == "gcv"


def test_other_parameters_cannot_change_under_a_summary():
    model = StreamingRidge().fit(X, y).set_params(half_life=10)
    with pytest.raises(MismatchError, match="Only alpha and standardize"):
        model.partial_fit(X, y)
    assert model.fit(X, y).n_rows_ == 120


def test_merging_shards_gives_the_whole_and_leaves_them_alone():
    first, second = StreamingRidge().fit(X[:70], y[:70]), StreamingRidge(9).fit(X[70:], y[70:])
    before = first.to_bytes()
    merged = StreamingRidge().merge(first).merge(StreamingRidge()).merge(second)
    assert_allclose(merged.coef_, Ridge().fit(X, y).coef_)
    assert first.to_bytes() == before


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_names_travel_with_the_bytes_and_are_checked(frame):
    table = frame(dict(zip("abcdef", X.T, strict=True)))
    model = StreamingRidge(2, method="rfd", sketch_size=2, half_life=99).fit(table, y)
    for twin in (StreamingRidge.from_bytes(model.to_bytes()), pickle.loads(pickle.dumps(model))):
        assert twin.get_params() == model.get_params()
        assert list(twin.feature_names_in_) == list("abcdef")
        assert np.array_equal(twin.predict(table), model.predict(table))
    swapped = table[list("bacdef")]
    with pytest.raises(MismatchError, match="feature 1 was 'a' and is now 'b'"):
        model.predict(swapped)
    with pytest.raises(MismatchError, match="feature 1"):
        model.merge(StreamingRidge(**model.get_params()).fit(swapped, y))


@pytest.mark.parametrize("call", ["fit", "partial_fit"])
@pytest.mark.parametrize(
    "bad", [(X * np.nan, y), (X, y[:-1]), (X, y, -WEIGHTS), (X, None), ([["a"] * 6], [1])]
)
def test_a_refused_batch_changes_nothing(call, bad):
    fresh, model = StreamingRidge(), StreamingRidge().fit(X, y)
    before = model.to_bytes()
    for estimator in (fresh, model):
        with pytest.raises(InputError):
            getattr(estimator, call)(*bad)
    assert model.to_bytes() == before
    with pytest.raises(NotFittedError):
        fresh.predict(X)


@pytest.mark.parametrize(
    "params", [{"alpha": -1}, {"alpha": "best"}, {"method": "svd"}, {"sketch_size": 0}], ids=str
)
def test_bad_parameters_are_named(params):
    with pytest.raises(InputError, match=f"^{next(iter(params))} is"):
        StreamingRidge(**params).fit(X, y)


def test_the_bytes_of_an_exact_summary_hold_no_raw_rows():
    model = StreamingRidge().fit(X, y).partial_fit(X[:3], y[:3])
    assert not any(row.tobytes() in model.to_bytes() for row in X)
    assert np.array_equal(StreamingRidge.from_bytes(model.to_bytes()).coef_, model.coef_)


def test_a_pickle_is_not_state():
    with pytest.raises(StateError, match="not ridgestream state"):
        StreamingRidge.from_bytes(pickle.dumps(StreamingRidge().fit(X, y)))


def test_imports_lightly_and_works_without_scikit_learn():
    script = """
import sys
sys.modules["sklearn"] = None
import sketchcore
assert "numpy" not in sys.modules
model = sketchcore.StreamingRidge(alpha=5).set_params(alpha=1.0)
assert not hasattr(model, "coef_") and "alpha=1.0" in repr(model)
X, y = [[1], [2], [3]], [2, 4, 6]
model = model.from_bytes(model.partial_fit(X, y).to_bytes())
print(model.coef_[0], model.score(X, y))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert_allclose([float(word) for word in printed.split()], [4 / 3, 8 / 9])


def test_exports_are_few_and_all_there():
    errors = {"InputError", "FormatError", "LimitError", "MismatchError", "StateError"}
    estimators = {"StreamingRidge", "TableRidge", "TableRidgeClassifier"}
    assert set(sketchcore.__all__) == {"solve", "Fit", "Path", "Result"} | estimators | errors
    assert all(getattr(sketchcore, name).__name__ == name for name in sketchcore.__all__)
    assert not hasattr(sketchcore, "Summary")
