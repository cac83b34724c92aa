"""`log_target` in the library, against the same estimator between `log1p` and `expm1`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import r2_score

from sketchcore import InputError, MismatchError, StreamingRidge, TableRidge
from sketchcore.river import RidgeRegressor

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(60, 5))
Y = np.expm1(1 + X[:, 0] + 0.3 * RANDOM.normal(size=60))
EVENTS = [dict(zip("abcde", row, strict=True)) for row in X.tolist()]


@pytest.mark.parametrize(
    ("kind", "rows", "settings"),
    [(StreamingRidge, X, {}), (StreamingRidge, X, {"sketch_size": 2}), (TableRidge, EVENTS, {})],
)
def test_each_way_in_takes_the_logarithm_once(kind, rows, settings):
    model, plain = kind(2, log_target=True, **settings), kind(2, **settings)
    for estimator, y in (model, Y), (plain, np.log1p(Y)):
        estimator.fit(rows[:20], y[:20]).partial_fit(rows[20:30], y[20:30])
        estimator.merge(kind(**estimator.get_params()).fit(rows[30:50], y[30:50]))
    for at in range(50, 60):
        row = rows[at : at + 1]
        assert_allclose(model.predict(row), np.expm1(plain.predict(row)))
        model.partial_fit(row, [Y[at]])
        plain.partial_fit(row, [np.log1p(Y[at])])
    found, on_logs = model.predict_interval(rows), plain.predict_interval(rows)
    assert_allclose(found[:3], np.expm1(on_logs[:3]))
    assert_allclose(found[3:], on_logs[3:])
    assert_allclose(model.result_.rmse, plain.result_.rmse)
    assert model.score(rows, Y) == pytest.approx(r2_score(Y, found.predictions))
    for copy in pickle.loads(pickle.dumps(model)), kind.from_bytes(model.to_bytes()):
        assert_allclose(copy.predict(rows), found.predictions, 0.05 if settings else 1e-9)
    fit = pickle.loads(pickle.dumps(model.result_))
    assert_allclose(fit.predict(model._inputs(rows))[:, 0], found.predictions)
    with pytest.raises(MismatchError, match="log_target"):
        model.merge(plain)


@pytest.mark.parametrize(("kind", "rows"), [(StreamingRidge, X), (TableRidge, EVENTS)])
def test_a_target_without_a_logarithm_changes_nothing(kind, rows):
    model = kind(log_target=True).fit(rows, Y)
    for y in [-1.0], [0, 2, -3.5]:
        with pytest.raises(InputError, match=f"Row {len(y)}, target is {y[-1]:g}.*above -1"):
            model.partial_fit(rows[: len(y)], y)
    assert model.n_rows_ == len(Y)


def test_an_overflow_is_an_error():
    model = RidgeRegressor(1, log_target=True)
    for event, y in zip(EVENTS, Y, strict=True):
        model.learn_one(event, y)
    with pytest.raises(InputError, match="row 1 overflows: with log_target"):
        model.predict_one({"a": 1e4})
