"""Bad input is refused with its cause, and changes nothing."""

import pytest

ROWS = {"X": [[1, 2], [2, 1], [3, 5]], "y": [2, 4, 6]}


def assert_problem(answer, status, *words):
    assert answer.status_code == status, answer.text
    assert answer.headers["content-type"] == "application/problem+json"
    problem = answer.json()
    assert (problem["status"], problem["request_id"]) == (status, answer.headers["x-request-id"])
    assert problem["type"].endswith(f":{problem['code']}")
    for word in words:
        assert word.lower() in problem["detail"].lower()


@pytest.fixture
def model(service, name):
    """A model whose state must be the same after the test."""
    url = f"/v1/models/{name}"
    service.http.post(f"{url}/rows", json=ROWS)
    before = service.http.get(f"{url}/state").content
    yield url
    assert service.http.get(f"{url}/state").content == before


BAD_BATCHES = [
    ('{"X": [[1, 2], [3]], "y": [1, 2]}', ["row 2"]),
    ('{"X": [[1, 2], [3, 4]], "y": [1]}', ["2 rows"]),
    ('{"X": [], "y": []}', ["no rows"]),
    ('{"X": [[1, 2], [3, 4]], "y": [1, 2], "weights": [1, -1]}', ["row 2", "negative"]),
    ('{"X": [[1, 2], [3, NaN]], "y": [1, 2]}', ["row 2", "X[1][1]"]),
    ('{"X": [[1, 2], [3, 4]], "y": [1, -Infinity]}', ["row 2"]),
    ('{"X": [[1, 2], [1e999, 4]], "y": [1, 2]}', ["row 2", "X[1][0]"]),
    ('{"X": [[1, 2], [3, 1e160]], "y": [1, 2]}', ["row 2", "X[1][1]", "overflow"]),
    ('{"X": [[1, "two"]], "y": [1]}', ["row 1", "column 2"]),
    ('{"X": [[1, "\\ud800"]], "y": [1]}', []),
    ('{"X": [[1, 2]], "y": [1]', []),
    ('{"X": [[1, 2]]}', ["y"]),
    ("", []),
]


@pytest.mark.parametrize(("body", "words"), BAD_BATCHES)
def test_a_bad_batch_changes_and_creates_nothing(service, model, body, words):
    for url in (model, f"{model}-new"):
        headers = {"Content-Type": "application/json"}
        assert_problem(service.http.post(f"{url}/rows", content=body, headers=headers), 422, *words)
    assert service.http.get(f"{model}-new").status_code == 404


@pytest.mark.parametrize("route", ["rows", "predict"])
def test_a_wrong_width_is_named(service, model, route):
    answer = service.http.post(f"{model}/{route}", json={"X": [[1, 2, 3]], "y": [1]})
    assert_problem(answer, 422, "3", "2")


@pytest.mark.parametrize("keys", [[""], ["k" * 1025], ["a", "b"]], ids=["empty", "long", "two"])
def test_an_unusable_idempotency_key_is_not_ignored(service, model, keys):
    headers = [("Idempotency-Key", key) for key in keys]
    answer = service.http.post(f"{model}/rows", json=ROWS, headers=headers)
    assert_problem(answer, 422, "Idempotency-Key")


def test_an_unknown_format_is_415(service, model):
    headers = {"Content-Type": "image/png"}
    assert_problem(service.http.post(f"{model}/rows", content=b"\x89PNG", headers=headers), 415)


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ("coefficients?alpha=-1", ["alpha", "0 or more"]),
        ("coefficients?alpha=nan", ["alpha", "finite"]),
        ("coefficients?alpha=inf", ["alpha", "finite"]),
        ("coefficients?alpha=", ["alpha"]),
        ("coefficients?alpha=1&alpha=2", ["once"]),
        ("coefficients?aplha=1", ["did you mean alpha"]),
        ("coefficients?%ff=1", ["UTF-8"]),
        ("coefficients?standardize=maybe", ["standardize"]),
        ("path?alphas=1,x", ["alphas", "'x'"]),
        ("state?alpha=1", ["alpha"]),
    ],
)
def test_a_bad_query_is_refused_and_never_ignored(service, model, request_, words):
    assert_problem(service.http.get(f"{model}/{request_}"), 422, *words)


def test_a_delete_with_an_unknown_option_deletes_nothing(service, model):
    assert_problem(service.http.delete(f"{model}?dry_run=true"), 422, "dry_run")


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('{"lambda": 1}', ["'lambda'", "alpha"]),
        ('{"method": "svd"}', ["method", "rfd"]),
        ('{"alpha": -1}', ["alpha"]),
        ('{"alpha": NaN}', ["alpha"]),
        ('{"alpha": true}', ["alpha"]),
        ('{"sketch_size": 0}', ["sketch_size"]),
        ('{"half_life": 0}', ["half_life"]),
        ('{"features": ["a"], "targets": ["a"]}', ["'a'", "twice"]),
        ('{"features": ["\\ud800"]}', ["JSON"]),
        ("[1]", ["object"]),
        ("alpha=1", ["JSON"]),
    ],
)
def test_bad_settings_create_nothing(service, name, body, words):
    assert_problem(service.http.put(f"/v1/models/{name}", content=body), 422, *words)
    assert service.http.get(f"/v1/models/{name}").status_code == 404


@pytest.mark.parametrize("bad", ["a}b", "a:log", "a%20b", "a%0A", "-a", "a*", "%C3%A9", "a" * 129])
def test_a_name_cannot_spell_another_models_keys(service, bad):
    assert_problem(service.http.post(f"/v1/models/{bad}/rows", json=ROWS), 422, "name")


def test_unknown_routes_and_methods_are_problems_too(service, model):
    assert_problem(service.http.get("/v2/models"), 404, "/docs")
    answer = service.http.post(model)
    assert_problem(answer, 405, "/docs")
    assert answer.headers["allow"] == "DELETE, GET, PATCH, PUT"
