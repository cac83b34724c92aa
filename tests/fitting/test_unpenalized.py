"""`unpenalized`, against a dense solve whose penalty has zeros."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from sketchcore import InputError, StreamingRidge, TableRidge
from sketchcore.prediction import document
from tests.support.oracle import decay, distance, rational_ridge, regression

FREE = [0, 3]
RANDOM = np.random.default_rng(0)
SHOPS = RANDOM.integers(0, 6, 150)
TABLE = pd.DataFrame(
    {
        "dose": np.where(RANDOM.random(150) < 0.2, np.nan, RANDOM.normal(5, 2, 150)),
        "Shop": np.array(list("abcdef"))[SHOPS],
        "region": np.where(SHOPS < 3, "north", "south"),
        "age": RANDOM.normal(40, 9, 150),
        "tag": np.array([f"t{at}" for at in RANDOM.geometric(0.1, 150)]),
    }
)
Y = TABLE.dose.fillna(4).to_numpy() + SHOPS + TABLE.age.to_numpy() / 9 + RANDOM.normal(size=150)


class Dense:
    """Weighted ridge with a penalty for each feature, and the formulas of docs/intervals.md."""

    def __init__(self, X, y, penalties, weights=None, half_life=None, intercept=True):
        shares, y = decay(len(X), half_life), np.reshape(y, (len(X), -1))
        w = shares if weights is None else shares * weights
        self.centre, self.level = (intercept * np.average(a, 0, w) for a in (X, y))
        Z, self.of_mean = X - self.centre, intercept / w.sum()
        K, self.fading = (Z.T * w) @ Z, shares @ shares / shares.sum()
        inverse = self.inverted(K, penalties)
        self.coef, self.df = inverse @ (Z.T * w) @ (y - self.level), np.trace(inverse @ K)
        self.residuals = w @ (y - self.predict(X)) ** 2
        self.freedom = shares.sum() / self.fading - self.df - intercept
        self.variance = self.residuals / self.fading / self.freedom
        self.inverse = self.fading * self.inverted(K, self.fading * penalties)

    @staticmethod
    def inverted(K, penalties):
        lengths = np.outer(*[np.sqrt(K.diagonal() + penalties)] * 2)
        if np.linalg.cond(scaled := (K + np.diag(penalties)) / lengths) < 1e10:
            return np.linalg.inv(scaled) / lengths
        return np.linalg.pinv(K + np.diag(penalties), 1e-12, hermitian=True)

    def predict(self, X):
        return (X - self.centre) @ self.coef + self.level

    def upper(self, X):
        forms = ((X - self.centre) @ self.inverse * (X - self.centre)).sum(axis=1)
        std = np.sqrt(np.outer(1 + self.fading * self.of_mean + forms, self.variance))
        return self.predict(X) + stats.t.ppf(0.975, self.freedom) * std


def assert_agrees(model, dense, X, rows=None, rtol=1e-9):
    rows = X if rows is None else rows
    assert_allclose(model.result_.coef, dense.coef.T, rtol, 1e-11)
    assert_allclose(model.result_.df, dense.df, rtol)
    errors = np.sqrt(np.outer(dense.variance, dense.inverse.diagonal()))
    assert_allclose(np.atleast_2d(model.coef_interval().std_error), errors, 10 * rtol)
    for count in 3, 20:
        upper = model.predict_interval(rows[:count]).upper
        assert_allclose(upper.reshape(count, -1), dense.upper(X[:count]), rtol)


def encoded(table, names):
    columns = pd.get_dummies(table, prefix_sep="=").assign(**{"dose:missing": table.dose.isna()})
    return columns.fillna(table.dose.mean())[names].to_numpy(float)


@pytest.mark.parametrize("alpha", [0, 7, 1e30])
@pytest.mark.parametrize(
    "settings", [{}, {"half_life": 40, "standardize": True}, {"fit_intercept": False}], ids=str
)
def test_a_fixed_model_agrees_with_a_dense_solve(alpha, settings):
    (X, y), w = regression(1, 80, 6, targets=2), np.linspace(0.5, 3, 80)
    X, half_life = X * [1e3, 1, 1, 1e-3, 1, 5], settings.get("half_life")
    model = StreamingRidge(alpha, unpenalized=FREE, **settings).fit(X[:70], y[:70], w[:70])
    for at in range(70, 80):
        model.predict(X[[at]])
        model.partial_fit(X[[at]], y[[at]], w[at])
    variances = np.cov(X.T, aweights=w * decay(80, half_life), bias=True).diagonal()
    penalties = alpha * (variances if half_life else 1) * ~np.isin(range(6), FREE)
    dense = Dense(X, y, penalties, w, half_life, settings.get("fit_intercept", True))
    assert_agrees(model, dense, X)
    assert model.error_bound_ < 1e-5
    assert model.result_.warnings == []


@pytest.mark.parametrize(("n", "d", "method"), [(60, 270, "exact"), (300, 40, "sparse")])
def test_wide_and_sparse_summaries_agree_too(n, d, method):
    X = sparse.random_array((n, d), density=0.3, format="csr", rng=0)
    y = X @ np.linspace(-1, 1, d) + np.random.default_rng(0).normal(size=n)
    model = StreamingRidge(2, method=method, unpenalized=FREE)
    model.fit(X if method == "sparse" else X.toarray(), y)
    dense = Dense(X.toarray(), y, 2.0 * ~np.isin(range(d), FREE))
    assert distance(model.coef_, dense.coef.T) <= model.error_bound_ < 1e-4
    assert_allclose(model.predict_interval(X[:20]).upper, dense.upper(X[:20].toarray())[:, 0], 1e-2)
    assert 0.1 < model.set_params(alpha="auto").alpha_ < 1e3


@pytest.mark.parametrize("method", ["exact", "sparse"])
def test_an_open_column_is_free_with_its_levels_and_its_gap(method):
    model = TableRidge(3, standardize=False, method=method, unpenalized=["dose", "shop"])
    names = list(model.fit(TABLE, Y).feature_names_out_)
    X, is_free = encoded(TABLE, names), [name.startswith(("dose", "Shop")) for name in names]
    dense = Dense(X, Y, np.where(is_free, 0, 3.0))
    assert_allclose(model.predict(TABLE), dense.predict(X)[:, 0], 1e-7)
    assert not [text for text in model.warnings_ if "unpenalized" in text]
    if method == "exact":
        assert_agrees(model, dense, X, TABLE)
        moved = TABLE[:20].assign(region="north")  # which only the penalty speaks of
        upper = dense.upper(
            X[:20]
            + np.outer(
                SHOPS[:20] >= 3, [(n == "region=north") - (n == "region=south") for n in names]
            )
        )
        text = document.to_json(model._fit.predictor(intervals=True))
        found = document.from_json(text).predict_interval(model._inputs(moved))
        assert_allclose(found.upper, upper, 1e-9)
    assert np.isinf(model.predict_interval(TABLE[:1].assign(Shop="new")).upper)


@pytest.mark.parametrize("criterion", ["gcv", "evidence"])
def test_auto_takes_the_free_features_off_the_rows(criterion):
    X, y = regression(2, 60, 8)
    model = StreamingRidge("auto", unpenalized=FREE, criterion=criterion).fit(X, y)
    is_penalised = ~np.isin(range(8), FREE)
    basis = np.linalg.qr(np.column_stack([np.ones(60), X[:, FREE]]), "complete")[0][:, 3:].T

    def score(alpha):
        dense = Dense(X, y, alpha * is_penalised)
        if criterion == "gcv":
            return dense.residuals[0] * 60 / (60 - dense.df) ** 2
        Z, z = basis @ X[:, is_penalised], basis @ y[:, 0]  # the restricted likelihood
        covariance = np.eye(57) + Z @ Z.T / alpha
        return z @ np.linalg.solve(covariance, z) / 58 * np.linalg.det(covariance) ** (1 / 57)

    for fit in model.path([0.1, 10]).fits:
        assert fit.score == pytest.approx(score(fit.alpha), 1e-9)
    assert score(model.alpha_) <= 1.0001 * min(map(score, np.geomspace(1e-2, 1e3, 30)))
    assert model.path().best_alpha == model.alpha_


def test_the_bound_holds_where_a_penalised_column_nearly_repeats_a_free_one():
    X, y = regression(3, 30, 3)
    X[:, 1] = X[:, 0] + 1e-4 * X[:, 1]
    model = StreamingRidge(0, unpenalized=[0]).fit(X, y)
    assert distance(model.coef_, rational_ridge(X, y, 0)) <= model.error_bound_ < 0.1


def test_all_features_can_be_free_and_the_setting_can_change():
    X, y = regression(4, 30, 3)
    frame, least_squares = pd.DataFrame(X, columns=["x2", "x1", "c"]), rational_ridge(X, y, 0)
    model = StreamingRidge("auto").fit(frame, y)
    ridge = model.coef_
    assert_allclose(model.set_params(unpenalized=["X1", 0, "c"]).coef_, least_squares, 1e-9)
    assert np.isfinite(model.predict_interval(frame).upper).all()
    for copy in pickle.loads(pickle.dumps(model)), StreamingRidge.from_bytes(model.to_bytes()):
        assert_allclose(copy.coef_, least_squares, 1e-9)
    assert_allclose(StreamingRidge("auto").merge(model).coef_, ridge)
    assert_allclose(model.set_params(unpenalized=()).coef_, ridge)


def test_what_cannot_be_free_is_refused_or_warned_of():
    X, y = regression(5, 30, 6)
    with pytest.raises(InputError, match=r"keeps a sketch.*method=exact"):
        StreamingRidge(sketch_size=2, unpenalized=[0]).fit(X, y)
    with pytest.raises(InputError, match="'dose', which the model lacks"):
        StreamingRidge(unpenalized="dose").fit(X, y)
    twice = StreamingRidge(unpenalized=[0, 1, 2]).fit(X[:, [0, 0, 1, 2]] * [1, 2, 0, 1], y)
    assert ["not varied" in text for text in twice.result_.warnings] == [True, False]
    model = TableRidge(unpenalized="dose").fit(TABLE[:50].drop(columns="dose"), Y[:50])
    assert "no row has had such a column" in " ".join(model.warnings_)
    assert "unpenalized" not in " ".join(model.partial_fit(TABLE, Y).warnings_)
