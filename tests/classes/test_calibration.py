"""Held-out scores against refits, and probabilities, quantiles and outliers against the truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegression, Ridge, RidgeClassifier
from sklearn.metrics import log_loss
from sklearn.model_selection import LeaveOneOut, cross_val_predict

from sketchcore import InputError, TableRidge, TableRidgeClassifier
from sketchcore.features import OpenLayout, encode_table
from sketchcore.fitting.calibration import calibration
from sketchcore.prediction import Outputs, document


def animals(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    return X, np.array(["ant", "bee", "cow"])[(X * [2, 1, 0] + rng.gumbel(size=(n, 3))).argmax(1)]


def trips(n, seed=0):
    """The noise is skewed, and grows with the distance."""
    rng = np.random.default_rng(seed)
    km = rng.uniform(1, 20, n)
    return pd.DataFrame({"km": km}), 3 * km + km * rng.exponential(0.5, n)


def test_held_out_predictions_are_those_of_refits():
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(25, 6)), rng.uniform(0.5, 3, 25)
    y = X[:, :2] + rng.normal(size=(25, 2))
    model = TableRidge([2, 30], standardize=False, sample_size=50).fit(X, y, weights)
    refits = cross_val_predict(
        Ridge([2, 30]), X, y, cv=LeaveOneOut(), params={"sample_weight": weights}
    )
    found = {outlier.target[0]: outlier.prediction for outlier in model.outliers(25)}
    assert_allclose([found[target] for target in y[:, 0]], refits, atol=1e-10)


@pytest.mark.parametrize("method", ["exact", "sparse"])
def test_classes_that_come_late_get_the_coefficients_of_a_refit(method):
    X, y = animals(90)
    model = TableRidgeClassifier(3, standardize=False, method=method)
    for part in np.array_split(np.argsort(y)[::-1], 7):
        model.partial_fit(X[part], y[part])
    assert_allclose(2 * model.coef_, RidgeClassifier(3).fit(X, y).coef_, atol=1e-9)


def test_probabilities_are_as_good_as_logistic_regressions_and_know_their_loss():
    (X, y), (new, truth) = animals(3000), animals(10_000, 1)
    model = TableRidgeClassifier(sample_size=1500).fit(X, y)
    loss = log_loss(truth, model.predict_proba(new))
    assert loss < log_loss(truth, LogisticRegression().fit(X, y).predict_proba(new)) + 0.01
    assert_allclose([model.log_loss_, model.accuracy_], [loss, model.score(new, truth)], atol=0.03)
    far = model.predict_proba(1e90 * new[:50])
    assert ((far > 0) & (far < 1)).all()


def test_sorted_rows_and_merged_shards_give_the_probabilities_of_one_batch():
    X, y = animals(900)
    whole, streamed, merged = (TableRidgeClassifier(terms="curves", sample_size=300) for _ in "abc")
    for part in np.array_split(np.argsort(y)[::-1], 5):
        streamed.partial_fit(X[part], y[part])
        merged.merge(TableRidgeClassifier(**whole.get_params()).fit(X[part], y[part]))
    for model in streamed, merged:
        assert_allclose(model.predict_proba(X), whole.fit(X, y).predict_proba(X), atol=1e-8)


@pytest.mark.parametrize("n", [2, 8, 15, 16, 40])
def test_the_first_rows_of_noise_give_no_confidence(n):
    rng = np.random.default_rng(n)
    new, truth = rng.normal(size=(200, 10)), rng.integers(2, size=200)
    models = [
        TableRidgeClassifier().fit(rng.normal(size=(n, 10)), np.arange(n) % 2) for _ in range(6)
    ]
    assert (
        np.mean([log_loss(truth, model.predict_proba(new)) for model in models]) < np.log(2) + 0.15
    )


@pytest.mark.parametrize("as_weights", [False, True])
def test_few_distinct_rows_with_many_copies_give_their_shares(as_weights):
    counts, at = [9990, 10, 7000, 3000], np.arange(4)
    at, weights = (at, counts) if as_weights else (at.repeat(counts), None)
    model = TableRidgeClassifier().fit({"c": np.array(["a", "b"])[at // 2]}, at % 2, weights)
    assert_allclose(model.predict_proba({"c": ["a", "b"]})[:, 1], [0.001, 0.3], rtol=0.15)


def test_a_fit_that_interpolates_is_not_trusted():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(600, 150)), rng.integers(2, size=600)
    assert log_loss(y[80:], TableRidgeClassifier(0).fit(X[:80], y[:80]).predict_proba(X[80:])) < 0.8


def test_a_path_has_few_alphas_as_each_is_calibrated():
    model = TableRidgeClassifier().fit(*animals(100))
    fits = model.path().fits
    assert len(fits) <= 13
    assert fits[0].log_loss < fits[-1].log_loss - 0.1
    with pytest.raises(InputError, match="at most 32 alphas"):
        model.path(range(1, 34))


def test_a_table_of_counts_gives_its_shares():
    shares = np.linspace(0.05, 0.95, 12)
    X = pd.DataFrame({"town": [f"t{at}" for at in range(12)] * 2})
    counts = np.append(shares, 1 - shares) * 400
    model = TableRidgeClassifier().fit(X, [True] * 12 + [False] * 12, counts.round())
    assert_allclose(model.predict_proba(X[:12])[:, 1], shares, atol=0.03)


def test_texts_with_more_words_than_rows_are_not_overconfident():
    rng = np.random.default_rng(0)
    words, pull = rng.integers(4000, size=(1500, 12)), rng.normal(size=4000)
    y = rng.random(1500) < special.expit(pull[words].sum(axis=1))
    X = pd.DataFrame({"text": [" ".join(f"w{word}" for word in row) for row in words]})
    model = TableRidgeClassifier(1.0, text=["text"]).fit(X[:700], y[:700])
    loss = log_loss(y[700:], model.predict_proba(X[700:]))
    assert model.method_ == "sparse"
    counts = CountVectorizer().fit_transform(X.text)
    logistic = LogisticRegression().fit(counts[:700], y[:700])
    assert loss < log_loss(y[700:], logistic.predict_proba(counts[700:])) + 0.01
    assert model.log_loss_ == pytest.approx(loss, abs=0.04)


@pytest.mark.parametrize("log_target", [False, True])
def test_quantiles_follow_the_size_and_the_shape_of_the_noise(log_target):
    model = TableRidge(terms="curves", sample_size=4096, log_target=log_target).fit(*trips(6000))
    km, levels = np.array([2.0, 10, 19]), np.array([0.05, 0.5, 0.95])
    found = model.predict_quantiles({"km": km}, levels)
    assert_allclose(found, np.outer(km, 3 + stats.expon(0, 0.5).ppf(levels)), rtol=0.06)
    interval = model.predict_interval({"km": km}, 0.9)
    assert_allclose(np.column_stack(interval[1:3]), found[:, ::2], rtol=1e-9)


@pytest.mark.parametrize("n", [1, 3, 19, 30, 700])
def test_quantiles_never_cross(n):
    levels = np.r_[1e-300, 1e-4, np.linspace(0.01, 0.99, 95), 1 - 1e-12]
    model = TableRidge(sample_size=4096).fit(*trips(n))
    found = model.predict_quantiles({"km": [-1e9, 0, 5, 20, 1e9, None]}, levels)
    assert (found[:, 1:] >= found[:, :-1]).all()


@pytest.mark.parametrize("n_levels", [1, 2])
def test_columns_that_say_nothing_leave_the_intervals_wide(n_levels):
    """Within a level, a row's held-out score then differs only by its own residual."""
    y = np.random.default_rng(0).normal(size=3000)
    model = TableRidge(0.1, sample_size=4096).fit(
        {"c": ["ab"[at % n_levels] for at in range(3000)]}, y
    )
    assert_allclose(
        model.predict_quantiles({"c": ["a"]}, [0.05, 0.95]), [[-1.645, 1.645]], atol=0.15
    )


