import pytest

ROWS = {"X": [[1], [2], [3]], "y": [2, 4, 6]}


def test_create_repeat_conflict_and_delete(service, name):
    url, settings = f"/v1/models/{name}", {"method": "rfd", "sketch_size": 8}
    assert service.http.put(url, json=settings).status_code == 201
    assert service.http.put(url, json=settings | {"alpha": 1}).status_code == 200
    conflict = service.http.put(url, json=settings | {"alpha": 2})
    assert conflict.status_code == 409
    assert "alpha 1.0, not 2.0" in conflict.json()["detail"]
    assert service.http.delete(url).status_code == 204
    assert service.http.get(url).status_code == service.http.delete(url).status_code == 404
    assert service.http.put(url, json={"alpha": 2}).status_code == 201


def test_the_first_batch_settles_what_was_left_open(service, name):
    url = f"/v1/models/{name}"
    before = service.http.put(url).json()
    assert (before["method"], before["n_rows"], before["n_features"]) == ("auto", 0, None)
    answer = service.http.post(f"{url}/rows", json=ROWS)
    assert answer.status_code == 200
    assert answer.json() == {
        "rows_accepted": 3,
        "rows_dropped": 0,
        "duplicate": False,
        "warnings": [],
    }
    after = service.http.get(url).json()
    assert (after["method"], after["n_rows"], after["n_features"]) == ("exact", 3, 1)
    assert (after["features"], after["targets"]) == (["x0"], ["y"])
    assert after["state_bytes"] > 0
    for same in ({}, {"method": "exact"}, after["settings"]):
        assert service.http.put(url, json=same).status_code == 200


@pytest.mark.parametrize(
    ("settings", "d", "method"),
    [({}, 2048, "exact"), ({}, 2049, "rfd"), ({"sketch_size": 4}, 3, "rfd")],
)
def test_auto_chooses_by_width(service, name, settings, d, method):
    service.http.put(f"/v1/models/{name}", json=settings)
    service.http.post(f"/v1/models/{name}/rows", json={"X": [[1] * d], "y": [1]})
    assert service.http.get(f"/v1/models/{name}").json()["method"] == method


def test_declared_columns_select_and_order(service, name):
    url = f"/v1/models/{name}"
    settings = {"features": ["b", "a"], "targets": ["price"], "fit_intercept": False, "alpha": 0}
    service.http.put(url, json=settings)
    refused = service.http.post(f"{url}/rows?target=a", content="a,b,price\n1,0,3\n")
    assert refused.status_code == 422
    assert service.http.post(f"{url}/rows", content="id,a,b,price\n7,1,0,3\n").is_success
    assert service.http.post(f"{url}/rows", json={"X": [[1, 0]], "y": [5]}).is_success
    fit = service.http.get(f"{url}/coefficients").json()
    assert dict(zip(fit["features"], fit["coef"], strict=True)) == pytest.approx({"a": 3, "b": 5})


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"method": "fd"}, {"method": "fd", "sketch_size": 256}),
        ({"sketch_size": 8}, {"method": "rfd", "sketch_size": 8}),
        ({"method": "exact", "sketch_size": 8}, {"method": "exact", "sketch_size": None}),
    ],
)
def test_defaults_show_and_may_be_spelled_out_before_the_first_batch(service, name, given, meant):
    assert service.http.put(f"/v1/models/{name}", json=given).json().items() >= meant.items()
    assert service.http.put(f"/v1/models/{name}", json=meant).status_code == 200


def test_declared_levels_need_not_be_in_the_first_batch(service, name):
    url = f"/v1/models/{name}"
    settings = {"targets": ["y"], "categorical": {"city": ["Oslo", "Rome"]}, "fit_intercept": False}
    service.http.put(url, json=settings)
    service.http.post(f"{url}/rows", json=[{"city": "Oslo", "y": 3}])
    service.http.post(f"{url}/rows", json=[{"city": "Rome", "y": 5}])
    assert service.http.get(f"{url}/coefficients?alpha=0").json()["coef"] == pytest.approx([3, 5])


@pytest.mark.parametrize("route", ["coefficients", "path", "state"])
def test_unknown_is_404_and_empty_is_409(service, name, route):
    assert service.http.get(f"/v1/models/{name}/{route}").status_code == 404
    service.http.put(f"/v1/models/{name}")
    assert service.http.get(f"/v1/models/{name}/{route}").status_code == 409


def test_pages_list_every_model_once(service, name):
    names = [name + suffix for suffix in ("", "-", "-a", ".b", "0", "A", "a")]
    for each in reversed(names):
        service.http.put(f"/v1/models/{each}")
    service.http.delete(f"/v1/models/{names.pop(3)}")
    listed, after = [], name[:-1]
    while after is not None and after <= names[-1]:
        page = service.http.get("/v1/models", params={"limit": 2, "after": after}).json()
        assert len(page["models"]) <= 2
        listed += [model["name"] for model in page["models"]]
        after = page["next"]
    assert [each for each in listed if each.startswith(name)] == names


def test_a_delete_leaves_no_key_behind(service, store, name):
    service.http.post(f"/v1/models/{name}/rows", json=ROWS, headers={"Idempotency-Key": "k"})
    assert len(store.keys(f"*{name}*")) == 4
    service.http.delete(f"/v1/models/{name}")
    assert store.keys(f"*{name}*") == []
    assert list(store.zscan_iter("ridgestream:models", f"{name}*")) == []


def test_a_key_counts_once_and_belongs_to_one_body(service, name):
    def post(body, key):
        headers = {"Idempotency-Key": key}
        return service.http.post(f"/v1/models/{name}/rows", json=body, headers=headers)

    assert post(ROWS, "a").status_code == 201
    again = post(ROWS, "a")
    assert (again.status_code, again.json()["duplicate"]) == (200, True)
    assert post(ROWS | {"y": [2, 4, 7]}, "a").status_code == 422
    assert post(ROWS | {"weights": [1, 1, 2]}, "a").status_code == 422
    assert post(ROWS | {"y": [1]}, "b").status_code == 422
    assert post(ROWS, "b").json()["duplicate"] is False  # a refusal does not use up its key
    assert service.http.get(f"/v1/models/{name}/coefficients").json()["n_rows"] == 6
    service.http.delete(f"/v1/models/{name}")
    assert post(ROWS, "a").status_code == 201


def test_a_batch_whose_rows_all_have_gaps_stores_nothing(service, name):
    rows = f"/v1/models/{name}/rows?target=y"
    assert service.http.post(rows, json=[{"a": None, "y": 1}]).status_code == 422
    assert service.http.post(rows, json=[{"a": 1, "y": 1}]).status_code == 201
    answer = service.http.post(rows, json=[{"a": None, "y": 1}]).json()
    assert (answer["rows_accepted"], answer["rows_dropped"]) == (0, 1)
    assert service.http.get(f"/v1/models/{name}").json()["n_rows"] == 1
