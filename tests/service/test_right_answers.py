"""Faults that users of other incremental regressions have met, over HTTP."""

import io

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from tests.support.producers import assert_fits, noisy_rows, state_of


def post(service, name, X, y, **more):
    body = {"X": np.asarray(X).tolist(), "y": np.asarray(y).tolist(), **more}
    answer = service.http.post(f"/v1/models/{name}/rows", json=body)
    assert answer.is_success, answer.text
    return answer


def fit(service, name, **query):
    return service.http.get(f"/v1/models/{name}/coefficients", params=query)


@pytest.mark.parametrize("method", ["exact", "fd", "rfd", "anchored"])
@pytest.mark.parametrize(
    ("X", "y", "alpha", "coef", "intercept", "warns"),
    [
        ([[1], [2], [3]], [2, 4, 6], 1, [4 / 3], 4 / 3, False),
        ([[0], [1]], [1, 3], 0, [2], 1, False),
        ([[1, 1], [2, 2], [3, 3]], [2, 4, 6], 1, [0.8, 0.8], 0.8, False),
        ([[1, 1], [2, 2], [3, 3]], [2, 4, 6], 0, [1, 1], 0, True),
        ([[5, 6]], [7], 1, [0, 0], 7, False),
    ],
)
def test_known_answers(service, name, method, X, y, alpha, coef, intercept, warns):
    service.http.put(f"/v1/models/{name}", json={"method": method})
    post(service, name, X, y)
    found = fit(service, name, alpha=alpha).json()
    assert found["coef"] == pytest.approx(coef, abs=1e-12)
    assert found["intercept"] == pytest.approx(intercept, abs=1e-12)
    assert bool(found["warnings"]) == warns


def test_unix_times_one_row_per_request(service, name):
    for seconds, y in zip([0, 60, 120, 180], [1, 3, 5, 7], strict=True):
        post(service, name, [[1_700_000_000 + seconds]], [y])
    assert fit(service, name, alpha=0).json()["coef"] == pytest.approx([1 / 30], rel=1e-9)


def test_a_first_batch_of_zero_weights_changes_nothing(service, name):
    X, y = noisy_rows(np.random.default_rng(0), 30, 3)
    post(service, name, 1e9 * X[:5], y[:5], weights=[0] * 5)
    post(service, name, X[5:], y[5:])
    found, oracle = fit(service, name).json(), Ridge().fit(X[5:], y[5:])
    assert found["coef"] == pytest.approx(oracle.coef_, rel=1e-10)
    assert found["intercept"] == pytest.approx(oracle.intercept_, rel=1e-10)


@pytest.mark.parametrize("settings", [{"method": "exact"}, {"method": "rfd", "sketch_size": 4}])
def test_one_batch_single_rows_and_shards_agree(service, name, settings):
    X, y = noisy_rows(np.random.default_rng(1), 60, 12)
    for way in ("batch", "rows", "shards"):
        service.http.put(f"/v1/models/{name}-{way}", json=settings)
    post(service, f"{name}-batch", X, y)
    for i in range(len(X)):
        post(service, f"{name}-rows", X[i : i + 1], y[i : i + 1])
    for part in np.split(np.arange(len(X)), [1, 25]):
        shard = state_of(X[part], y[part], **settings)
        assert service.http.post(f"/v1/models/{name}-shards/merge", content=shard).is_success
    exact = Ridge(alpha=300).fit(X, y).coef_
    for way in ("batch", "rows", "shards"):
        found = fit(service, f"{name}-{way}", alpha=300).json()
        error = np.linalg.norm(found["coef"] - exact) / np.linalg.norm(exact)
        assert error <= found["error_bound"] < (1e-9 if settings["method"] == "exact" else 0.5)


def test_weights_and_several_targets_as_npz(service, name):
    rng = np.random.default_rng(2)
    X, Y, weights = rng.normal(size=(500, 7)), rng.normal(size=(500, 3)), rng.random(500)
    for part in np.split(np.arange(500), [2, 300]):
        body = io.BytesIO()
        np.savez(body, X=np.asfortranarray(X[part], ">f8"), y=Y[part], weights=weights[part])
        assert service.http.post(f"/v1/models/{name}/rows", content=body.getvalue()).is_success
    assert_fits(fit(service, name, alpha=3), X, Y, weights)
    answer = service.http.post(f"/v1/models/{name}/predict?alpha=3", json={"X": X[:4].tolist()})
    expected = Ridge(alpha=3).fit(X, Y, sample_weight=weights).predict(X[:4])
    np.testing.assert_allclose(answer.json()["predictions"], expected, rtol=1e-9)


