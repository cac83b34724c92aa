"""The estimators keep the conventions of scikit-learn and River."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import check_estimator

from sketchcore import InputError, MismatchError, StateError, StreamingRidge, TableRidge
from sketchcore.river import RidgeRegressor
from sketchcore.stored import dump_state, load_state

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(30, 3))
y = X @ [1, 2, 3] + RANDOM.normal(size=30)
NAMES = ["z", "a", "m"]
FRAME = pd.DataFrame(X, columns=NAMES)
RIDGE = Ridge(2).fit(X, y)
EVENTS = FRAME.to_dict("records")
NAMED = {
    "pandas": lambda frame: frame,
    "polars": lambda frame: pl.DataFrame(frame.to_dict("list")),
    "arrow": lambda frame: pa.table(frame.to_dict("list")),
    "columns": lambda frame: frame.to_dict("list"),
}
UNNAMED = [np.asarray, np.ndarray.tolist, pd.DataFrame]


def table_ridge():
    return TableRidge(2, standardize=False)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("alpha", [1.0, "auto"])
def test_table_ridge_passes_scikit_learns_checks(alpha):
    reason = "Cross-validation counts a row of weight 2 as one observation, and not as two."
    exempt = {"check_sample_weight_equivalence_on_dense_data": reason} if alpha == "auto" else {}
    results = check_estimator(TableRidge(alpha), expected_failed_checks=exempt)
    others = {result["check_name"] for result in results if result["status"] != "passed"}
    assert len(results) > 50
    assert others - {"check_array_api_input"} == set(exempt)


def test_coefficients_are_in_the_order_of_their_names():
    model = table_ridge().fit(FRAME, y)
    assert (list(model.feature_names_in_), model.n_features_in_) == (NAMES, 3)
    assert list(model.feature_names_out_) == sorted(NAMES)
    assert_allclose(model.coef_, RIDGE.coef_[np.argsort(NAMES)])


@pytest.mark.parametrize("unnamed", UNNAMED)
@pytest.mark.parametrize("named", NAMED)
def test_columns_without_names_go_by_the_first_frames_positions(named, unnamed):
    model = table_ridge().fit(NAMED[named](FRAME[:10]), y[:10])
    model.partial_fit(FRAME[10:20][sorted(NAMES)], y[10:20]).partial_fit(unnamed(X[20:]), y[20:])
    assert_allclose(model.predict(unnamed(X)), RIDGE.predict(X))
    assert_allclose(model.predict_interval(unnamed(X)), model.predict_interval(FRAME))
    assert model.score(unnamed(X), y) == pytest.approx(RIDGE.score(X, y))
    for call in (model.predict, model.check, lambda rows: model.partial_fit(rows, y)):
        with pytest.raises(MismatchError, match=r"X has 2 features.*'z', 'a', 'm'"):
            call(unnamed(X[:, :2]))
    assert model.n_rows_ == 30


def test_an_array_of_words_and_dates_has_its_columns_roles():
    days = pd.date_range("2026-01-01", periods=30)
    frame = FRAME.assign(zip=np.arange(30) % 3, at=days, town=["Oslo", "Molde"] * 15, id=y)
    model = TableRidge(2, categorical=["zip"], ignore=["id"]).fit(frame, y)
    assert_allclose(model.predict(frame.to_numpy()), model.predict(frame))


@pytest.mark.parametrize(
    "travel",
    [
        lambda model: pickle.loads(pickle.dumps(model)),
        lambda model: TableRidge.from_bytes(model.to_bytes()),
        lambda model: table_ridge().merge(model),
        lambda model: table_ridge().partial_fit(EVENTS[:1], y[:1], 0).merge(model),
        lambda model: model.merge(table_ridge().partial_fit(FRAME[sorted(NAMES)], y, 0)),
    ],
)
def test_the_positions_travel(travel):
    assert_allclose(travel(table_ridge().fit(FRAME, y)).predict(X), RIDGE.predict(X))


def with_order(model, **order):
    state = load_state(model.to_bytes())
    extra = {"layout": state.extra["layout"], **order}
    return TableRidge.from_bytes(dump_state(replace(state, extra=extra)))


def test_a_model_without_positions_takes_arrays_only_if_it_learned_arrays():
    for rows in X, pd.DataFrame(X):
        assert_allclose(with_order(table_ridge().fit(X, y)).predict(rows), RIDGE.predict(X))
        assert_allclose(with_order(table_ridge().fit(rows, y)).predict(rows), RIDGE.predict(X))
    for model in (table_ridge().fit(EVENTS, y), with_order(table_ridge().fit(FRAME, y))):
        assert not hasattr(model, "n_features_in_")
        for rows in X, X, pd.DataFrame(X):
            with pytest.raises(MismatchError, match=r"no column names.*'a', 'm', 'z'"):
                model.predict(rows)
    with pytest.raises(StateError, match="corrupt"):
        with_order(model, column_order={"names": 3})


@pytest.mark.parametrize("names", [NAMES, ["x1", "x2", "x3"]])
def test_a_model_of_arrays_refuses_other_names(names):
    model, frame = table_ridge().fit(X, y), pd.DataFrame(X, columns=names)
    for call in (model.predict, lambda X: model.score(X, y), lambda X: model.partial_fit(X, y)):
        with pytest.raises(MismatchError, match="fitted on an array"):
            call(frame)
    with pytest.raises(MismatchError, match="fitted on an array"):
        model.merge(table_ridge().fit(FRAME, y))
    own = pd.DataFrame(X, columns=["x0", "x1", "x2"])
    for rows in (pd.DataFrame(X), own[["x2", "x0", "x1"]], own.assign(new=1)):
        assert_allclose(model.predict(rows), RIDGE.predict(X))
    assert not hasattr(model, "feature_names_in_")


@pytest.mark.parametrize("rows", [[{"a": "\ud800"}], [{"\ud800": 1}], {"\ud800": [1]}])
def test_half_of_a_surrogate_pair_is_refused_and_changes_nothing(rows):
    model = table_ridge().fit(FRAME, y)
    for learn in model.partial_fit, model.fit:
        with pytest.raises(InputError, match="valid Unicode"):
            learn(rows, [1])
    assert_allclose(model.predict(X), RIDGE.predict(X))


def test_streaming_ridge_goes_by_position_both_ways():
    frame = FRAME.rename(columns={"a": "column_names"})
    for first, later in ((frame, X), (X, frame)):
        model = StreamingRidge(2).fit(first[:10], y[:10]).partial_fit(later[10:], y[10:])
        assert_allclose(model.predict(later), RIDGE.predict(X))
    with pytest.raises(MismatchError, match="same order"):
        StreamingRidge(2).fit(frame, y).predict(frame.rename(columns={"z": "m", "m": "z"}))


@pytest.mark.parametrize("new", [table_ridge, lambda: StreamingRidge(2)])
def test_only_partial_fit_can_begin_without_weight(new):
    model = new().partial_fit(X[:1] + 1e6, [1e6], 0).partial_fit(X, y)
    with pytest.raises(InputError, match="weight is zero"):
        model.fit(X, -y, np.zeros(30))
    assert_allclose(model.predict(X), RIDGE.predict(X))


def learned(model):
    for event, target in zip(EVENTS, y, strict=True):
        model.learn_one(event, target)
    return model


def predictions(model):
    return [model.predict_one(event) for event in EVENTS]


def test_river_predicts_zero_until_an_event_has_weight():
    model = RidgeRegressor(2, standardize=False)
    model.learn_one(EVENTS[0], 1e6, w=0)
    assert model.predict_one(EVENTS[0]) == 0
    assert_allclose(predictions(learned(model)), RIDGE.predict(X))
    with pytest.raises(InputError, match="finite"):
        model.predict_one({"a": np.inf})


def test_rivers_clone_uses_its_new_parameters():
    model = learned(RidgeRegressor(50, ignore=("id",)))
    before, changes = predictions(model), {"alpha": 2, "standardize": False}
    assert_allclose(predictions(model.clone(changes, include_attributes=True)), RIDGE.predict(X))
    fresh = model.clone(changes | {"ignore": ()})
    assert fresh.predict_one(EVENTS[0]) == 0
    assert_allclose(predictions(learned(fresh)), RIDGE.predict(X))
    with pytest.raises(MismatchError, match="Only alpha and standardize"):
        learned(model.clone({"half_life": 5}, include_attributes=True))
    assert predictions(model) == before


def test_a_parameter_that_is_set_on_a_river_model_holds_for_it_and_its_clones():
    model = RidgeRegressor(2, standardize=False, ignore=["a"])
    model.half_life, model.ignore = 10, ()
    expected = Ridge(2).fit(X, y, 0.5 ** (np.arange(29, -1, -1) / 10)).predict(X)
    for each in (model.clone(), model):
        assert_allclose(predictions(learned(each)), expected)
