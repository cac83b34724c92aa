"""Keys, origins and hosts."""

import re
from contextlib import closing

import pytest

from tests.support.service import Service

ROWS = {"X": [[1], [2], [3]], "y": [2, 4, 6]}
WRITER, READER = ({"Authorization": f"Bearer {key}"} for key in ("write-s3cret", "read-s3cret"))


@pytest.fixture(scope="module")
def guarded(service, tmp_path_factory):
    settings = {
        "redis_url": service.redis_url,
        "api_keys": "old-s3cret, write-s3cret",
        "read_keys": "read-s3cret",
        "allowed_origins": "https://app.example",
        "allowed_hosts": "ridge.example",
        "log_level": "debug",
    }
    with closing(Service(tmp_path_factory.mktemp("guarded"), **settings)) as running:
        yield running.start()
        assert "s3cret" not in running.log


def test_every_v1_route_needs_a_key(guarded):
    paths = guarded.http.get("/openapi.json").json()["paths"]
    routes = [(m, re.sub("{.*}", "x", p)) for p in paths if p.startswith("/v1") for m in paths[p]]
    assert len(routes) >= 10
    for method, path in routes:
        for header in ("", "Bearer", "Bearer write-s3cre", "Basic write-s3cret", b"Bearer \xff"):
            answer = guarded.http.request(method, path, headers={"Authorization": header})
            assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer")
        refused = guarded.http.request(method, path, headers=READER).status_code == 403
        reads = (method == "get" and not path.endswith("/outliers")) or path.endswith("/predict")
        assert refused != reads, (method, path)


def test_a_write_key_writes_and_a_read_key_reads(guarded, name):
    url = f"/v1/models/{name}"
    assert guarded.http.post(f"{url}/rows", json=ROWS, headers=WRITER).status_code == 201
    assert guarded.http.get(f"{url}/coefficients", headers=READER).json()["n_rows"] == 3
    assert guarded.http.post(f"{url}/predict", json={"X": [[1]]}, headers=READER).is_success
    assert guarded.http.get(f"{url}?key=read-s3cret").status_code == 401


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/metrics", "/docs", "/openapi.json"])
def test_probes_and_docs_need_no_key(guarded, path):
    assert guarded.http.get(path).status_code == 200


@pytest.mark.parametrize("origin", ["https://evil.example", "null", "http://127.0.0.1:1"])
def test_a_page_of_another_origin_cannot_write(service, name, origin):
    answer = service.http.post(f"/v1/models/{name}/rows", json=ROWS, headers={"Origin": origin})
    assert answer.status_code == 403
    assert "access-control-allow-origin" not in answer.headers
    assert service.http.get(f"/v1/models/{name}").status_code == 404


def test_our_own_page_and_allowed_ones_can(service, guarded, name):
    rows = f"/v1/models/{name}/rows"
    assert service.http.post(rows, json=ROWS, headers={"Origin": service.url}).is_success
    origin = {"Origin": "https://app.example"}
    asked = {
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "authorization",
    }
    assert guarded.http.options(rows, headers=origin | asked).status_code == 200
    answer = guarded.http.post(rows, json=ROWS, headers=origin | WRITER)
    assert answer.is_success
    assert answer.headers["access-control-allow-origin"] == "https://app.example"


@pytest.mark.parametrize(
    ("host", "by_default", "when_allowed"),
    [
        ("localhost:8000", 200, 200),
        ("[::1]:8000", 200, 200),
        ("Ridge.example:443", 403, 200),
        ("evil.example", 403, 403),
        ("127.0.0.1.evil.example", 403, 403),
    ],
)
def test_a_foreign_host_is_refused_on_loopback(service, guarded, host, by_default, when_allowed):
    assert service.http.get("/v1/models", headers={"Host": host}).status_code == by_default
    assert (
        guarded.http.get("/v1/models", headers=READER | {"Host": host}).status_code == when_allowed
    )
