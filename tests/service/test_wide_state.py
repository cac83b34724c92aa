"""`method=best`, and exact state that meets a sketch, through the service."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge

from ridgestream import Client, InvalidInputError, RidgestreamError
from sketchcore import StreamingRidge
from tests.support.oracle import distance, regression
from tests.support.producers import assert_fits

X, Y = regression(0, 500, 300)
Y, SMALL = Y[:, 0], 150_000  # too few bytes for the triangle of X


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


@pytest.mark.parametrize("slices", [{}, {"period": "1d"}])
@pytest.mark.parametrize(
    ("rows", "max_bytes", "method"),
    [
        (X, 2**27, "exact"),
        (X, SMALL, "anchored"),
        (sparse.csr_array(X * (X > 0.4)), SMALL, "sparse"),
    ],
)
def test_a_model_shows_its_choice_and_a_restore_keeps_it(
    client, name, slices, rows, max_bytes, method
):
    assert client.create(name, method="best", max_bytes=max_bytes, **slices).method == "best"
    for part in (slice(0, 3), slice(3, 500)):
        client.add_rows(name, rows[part], Y[part])
    model = client.model(name)
    assert (model.method, model.settings["method"]) == (method, "best")
    assert model.state_bytes <= max_bytes
    client.create(f"{name}-larger", method="best", max_bytes=2**27, **slices)
    for other in (f"{name}-new", f"{name}-larger"):
        client.merge(other, client.export(name), restore=True)
        restored = client.model(other)
        assert (restored.method, restored.sketch_size) == (method, model.sketch_size)
        assert distance(client.coefficients(other).coef, client.coefficients(name).coef) < 1e-6


def test_few_rows_are_exported_as_rows_and_merge_exactly(service, client, name):
    for part in (slice(0, 1), slice(1, 100), slice(100, 260)):
        client.merge(name, StreamingRidge().fit(X[part], Y[part]))
        assert len(client.export(name)) < 8 * 300 * (min(part.stop, 151) + 15)
        if part.stop > 1:
            answer = service.http.get(f"/v1/models/{name}/coefficients")
            assert_fits(answer, X[: part.stop], Y[: part.stop])


@pytest.mark.parametrize("method", ["fd", "rfd", "anchored"])
@pytest.mark.parametrize("first", [0, 100])
def test_exact_state_merges_into_a_sketch_once(client, name, method, first):
    client.create(name, method=method, sketch_size=16, alpha=300)
    if first:
        client.add_rows(name, X[:first], Y[:first])
    exact = StreamingRidge().fit(X[first:], Y[first:])
    assert [client.merge(name, exact, key="k").duplicate for _ in range(2)] == [False, True]
    fit = client.coefficients(name)
    assert (fit.method, fit.n_rows) == (method, 500)
    assert distance(fit.coef, Ridge(300).fit(X, Y).coef_) <= fit.error_bound < 0.5


def test_the_limits_bound_the_choice_and_the_sketching(start_service):
    service = start_service(max_state_bytes=600_000, max_sketched_cells=50_000)
    wide = np.hstack([X, X])[:20]
    with Client(service.url) as client:
        client.create("lowered", method="best")
        client.add_rows("lowered", wide, Y[:20])
        assert 550_000 < client.model("lowered").state_bytes <= 600_000
        client.create("declared", method="best", max_bytes=2**27)
        with pytest.raises(RidgestreamError, match="MAX_STATE_BYTES"):
            client.add_rows("declared", wide, Y[:20])
        client.create("tiny", method="best", max_bytes=4096)
        with pytest.raises(InvalidInputError, match="Raise max_bytes"):
            client.add_rows("tiny", wide, Y[:20])

        client.create("sketch", sketch_size=4)
        with pytest.raises(RidgestreamError, match="MAX_SKETCHED_CELLS"):
            client.merge("sketch", StreamingRidge().fit(X[:, :250], Y))
        client.merge("sketch", StreamingRidge().fit(X[:200, :250], Y[:200]))
        assert client.model("sketch").n_rows == 200