def test_records_are_matched_by_name(service, name):
    rows = f"/v1/models/{name}/rows"
    first = [{"a": 1, "b": 5, "price": 2}, {"price": 3, "b": 1, "a": 2}]
    assert service.http.post(rows, params={"target": "price"}, json=first).status_code == 201
    assert service.http.post(rows, json=[{"b": 7, "price": 1, "a": 4}]).status_code == 200
    assert service.http.post(rows, content="price,b,a\n9,2,8\n").status_code == 200
    missing = service.http.post(rows, json=[{"a": 1, "price": 2}])
    unknown = service.http.post(rows, json=[{"a": 1, "b": 1, "rooms": 3, "price": 2}])
    assert (missing.status_code, unknown.status_code) == (422, 422)
    assert "'b'" in missing.json()["detail"]
    assert "'rooms'" in unknown.json()["detail"]
    answer = fit(service, name)
    assert_fits(answer, [[1, 5], [2, 1], [4, 7], [8, 2]], [2, 3, 1, 9])
    assert (answer.json()["features"], answer.json()["targets"]) == (["a", "b"], ["price"])


@pytest.mark.parametrize("targets", [["y"], ["y", "z"]])
def test_predictions_stay_aligned_with_rows_that_have_gaps(service, name, targets):
    table = "a,y,z\n1,2,2\n2,4,4\n3,6,6\n"
    options = {"target": targets, "features": "a"}
    service.http.post(f"/v1/models/{name}/rows", params=options, content=table)
    rows = [{"a": 4}, {"a": None}, {"a": 5}]
    first, gap, last = service.http.post(f"/v1/models/{name}/predict?alpha=0", json=rows).json()[
        "predictions"
    ]
    assert gap is None
    np.testing.assert_allclose([first, last], np.squeeze([[8] * len(targets), [10] * len(targets)]))


def test_half_life_equals_decaying_weights(service, name):
    X, y = noisy_rows(np.random.default_rng(3), 400, 5)
    service.http.put(f"/v1/models/{name}", json={"half_life": 50})
    for part in np.split(np.arange(400), [1, 2, 90, 390]):
        post(service, name, X[part], y[part])
    assert_fits(fit(service, name), X, y, 2.0 ** (-np.arange(400)[::-1] / 50))


def test_standardize_keeps_the_original_units(service, name):
    X, y = noisy_rows(np.random.default_rng(4), 200, 4)
    X *= [1e-3, 1, 50, 1e6]
    post(service, name, X, y)
    expected = Ridge(alpha=40).fit(X / X.std(axis=0), y).coef_ / X.std(axis=0)
    found = fit(service, name, alpha=40, standardize=True).json()
    assert found["coef"] == pytest.approx(expected, rel=1e-9)


def test_path_holds_each_fit_and_its_quality(service, name):
    X, y = noisy_rows(np.random.default_rng(5), 80, 6)
    post(service, name, X, y)
    path = service.http.get(f"/v1/models/{name}/path?alphas=0.1,10&alphas=1000").json()
    assert sorted(point["alpha"] for point in path["path"]) == [0.1, 10, 1000]
    for point in path["path"]:
        oracle = Ridge(alpha=point["alpha"]).fit(X, y)
        assert point["coef"] == pytest.approx(oracle.coef_, rel=1e-9)
        assert point["r2"] == pytest.approx(oracle.score(X, y), rel=1e-9)
    assert path["best_alpha"] == min(path["path"], key=lambda point: point["score"])["alpha"]

    top = service.http.get(f"/v1/models/{name}/path?alphas=10&top=2").json()
    coef = Ridge(alpha=10).fit(X, y).coef_
    largest = sorted(np.argsort(-abs(coef))[:2])
    assert top["features"] == [f"x{j}" for j in largest]
    assert top["path"][0]["coef"] == pytest.approx(coef[largest])

    chosen = fit(service, name, alpha="auto")
    assert_fits(chosen, X, y)
    assert chosen.json()["criterion"] == path["criterion"]


def test_anchored_uses_the_past_and_beats_rfd(service, name):
    rng = np.random.default_rng(6)
    X = rng.normal(size=(2048, 128)) * np.exp(-np.arange(128) / 30)
    y = X @ rng.normal(size=128) + rng.normal(size=2048)
    exact, errors = Ridge(alpha=300).fit(X, y).coef_, {}
    for method in ("rfd", "anchored"):
        settings = {"method": method, "sketch_size": 16, "alpha": 300}
        service.http.put(f"/v1/models/{name}-{method}", json=settings)
        for part in np.split(np.arange(2048), 8):
            post(service, f"{name}-{method}", X[part], y[part])
        found = fit(service, f"{name}-{method}").json()
        errors[method] = np.linalg.norm(found["coef"] - exact) / np.linalg.norm(exact)
        assert errors[method] <= found["error_bound"]
    assert errors["anchored"] < errors["rfd"] / 1.5
