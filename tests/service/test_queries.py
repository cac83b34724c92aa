"""Defaults that change, intervals, and the routes and parameters of time and groups."""

import io

import numpy as np
import pytest
from scipy import sparse, stats
from sklearn.linear_model import Ridge

from app.api.shared.fit_schemas import Coefficients, Effects, History, Predictions, RidgePath
from tests.support.producers import assert_fits, noisy_rows

DAY, START = 86400, 1_699_920_000  # 2023-11-14


def test_patch_changes_the_defaults_and_nothing_else(service, name):
    url, (X, y) = f"/v1/models/{name}", noisy_rows(np.random.default_rng(0), 30, 3)
    assert service.http.patch(url, json={"alpha": 2}).status_code == 404
    service.http.post(f"{url}/rows", json={"X": X.tolist(), "y": y.tolist()})
    before = service.http.get(url).json()
    assert service.http.get(f"{url}/coefficients").json()["alpha"] == 1
    service.http.patch(url, json={"alpha": 30}).raise_for_status()
    after = service.http.patch(url, json={"standardize": True}).json()
    changed = {"alpha": 30, "standardize": True}
    assert after == before | changed | {"settings": before["settings"] | changed}
    fit = service.http.get(f"{url}/coefficients").json()
    assert fit["standardize"] is True
    assert fit["coef"] == pytest.approx(Ridge(30).fit(X / X.std(axis=0), y).coef_ / X.std(axis=0))
    assert_fits(service.http.get(f"{url}/coefficients?standardize=false"), X, y)
    assert service.http.put(url, json=after["settings"]).status_code == 200
    service.http.patch(url, json={"alpha": "auto"})
    assert service.http.get(f"{url}/coefficients").json()["criterion"] == "gcv"
    for bad in ({"half_life": 5}, {"alpha": -1}, {"alpha": True}, {"alpha": None}, [1]):
        assert service.http.patch(url, json=bad).status_code == 422


@pytest.mark.parametrize("n_targets", [1, 2])
def test_intervals_at_alpha_0_are_those_of_least_squares(service, name, n_targets):
    random, url = np.random.default_rng(0), f"/v1/models/{name}"
    X, y, new = random.normal(size=(20, 3)), random.normal(size=(20, n_targets)), [4.0, 5.0, 6.0]
    service.http.post(f"{url}/rows", json={"X": X.tolist(), "y": y.tolist()})
    design, x = np.c_[X, np.ones(20)], np.append(new, 1)
    coef, rss, *_ = np.linalg.lstsq(design, y, rcond=None)
    inverse, variance, t = np.linalg.inv(design.T @ design), rss / 16, stats.t.ppf(0.95, 16)

    fit = service.http.get(f"{url}/coefficients?alpha=0&interval=0.9").json()
    error = np.sqrt(np.outer(variance, np.diag(inverse)[:3]))
    assert np.shape(fit["std_error"]) == np.shape(fit["coef"])
    np.testing.assert_allclose(fit["std_error"], error.squeeze())
    np.testing.assert_allclose(fit["upper"], (coef[:3].T + t * error).squeeze())

    body = {"X": [[None, 1, 2], new]}
    found = service.http.post(f"{url}/predict?alpha=0&interval=0.9", json=body).json()
    mean_std = np.sqrt(variance * (x @ inverse @ x))
    std = np.sqrt(mean_std**2 + variance)
    for field, value in {"mean_std": mean_std, "std": std, "lower": x @ coef - t * std}.items():
        assert found[field] == [None, pytest.approx(value.squeeze().tolist())]
    assert "lower" not in service.http.post(f"{url}/predict", json=body).json()
    assert service.http.get(f"{url}/coefficients?interval=95").status_code == 422