def test_quantiles_near_a_common_count_are_that_count():
    rng = np.random.default_rng(0)
    c = rng.integers(2, size=5000)
    model = TableRidge(sample_size=4096).fit({"c": c}, rng.poisson(np.where(c, 5, 0.2)))
    assert model.predict_quantiles({"c": [0, 1]}, [0.07, 0.95]).tolist() == [[0, 1], [2, 9]]


@pytest.mark.parametrize("wild", [1e5, 1e8])
def test_intervals_still_cover_right_after_one_wild_target(wild):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(2000, 2)), rng.normal(size=2000)
    model = TableRidge(sample_size=4096).fit(X[:1000], y[:1000])
    model.predict_interval(X[:1])
    interval = model.partial_fit([[0.0, 0.0]], [wild]).predict_interval(X[1000:], 0.9)
    assert ((interval.lower <= y[1000:]) & (y[1000:] <= interval.upper)).mean() > 0.85


def test_a_row_that_has_faded_is_no_outlier():
    X, y = trips(600)
    y[0] = 1e6
    assert TableRidge(sample_size=999, half_life=20).fit(X, y).outliers(1)[0].target < 1000


def test_quantiles_widen_where_a_row_is_unlike_the_learned():
    model = TableRidge(sample_size=4096).fit(*trips(300))
    lower, upper = model.predict_quantiles([{"km": 10}, {"km": 9000}, {}], [0.05, 0.95]).T
    widths = upper - lower
    assert (widths[1:] > 2 * widths[0]).all()


