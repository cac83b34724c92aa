"""`TableRidgeClassifier`: labels in, labels out, and scikit-learn's conventions."""

import pickle
import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import check_estimator

import sketchcore.dask
from sketchcore import (
    InputError,
    LimitError,
    MismatchError,
    StreamingRidge,
    TableRidge,
    TableRidgeClassifier,
)

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(120, 3))
CODES = (2 * X + RANDOM.gumbel(size=X.shape)).argmax(axis=1)
WORDS = np.array(["Ant", "bee", "cat"])[CODES]
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
EVENTS = FRAME.to_dict("records")


def new(**parameters):
    return TableRidgeClassifier(2, standardize=False, **parameters)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_it_passes_scikit_learns_checks():
    results = check_estimator(TableRidgeClassifier(), on_fail=None)
    others = {r["check_name"]: r["exception"] for r in results if r["status"] != "passed"}
    assert "check_classifiers_train" in {result["check_name"] for result in results}
    assert others.keys() <= {"check_array_api_input"}, others


def test_its_scores_are_ridge_regression_on_each_class():
    model, ridge = new().fit(FRAME, WORDS), Ridge(2).fit(X, np.eye(3)[CODES])
    assert_allclose(model.coef_, ridge.coef_)
    assert_allclose(model.intercept_, ridge.intercept_)
    shares = model.predict_proba(X)
    assert_array_equal(model.predict(X), model.classes_[shares.argmax(axis=1)])
    assert_allclose(np.exp(model.predict_log_proba(X)).sum(axis=1), 1)
    accuracy = np.mean(model.predict(X) == WORDS)
    assert model.score(X, np.char.upper(WORDS)) == accuracy > 0.6
    assert model.score(X[:2], ["dog", model.predict(X[1:2])[0]], [3, 1]) == 0.25
    assert model.accuracy_ == pytest.approx(accuracy, abs=0.05)
    assert model.log_loss_ == pytest.approx(-np.log(shares[range(120), CODES]).mean(), abs=0.1)
    assert {term.columns[0] for term in model.effects().terms} == {"a", "b", "c"}
    assert model.explain(X[:1]).contributions[0]["a"] == pytest.approx(
        ridge.coef_[:, 0] * (X[0, 0] - X[:, 0].mean())
    )
    assert "'d'" in model.check([EVENTS[0] | {"d": 1}])[0]


def test_a_wrong_label_leads_the_outliers():
    model = new().fit(FRAME, WORDS).partial_fit([{"a": 4, "b": -3, "c": -3}], ["bee"])
    [worst] = model.outliers(1)
    assert (worst.row, worst.target, worst.prediction) == ({"a": 4, "b": -3, "c": -3}, "bee", "Ant")


@pytest.mark.parametrize(
    "held",
    [
        list,
        np.array,
        pd.Series,
        pl.Series,
        pa.array,
        pd.Categorical,
        lambda y: pd.DataFrame({"label": y}),
        lambda y: np.array(y, object),
        lambda y: list(np.array(y)),
    ],
)
@pytest.mark.parametrize("y", [["b", "a", "b"], [True, False, True], [10, 9, 10], [2.0, 0.5, 2.0]])
def test_classes_are_sorted_and_keep_their_type(held, y):
    classes = new().fit(X[:3], held(y)).classes_
    assert (classes.tolist(), classes.dtype) == (sorted(set(y)), np.array(y).dtype)


def test_labels_are_compared_as_levels_unless_they_are_exact():
    y = ["Yes", 1, "yes ", 1.0, "1"]
    classes = new().fit(X[:5], y).partial_fit(EVENTS[:1], ["YES"]).classes_
    assert (classes.tolist(), type(classes[0])) == ([1, "Yes"], int)
    exact = new(exact_levels=["y"]).fit(X[:5], y)
    assert exact.classes_.tolist() == [1, "Yes", "yes "]
    with pytest.raises(MismatchError, match="spell their classes"):
        exact.merge(new(exact_levels=["y"]).fit(X[:5], pd.Series(y, name="label")))


def test_classes_can_be_declared_and_others_still_appear():
    model = new().partial_fit(EVENTS[:1], ["b"])
    assert (model.coef_.shape, model.predict(EVENTS[:1])) == ((1, 3), ["b"])
    model.partial_fit(EVENTS[:1], ["b"], classes=np.array(["a", "B"]))
    assert model.predict_proba(EVENTS[:1]).shape == (1, 2)
    assert model.partial_fit(EVENTS[:1], ["c"], ["a"]).classes_.tolist() == ["a", "b", "c"]


def one_by_one():
    model = new()
    for event, label in zip(EVENTS, WORDS.tolist(), strict=True):
        model.partial_fit([event], [label])
    return model


def by_class():
    model = new()
    for code in 2, 0, 1:
        model.merge(new().fit(FRAME[code == CODES], WORDS[code == CODES]))
    return model