def test_a_wide_sparse_first_batch_makes_a_sparse_model(service, name):
    X = sparse.random_array((40, 3000), density=0.002, rng=0, format="csr")
    y, url = np.arange(40.0), f"/v1/models/{name}"
    body = io.BytesIO()
    np.savez(body, data=X.data, indices=X.indices, indptr=X.indptr, shape=X.shape, y=y)
    service.http.post(f"{url}/rows", content=body.getvalue()).raise_for_status()
    shown = service.http.get(url).json()
    assert shown["method"] == "sparse"
    assert service.http.put(url, json=shown["settings"]).status_code == 200
    assert_fits(service.http.get(f"{url}/coefficients"), X.toarray(), y, rtol=1e-6)


@pytest.fixture
def shops(service, name):
    """Six days of two shops. Returns the model's URL, X, y, and each row's day and shop."""
    X, y = noisy_rows(np.random.default_rng(0), 96, 2)
    day, shop = np.arange(96) % 6, np.where(np.arange(96) % 5 < 2, "north", "south")
    rows = [
        {"a": a, "b": b, "y": t, "at": START + DAY * d + 60, "shop": s}
        for (a, b, t), d, s in zip(np.c_[X, y].tolist(), day.tolist(), shop.tolist(), strict=True)
    ]
    path = f"/v1/models/{name}/rows?target=y&time=at&group=shop"
    service.http.post(f"{path}&period=1d", json=rows[:50]).raise_for_status()
    service.http.post(f"{path}&period=24h", json=rows[50:]).raise_for_status()
    return f"/v1/models/{name}", X, y, day, shop


def test_every_query_takes_a_selection(service, shops):
    url, X, y, day, shop = shops
    query = {"since": "2023-11-15T09:00Z", "until": "2023-11-19", "group": "north"}
    chosen = (day >= 1) & (day < 5) & (shop == "north")
    fit = service.http.get(f"{url}/coefficients", params=query)
    assert_fits(fit, X[chosen], y[chosen])
    path = service.http.get(f"{url}/path", params=query | {"alphas": 1}).json()
    assert path["path"][0]["coef"] == pytest.approx(fit.json()["coef"])
    predicted = service.http.post(f"{url}/predict", params=query, json={"a": 0, "b": 0}).json()
    assert predicted["predictions"] == pytest.approx([fit.json()["intercept"]])
    history = service.http.get(f"{url}/history", params=query).json()
    assert history["history"][-1]["coef"] == pytest.approx(fit.json()["coef"])
    for answer in (fit.json(), path, predicted, history):
        assert (answer["since"], answer["until"]) == (
            "2023-11-15T00:00:00Z",
            "2023-11-19T00:00:00Z",
        )
    service.http.post(
        f"{url}-part/merge", content=service.http.get(f"{url}/state", params=query).content
    )
    assert_fits(service.http.get(f"{url}-part/coefficients"), X[chosen], y[chosen])
    recent, faded = day >= 3, 2.0 ** ((day - 5) / 2)
    answer = service.http.get(f"{url}/coefficients?window=3d&half_life=2d")
    assert_fits(answer, X[recent], y[recent], faded[recent])


def test_each_row_is_predicted_by_its_own_group(service, shops):
    url, X, y, _, shop = shops
    names = ["south", "west", "north", "south"]
    rows = [{"a": i, "b": 1, "shop": each} for i, each in enumerate(names)]
    found = service.http.post(f"{url}/predict", json=rows).json()
    masks = [(shop == each) | (each == "west") for each in names]
    expected = [Ridge().fit(X[m], y[m]).predict([[i, 1]])[0] for i, m in enumerate(masks)]
    assert found["predictions"] == pytest.approx(expected)
    assert ["west" in warning for warning in found["warnings"]] == [True]


