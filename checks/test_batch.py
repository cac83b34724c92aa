"""The batch solvers on public data with known answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse
from sklearn.linear_model import Ridge

from checks.known import read_nist, read_table
from sketchcore.batch import solve
from tests.batch.problems import ANY_SHAPE, error
from tests.batch.serving import ok

WELL1850_RESIDUAL = 1.2781393464


@pytest.fixture(scope="module")
def well1850(public_data):
    X = sparse.csr_array(io.mmread(public_data / "well1850.mtx"))
    y = io.mmread(public_data / "well1850_rhs.mtx")
    return X, np.ravel(y.toarray() if sparse.issparse(y) else y)


@pytest.fixture(scope="module")
def gasoline(public_data):
    return read_table(public_data, "gasoline")


@pytest.fixture(scope="module")
def housing(public_data):
    table = pd.get_dummies(
        pd.read_csv(public_data / "california_housing.csv").dropna(), dtype=float
    )
    target = table.pop("median_house_value")
    return table.to_numpy(), target.to_numpy()


def assert_matches_scikit_learn(X, y, alpha, solver):
    ridge = Ridge(alpha, solver="svd").fit(X, y)
    for form in (np.asarray, sparse.csr_array):
        result = solve(form(X), y, alpha, solver, seed=0)
        assert result.converged, result.warnings
        assert error(result.coef, ridge.coef_) < 1e-6
        assert result.intercept == pytest.approx(ridge.intercept_, rel=1e-6)


@pytest.mark.parametrize("solver", ANY_SHAPE)
def test_well1850_has_the_published_residual(well1850, solver):
    X, y = well1850
    result = solve(X, y, 0, solver, fit_intercept=False, seed=0)
    assert result.converged
    assert np.linalg.norm(X @ result.coef - y) == pytest.approx(WELL1850_RESIDUAL, abs=1e-10)


def test_well1850_over_http(service, public_data, well1850):
    X, y = well1850
    files = {
        "X": ("X.mtx", (public_data / "well1850.mtx").read_bytes()),
        "y": ("y.mtx", (public_data / "well1850_rhs.mtx").read_bytes()),
    }
    answer = ok(service.http.post("/v1/solve?alpha=0&fit_intercept=false", files=files))
    assert np.linalg.norm(X @ answer["coef"] - y) == pytest.approx(WELL1850_RESIDUAL, abs=1e-10)


@pytest.mark.parametrize("alpha", [1e-6, 1e-3, 1.0])
@pytest.mark.parametrize("solver", [*ANY_SHAPE, "chowdhury"])
def test_gasoline_spectra(gasoline, solver, alpha):
    assert_matches_scikit_learn(*gasoline, alpha, solver)


@pytest.mark.parametrize("alpha", [1e-3, 1.0, 1e4])
@pytest.mark.parametrize("solver", ANY_SHAPE)
def test_housing(housing, solver, alpha):
    assert_matches_scikit_learn(*housing, alpha, solver)


def test_housing_over_http(service, public_data, housing):
    query = {"target": "median_house_value", "categorical": "ocean_proximity", "solver": "ihs"}
    content = (public_data / "california_housing.csv").read_bytes()
    answer = ok(service.http.post("/v1/solve", params=query, content=content))
    assert (answer["converged"], answer["rows_dropped"]) == (True, 207)
    assert error(answer["coef"], Ridge(solver="svd").fit(*housing).coef_) < 1e-6


@pytest.mark.parametrize("solver", ANY_SHAPE)
@pytest.mark.parametrize("name", ["Norris", "Pontius", "Longley", "Wampler1", "Wampler3"])
def test_certified_least_squares(public_data, name, solver):
    X, y, intercept, coef = read_nist(public_data, name)
    result = solve(X, y, 0, solver, tol=1e-12, seed=0)
    assert result.converged
    assert error(result.coef, coef) < 1e-9
    assert result.intercept == pytest.approx(intercept, rel=1e-6)
