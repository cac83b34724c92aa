"""Probabilities, quantiles and outliers on public tables, beside scikit-learn."""

import pytest
from sklearn.metrics import root_mean_squared_error

from benchmarks.curves_data import EIGHT
from benchmarks.probabilities import FOUR, compare, compare_quantiles, mislabelled
from sketchcore import TableRidge

pytestmark = [pytest.mark.usefixtures("public_data"), pytest.mark.timeout(600)]


def test_probabilities_come_near_boostings_with_pairs_and_logistic_regressions_with_lines():
    saved = compare(FOUR, ["lines", "logistic", "pairs", "boosting"]).mean()
    assert saved["pairs"] >= saved["boosting"] - 0.02
    assert saved["lines"] >= saved["logistic"] - 0.02


def test_intervals_cover_and_are_as_sharp_as_quantile_boostings():
    results = compare_quantiles(EIGHT)
    assert 0.88 <= results["covered", "sample"].mean() <= 0.92
    assert results["pinball", "sample"].mean() <= 1.05
    assert results["rush hours", "sample"]["bikes"] >= 0.8


def test_labels_in_seconds_are_found_and_target_range_restores_the_error():
    (X, y, new, truth), wrong = mislabelled()
    right, misled, restored = (
        TableRidge(terms="pairs", sample_size=4096, target_range=limits).fit(X, targets)
        for targets, limits in ((y, None), (wrong, None), (wrong, (0, 120)))
    )
    assert not right.warnings_
    assert any("outliers" in warning for warning in misled.warnings_)
    assert min(outlier.target for outlier in misled.outliers(20)) > 600
    errors = [
        root_mean_squared_error(truth, model.predict(new)) for model in (right, misled, restored)
    ]
    assert errors[1] > 2 * errors[0]
    assert errors[2] < 1.01 * errors[0]