def test_groups_are_paged_and_rows_are_taken_back(service, shops):
    url, X, y, day, shop = shops
    first = service.http.get(f"{url}/groups?limit=1").json()
    assert first == {"groups": [{"name": "north", "n_rows": 39}], "next": "north"}
    assert service.http.get(f"{url}/groups?after=north").json()["next"] is None
    for refused in ("", "?since=2023-11-15T09:00Z", "?window=1d"):
        assert service.http.delete(f"{url}/rows{refused}").status_code == 422
    gone = (day >= 4) & (shop == "south")
    answer = service.http.delete(f"{url}/rows?since=2023-11-18&group=south")
    assert answer.json() == {"rows_removed": gone.sum()}
    assert_fits(service.http.get(f"{url}/coefficients"), X[~gone], y[~gone])
    shown = service.http.get(url).json()
    assert (shown["n_rows"], shown["period"], shown["group"]) == ((~gone).sum(), "1d", "shop")
    assert service.http.put(url, json=shown["settings"]).status_code == 200


def test_a_batch_cannot_change_the_slicing_and_its_key_covers_time_and_group(service, shops):
    url, row = shops[0], {"a": 1, "b": 2, "y": 3, "at": START, "shop": "north"}
    for option in ("period=1h", "keep=3", "time=a", "group=b"):
        assert service.http.post(f"{url}/rows?{option}", json=row).status_code == 422
    bodies = row, row, row | {"at": START + DAY}, row | {"shop": "south"}
    answers = [
        service.http.post(f"{url}/rows", json=body, headers={"Idempotency-Key": "k"})
        for body in bodies
    ]
    assert [answer.status_code for answer in answers] == [200, 200, 422, 422]
    assert answers[1].json()["duplicate"]


def test_a_read_key_can_neither_patch_nor_take_back(start_service, service, shops):
    keys = {"api_keys": "w" * 32, "read_keys": "r" * 32}
    http, url = start_service(redis_url=service.redis_url, **keys).http, shops[0]
    for key, status in (("r", 403), ("w", 200)):
        http.headers["Authorization"] = f"Bearer {key * 32}"
        assert (
            http.get(f"{url}/history").status_code == http.get(f"{url}/groups").status_code == 200
        )
        assert http.patch(url, json={"alpha": 2}).status_code == status
        assert http.delete(f"{url}/rows?group=north").status_code == status


def test_intervals_say_when_they_are_estimates_or_unbounded(service, name):
    url, (X, y) = f"/v1/models/{name}", noisy_rows(np.random.default_rng(0), 60, 12)
    service.http.put(url, json={"sketch_size": 4})
    service.http.post(f"{url}/rows", json={"X": X.tolist(), "y": y.tolist()})
    fit = service.http.get(f"{url}/coefficients?interval=0.9").json()
    found = service.http.post(f"{url}/predict?interval=0.9", json={"X": X[:1].tolist()}).json()
    for answer in (fit, found):
        assert answer["quality"] == "estimate"
        assert "intervals are estimates" in answer["warnings"][-1]
    service.http.post(f"{url}-one/rows", json={"X": [[1]], "y": [2]})
    found = service.http.post(f"{url}-one/predict?interval=0.9", json={"X": [[1]]}).json()
    assert (found["predictions"], found["upper"]) == ([2], [None])


def test_the_answers_have_just_the_fields_that_openapi_names(service, shops):
    url, schemas = shops[0], service.http.get("/openapi.json").json()["components"]["schemas"]
    answers = {
        Coefficients: service.http.get(f"{url}/coefficients?interval=0.9"),
        RidgePath: service.http.get(f"{url}/path"),
        History: service.http.get(f"{url}/history"),
        Effects: service.http.get(f"{url}/effects?interval=0.9"),
        Predictions: service.http.post(
            f"{url}/predict?interval=0.9&explain=true", json={"X": [[1, 2]]}
        ),
    }
    with_a_sample = {"classes", "class_keys", "probabilities", "log_loss", "accuracy"}
    with_a_sample |= {"quantiles", "quantile_levels"}
    for model, answer in answers.items():
        model.model_validate_json(answer.content, strict=True, extra="forbid")
        absent = with_a_sample | ({"n_rows"} if model is Predictions else set())
        assert answer.json().keys() == schemas[model.__name__]["properties"].keys() - absent
