"""The parameters that choose for the user: `criterion`, `alpha_per_target` and `method="best"`."""

import pickle

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge

import sketchcore.dask
from sketchcore import InputError, StreamingRidge, TableRidge
from sketchcore.river import RidgeRegressor

random = np.random.default_rng(0)
X = random.normal(size=(80, 40)) * random.lognormal(size=(80, 1))
Y = X @ random.normal(size=(40, 2)) + random.normal(size=(80, 2)) * [0.3, 30]

both = pytest.mark.parametrize("estimator", [StreamingRidge, TableRidge])


@both
def test_each_target_gets_the_alpha_that_it_would_get_alone(estimator):
    model = estimator("auto", alpha_per_target=True).fit(X, Y)
    alone = [estimator("auto").fit(X, y) for y in Y.T]
    np.testing.assert_allclose(model.alpha_, [each.alpha_ for each in alone], rtol=1e-3)
    np.testing.assert_allclose(model.predict(X).T, [m.predict(X) for m in alone], atol=1e-2)
    assert model.alpha_[1] > 100 * model.alpha_[0]
    assert isinstance(model.fit(X, Y[:, 0]).alpha_, float)


@both
@pytest.mark.parametrize("change", [{"alpha_per_target": True}, {"criterion": "evidence"}])
def test_they_can_change_without_the_rows(estimator, change):
    model = estimator("auto").fit(X[1:], Y[1:]).partial_fit(X[:1], Y[:1])
    before = model.predict(X[:1])
    fresh = estimator("auto", **change).fit(X[1:], Y[1:]).partial_fit(X[:1], Y[:1])
    after = model.set_params(**change).predict(X[:1])
    assert not np.allclose(after, before)
    np.testing.assert_allclose(after, fresh.predict(X[:1]))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).alpha_, fresh.alpha_)
    np.testing.assert_allclose(model.path().best_alpha, fresh.alpha_)
    model.set_params(criterion=None, alpha_per_target=False)
    np.testing.assert_allclose(model.predict(X[:1]), before)


@both
def test_a_wrong_criterion_is_refused_whenever_it_is_set(estimator):
    with pytest.raises(InputError, match="criterion is 'aic'"):
        estimator(criterion="aic").fit(X, Y)
    with pytest.raises(InputError, match="criterion is 'aic'"):
        estimator().fit(X, Y).set_params(criterion="aic").predict(X)


@both
def test_an_older_pickle_gets_the_defaults(estimator):
    model = estimator().fit(X, Y)
    for name in "criterion", "alpha_per_target", "n_jobs":
        delattr(model, name)
    opened = pickle.loads(pickle.dumps(model)).partial_fit(X, Y)
    assert (opened.get_params(), opened.n_rows_) == (estimator().get_params(), 160)


@pytest.mark.parametrize(
    ("form", "max_bytes", "method"),
    [
        (np.asarray, 2**23, "exact"),
        (np.asarray, 2**19, "anchored"),
        (sparse.csr_array, 2**19, "sparse"),
    ],
)
def test_best_says_what_it_chose(form, max_bytes, method):
    wide = form(np.kron(X, np.eye(1, 15)))
    model = StreamingRidge(method="best", max_bytes=max_bytes).fit(wide, Y)
    for found in model, StreamingRidge.from_bytes(model.to_bytes()):
        assert (found.method, found.method_) == ("best", method)
        assert (found.sketch_size_ is not None) == (method == "anchored")
    assert len(model.to_bytes()) <= max_bytes


def test_dask_passes_them_on():
    template = StreamingRidge("auto", method="best", alpha_per_target=True, n_jobs=2)
    parts = da.from_array(X, chunks=(30, 40)), da.from_array(Y, chunks=(30, 2))
    model = sketchcore.dask.fit(*parts, estimator=template, scheduler="sync")
    assert (model.method_, model.result_.criterion) == ("exact", "evidence")
    np.testing.assert_allclose(model.alpha_, template.fit(X, Y).alpha_, rtol=1e-4)
    np.testing.assert_allclose(model.coef_, Ridge(model.alpha_).fit(X, Y).coef_, atol=1e-8)


def test_river_passes_them_on():
    model = RidgeRegressor(method="best")
    for row, y in zip(X, Y[:, 0], strict=True):
        model.learn_one(dict(enumerate(row[:5])), y)
    assert model.estimator.result_.criterion == "evidence"
    model.mutate({"criterion": "gcv"})
    assert model.estimator.result_.criterion == "gcv"