def by_dask():
    frame = dd.from_pandas(FRAME.assign(label=WORDS), npartitions=3)
    return sketchcore.dask.fit(frame, "label", estimator=new(), scheduler="sync")


@pytest.mark.parametrize(
    "make",
    [
        one_by_one,
        by_class,
        by_dask,
        lambda: pickle.loads(pickle.dumps(by_class())),
        lambda: TableRidgeClassifier.from_bytes(by_class().to_bytes()),
    ],
)
def test_every_way_to_learn_the_rows_gives_the_same_probabilities(make):
    model, whole = make(), new().fit(FRAME, WORDS)
    assert_array_equal(model.classes_, whole.classes_)
    assert_allclose(model.predict_proba(FRAME), whole.predict_proba(FRAME), rtol=1e-6)


def test_bytes_keep_a_sample_size_of_0():
    model = TableRidgeClassifier.from_bytes(new(sample_size=0).fit(X, WORDS).to_bytes())
    assert model.partial_fit(X, WORDS).get_params() == new(sample_size=0).get_params()


@pytest.mark.parametrize("other", [TableRidge, StreamingRidge])
def test_each_estimator_refuses_the_others_rows(other):
    classifier, regressor = new().fit(X, CODES), other().fit(X, CODES)
    for ours, theirs in (classifier, regressor), (regressor, classifier):
        remedy = f"Use {type(theirs).__name__} for it"
        with pytest.raises(MismatchError, match=remedy):
            type(ours).from_bytes(theirs.to_bytes())
        with pytest.raises(MismatchError, match=remedy):
            ours.merge(theirs)


@pytest.mark.parametrize(
    ("y", "words"),
    [
        (["new", None], "Row 2, column 'y' is None, which means missing"),
        (pd.Series(["new", "N/A"]), "'N/A', which means missing"),
        (np.ma.array([7, 8], mask=[0, 1]), "means missing"),
        (["new", ["a"]], "is no class"),
        (["new", 10**5000], "is no class"),
        (["new", "\ud800"], "valid Unicode"),
        (["new"], "y has 1"),
        ("ab", "Give a list"),
        (np.eye(2), "one target"),
        (pd.DataFrame(np.eye(2)), "one target"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_bad_labels_are_refused_and_change_nothing(y, words):
    model = new().fit(X, WORDS)
    before = model.to_bytes()
    with pytest.raises(InputError, match=words):
        model.partial_fit(X[:2], y)
    assert model.to_bytes() == before


def test_the_limit_on_classes_holds_over_batches_and_merges():
    model, other = new().fit(X, np.arange(120) % 99), new().fit(X, WORDS)
    before = model.to_bytes()
    for learn in lambda: model.partial_fit(X, WORDS), lambda: model.merge(other):
        with pytest.raises(LimitError, match="102 classes"):
            learn()
    assert model.to_bytes() == before


def test_its_bytes_go_to_the_service_and_back(service, name):
    url, whole = f"/v1/models/{name}", new().fit(FRAME, WORDS)
    state = new().fit(FRAME[:60], WORDS[:60]).to_bytes()
    service.http.post(f"{url}/merge", content=state).raise_for_status()
    rest = FRAME.assign(y=np.char.upper(WORDS))[60:].to_csv(index=False)
    service.http.post(f"{url}/rows", content=rest).raise_for_status()
    model = TableRidgeClassifier.from_bytes(service.http.get(f"{url}/state").content)
    assert_array_equal(model.classes_, whole.classes_)
    assert_allclose(model.predict_proba(FRAME), whole.predict_proba(FRAME), rtol=1e-6)


def test_it_needs_no_scikit_learn():
    program = (
        "import sys; sys.modules['sklearn'] = None; from sketchcore import TableRidgeClassifier\n"
        "model = TableRidgeClassifier().set_params(alpha=0.1).fit([[0], [1]] * 9, [*'ab'] * 9)\n"
        "assert model.score([[0], [1]], ['a', 'b']) == 1"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_table_ridge_gives_quantiles_for_one_target_or_several():
    y = X[:, :2] + RANDOM.normal(size=(120, 2))
    one, two = (TableRidge(2, sample_size=500).fit(X, target) for target in (y[:, 0], y))
    found = one.predict_quantiles(X, [0.1, 0.9])
    assert np.mean(y[:, :1] < found, axis=0) == pytest.approx([0.1, 0.9], abs=0.04)
    assert_allclose(two.predict_quantiles(X, [0.1, 0.9])[:, 0], found)
    interval = one.predict_interval(X, 0.8)
    assert_allclose(np.column_stack([interval.lower, interval.upper]), found)
    for quantiles in [], [1], "median", [[0.5]]:
        with pytest.raises(InputError, match="quantile"):
            one.predict_quantiles(X, quantiles)
    with pytest.raises(InputError, match="sample_size"):
        TableRidge().fit(X, y).predict_quantiles(X, [0.5])