@pytest.mark.parametrize("levels", [[], [0], [1.0], [50.0], [[0.5]], [np.nan], [0.5] * 101])
def test_levels_that_are_none_are_refused(levels):
    with pytest.raises(InputError, match="quantiles"):
        TableRidge(sample_size=9).fit(*trips(5)).predict_quantiles({"km": [1]}, levels)


def test_wrong_units_cause_the_warning_and_lead_the_outliers():
    X, y = trips(2000)
    assert not TableRidge(sample_size=4096).fit(X, y).warnings_
    y[::200] *= 60
    model = TableRidge(sample_size=4096).fit(X, y)
    [warning] = model.warnings_
    assert warning.startswith("10 of the sample's 2000 rows hold 99% of the squared error")
    assert {(row.row["km"], row.target) for row in model.outliers(10)} == set(
        zip(X.km[::200], y[::200], strict=True)
    )


def test_wrong_rows_that_the_sample_has_missed_cause_a_warning_too():
    X, y = trips(20_000)
    y[:3] = 9000
    model = TableRidge(sample_size=100).fit(X, y)
    assert model.outliers(1)[0].target < 9000
    assert any(warning.startswith("Rows too rare") for warning in model.warnings_)


def test_an_outlier_shows_its_cells_as_they_were_read():
    row = {
        "at": "2026-03-01T08:30:00",
        "a=b": 2,
        "town": "Oslo",
        "tags": ["x", "y"],
        "note": "So so",
    }
    model = TableRidge(text=["note"], sample_size=9, log_target=True).fit(
        [row, row, {}], [7.3, 7.3, 1]
    )
    [found] = [outlier for outlier in model.outliers() if outlier.row]
    assert (found.row, found.target, found.count) == (row | {"town": "oslo", "note": "so"}, 7.3, 2)


def test_calibration_trails_by_a_twentieth_of_the_rows_and_meets_a_new_class_at_once(monkeypatch):
    learned, learn = [], calibration.learn_probabilities

    def counting(fit, held):
        learned.append(fit.problem.n_rows)
        return learn(fit, held)

    monkeypatch.setattr(calibration, "learn_probabilities", counting)
    (X, y), model = animals(1130), TableRidgeClassifier()
    model.fit(X[:1000], y[:1000]).predict_proba(X[:1])
    for at in range(1000, 1130):
        trailing = model.partial_fit(X[at : at + 1], y[at : at + 1]).predict_proba(X[:5])
    assert learned == [1000, 1051, 1104]
    assert_allclose(trailing, TableRidgeClassifier().fit(X, y).predict_proba(X[:5]), atol=0.02)
    assert model.partial_fit(X[:1], ["doe"]).predict_proba(X[:1]).shape == (1, 4)


@pytest.mark.parametrize("is_classifier", [False, True])
def test_a_calibrated_predictor_is_plain_data_also_while_it_trails(is_classifier):
    X, y = trips(402)
    y, outputs = (y > 40, Outputs()) if is_classifier else (y, Outputs(0.8, [0.1, 0.5]))
    model = (TableRidgeClassifier if is_classifier else TableRidge)(terms="curves", sample_size=500)
    model.fit(X[:400], y[:400])._fit.answering(outputs)
    live = model.partial_fit(X[400:].assign(new="level"), y[400:])._fit.answering(outputs)
    rows = encode_table(X[:9], OpenLayout())[0]
    found = document.from_json(document.to_json(live)).answer(rows, outputs)
    for name, expected in live.answer(rows, outputs).items():
        assert_allclose(found[name], expected, rtol=1e-8)
