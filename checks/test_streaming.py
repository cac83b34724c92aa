"""The streaming library against scikit-learn, NIST and published fits, on public data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from benchmarks import datasets
from checks.known import NIST_DEGREES, NIST_WELL_POSED, TABLES, read_nist, read_table, split
from sketchcore.fitting import Penalty, Solver
from tests.support.oracle import SKETCHES, distance, fit, summarise


def uneven(n):
    return [1, 2, 5, *np.random.default_rng(0).integers(n, size=12)]


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("method", ["exact", *SKETCHES])
@pytest.mark.parametrize("copies", [1, 3])
def test_exact_and_sketches_as_large_as_the_rank_match_scikit_learn(
    public_data, name, method, copies
):
    X, y = read_table(public_data, name)
    rank = min(X.shape)
    # Copies leave the rank as it is, but are too many rows and columns for a sketch to just hold.
    X, y = np.tile(X, (copies, copies)), np.tile(y, copies)
    solver = Solver(summarise(X, y, cuts=uneven(len(X)), method=method, sketch_size=rank))
    for alpha in (0.01, 1, 100):
        # Copies of a column share its coefficient, which spares the oracle a singular problem.
        ridge = Ridge(alpha / copies, solver="svd").fit(X[:, : X.shape[1] // copies], y)
        found, exact = solver.fit(Penalty(alpha)), np.tile(ridge.coef_, copies) / copies
        assert distance(found.coef, exact) < 1e-8
        assert found.intercept[0] == pytest.approx(ridge.intercept_, rel=1e-8)
        assert found.warnings == [] or copies > 1


@pytest.mark.parametrize("name", NIST_WELL_POSED)
@pytest.mark.parametrize("cuts", [(), range(3), (1, 2)], ids=["whole", "rows", "shards"])
def test_nist_to_ten_digits(public_data, name, cuts):
    X, y, constant, coef = read_nist(public_data, name)
    intercept = constant is not None
    certified = [constant, *coef] if intercept else coef
    found = fit(X, y, alpha=0, fit_intercept=intercept, cuts=cuts, shards=cuts == (1, 2))
    assert_allclose([*found.intercept[:intercept], *found.coef[0]], certified, rtol=1e-10)
    assert found.warnings == []


@pytest.mark.parametrize("name", NIST_DEGREES)
def test_hard_nist_sets_are_inside_the_bound_or_warn(public_data, name):
    X, y, _, coef = read_nist(public_data, name)
    found = fit(X, y, alpha=0, cuts=range(len(X)))
    if found.error_bound is None:
        assert found.warnings
    else:
        assert distance(found.coef, coef) <= found.error_bound


@pytest.fixture(scope="module")
def temperatures(public_data):
    data = datasets.temperature()
    return data, Ridge(data.alpha).fit(data.X, data.y).coef_


@pytest.mark.parametrize("method", SKETCHES)
@pytest.mark.parametrize("size", [64, 256])
def test_sketches_of_temperatures_stay_inside_their_bounds(temperatures, method, size):
    data, exact = temperatures
    settings = {"method": method, "sketch_size": size, "alpha": data.alpha}
    found = fit(data.X, data.y, cuts=uneven(8192), **settings)
    assert distance(found.coef, exact) <= found.error_bound


def test_glmnets_coefficients_on_hitters(public_data, published):
    table = pd.read_csv(public_data / "Hitters.csv", index_col=0).dropna()
    for column, level in {"League": "N", "Division": "W", "NewLeague": "N"}.items():
        table[column] = table[column] == level
    solver = Solver(summarise(*split(table, "Salary"), cuts=uneven(len(table))))
    for known, tolerance in zip(published["hitters"]["fits"], (1e-4, 5e-3), strict=True):
        found = solver.fit(Penalty(known["equivalent_alpha"], standardize=True))
        expected = list(known["published"].values())
        assert_allclose([*found.intercept, *found.coef[0]], expected, rtol=tolerance)


def test_the_choice_of_mass_on_longley(public_data, published):
    known = published["longley"]
    solver = Solver(summarise(*split(pd.read_csv(public_data / known["file"]), known["target"])))
    path = solver.path(np.arange(1001) / 10_000, Penalty(standardize=True))
    assert path.best_alpha == known["published_gcv_lambda"]
    assert solver.fit(Penalty("auto", standardize=True)).alpha == pytest.approx(
        path.best_alpha, rel=0.02
    )
    unpenalised = [*path.fits[0].intercept, *path.fits[0].coef[0]]
    assert_allclose(unpenalised, list(known["published_coef_lambda_0"].values()), atol=1e-8)
