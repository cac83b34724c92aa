"""Every problem has a code, and the manual's table lists them all.

The codes of crashes, stalled connections and a failing Redis are provoked in `checks/`.
"""

import ast
import asyncio
import pickle
import re
from contextlib import closing

import httpx
import numpy as np
import pytest

from app import errors
from app.api.shared.observation import Observation
from sketchcore import errors as library_errors
from sketchcore.errors import InputError, LimitError
from tests.support.producers import state_of
from tests.support.readme import ROOT
from tests.support.redis_server import connect
from tests.support.service import Service

ROWS = {"X": [[1], [2], [3]], "y": [2, 4, 6]}
WEIGHTLESS = ROWS | {"weights": [0, 0, 0]}
DAYS = [{"day": f"2026-01-0{d}", "shop": "ab"[d > 4], "x": d, "y": d} for d in range(1, 7)]
LIMITS = {
    "max_body_bytes": 50_000,
    "max_coefficients": 5,
    "max_datasets": 2,
    "max_models": 5,
    "max_slices": 8,
    "max_targets": 3,
}


def documented():
    """Each code of the manual's table with its status, which is None for the client's own."""
    table = (ROOT / "docs/api.md").read_text().partition("| status | code |")[2]
    rows = re.findall(r"^\| (\d*) ?\| (`.*?`) \|", table, re.MULTILINE)
    pairs = [(c, int(s) if s else None) for s, cell in rows for c in re.findall(r"`(\w+)`", cell)]
    assert len(pairs) == len(dict(pairs))
    return dict(pairs)


def codes_in(tree):
    """Yield the name of the class and the code, for each default and each `code=` of a call."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call):
            for keyword in node.keywords:
                if keyword.arg == "code" and isinstance(getattr(keyword.value, "value", 0), str):
                    yield ast.unparse(node.func), keyword.value.value
        elif isinstance(node, ast.ClassDef):
            for line in map(ast.unparse, node.body):
                if default := re.fullmatch(r"(status, )?code\b[^=]*= \(?(\d+, )?'(\w+)'\)?", line):
                    yield node.name, default[3]


def test_the_manual_lists_every_code_with_its_status():
    table, found = documented(), set()
    for package in ("app", "sketchcore", "ridgestream"):
        for path in (ROOT / package).rglob("*.py"):
            found |= set(codes_in(ast.parse(path.read_text(encoding="utf-8"))))
    assert {code for _, code in found} == set(table)
    for name, code in found:
        if kind := getattr(errors, name, None) or getattr(library_errors, name, None):
            assert table[code] == errors.status_of(kind("")), code


@pytest.fixture(scope="module")
def stocked(tmp_path_factory):
    """A service with low limits, whose models are as many as it takes."""
    keys = {"api_keys": "writer", "read_keys": "reader"}
    with closing(Service(tmp_path_factory.mktemp("stocked"), **keys, **LIMITS)) as service:
        http = service.start().http
        http.headers["Authorization"] = "Bearer writer"
        by_day = "target=y&time=day&period=1d&group=shop&keep=3"
        for answer in (
            http.put("/v1/models/empty"),
            http.put("/v1/models/spare"),
            http.put("/v1/models/broken"),
            http.post("/v1/models/line/rows", json=ROWS, headers={"Idempotency-Key": "used"}),
            http.post(f"/v1/models/days/rows?{by_day}", json=DAYS),
            http.post("/v1/datasets", json=ROWS, headers={"Idempotency-Key": "used"}),
        ):
            answer.raise_for_status()
        yield service


def assert_problem(answer, code):
    problem = answer.json()
    assert answer.headers["content-type"] == "application/problem+json"
    assert (problem["code"], problem["type"]) == (code, f"urn:ridgestream:problem:{code}"), problem
    assert answer.status_code == problem["status"] == documented()[code]


USED = {"headers": {"Idempotency-Key": "used"}}
CASES = [
    ("unauthorized", "GET models", {"headers": {"Authorization": "Bearer other"}}),
    ("forbidden", "DELETE models/line", {"headers": {"Authorization": "Bearer reader"}}),
    ("host_not_allowed", "GET models", {"headers": {"Host": "other.invalid"}}),
    ("origin_not_allowed", "PUT models/line", {"headers": {"Origin": "http://other.invalid"}}),
    ("unknown_model", "GET models/absent", {}),
    ("unknown_model", "POST models/absent/predict", {"json": ROWS}),
    ("unknown_group", "GET models/days/coefficients?group=c", {}),
    ("unknown_dataset", "POST solve?dataset=absent", {}),
    ("unknown_job", "GET jobs/absent", {}),
    ("unknown_route", "GET absent", {}),
    ("unknown_route", "GET ../assets/absent.js", {}),
    ("method_not_allowed", "POST models", {}),
    ("no_rows", "GET models/empty/coefficients", {}),
    ("no_rows", "GET models/empty/state", {}),
    ("no_rows", "POST models/empty/predict", {"json": ROWS}),
    ("settings_differ", "PUT models/line", {"json": {"method": "rfd"}}),
    ("state_mismatch", "POST models/line/merge", {"content": state_of(np.eye(2), np.ones(2))}),
    ("cannot_refill", "POST models/days/rows?taken_back_after=1", {"json": DAYS}),
    ("body_too_large", "POST models/line/rows", {"content": bytes(50_001)}),
    ("answer_too_large", "POST solve?alphas=1,2,3,4,5,6", {"json": ROWS}),
    ("model_full", "POST models/days/rows", {"json": [DAYS[5] | {"shop": s} for s in "cdefghi"]}),
    ("too_many_models", "PUT models/more", {}),
    ("too_large", "POST models/spare/rows", {"json": {"X": [[1]], "y": [[1, 2, 3, 4]]}}),
    ("unsupported_format", "POST models/line/rows", {"headers": {"Content-Encoding": "br"}}),
    ("unsupported_format", "POST solve", {"json": ROWS, "headers": {"Content-Encoding": "br"}}),
    ("invalid_request", "GET models/line/coefficients?alpha=-1", {}),
    ("invalid_request", "GET jobs/no.id", {}),
    ("invalid_input", "POST models/line/rows", {"json": {"X": [[1], [2]], "y": [1]}}),
    ("invalid_input", "POST solve", {"json": WEIGHTLESS}),
    ("invalid_time", "POST models/days/rows", {"json": [DAYS[0] | {"day": "2999-01-01"}]}),
    ("unusual_rows", "POST models/line/predict?strict=true", {"json": {"X": [[None]]}}),
    ("invalid_state", "POST models/line/merge", {"content": b"no state"}),
    ("key_reused", "POST models/line/rows", {"json": ROWS | {"y": [1, 2, 3]}, **USED}),
    ("key_reused", "POST datasets", {"json": ROWS | {"y": [1, 2, 3]}, **USED}),
    ("empty_selection", "GET models/days/coefficients?since=2026-02-01", {}),
    ("empty_selection", "GET models/days/coefficients?since=2026-01-05&group=a", {}),
    ("merged_past", "GET models/days/coefficients?since=2026-01-02", {}),
]


@pytest.mark.parametrize(("code", "route", "sent"), CASES, ids=[f"{c}: {r}" for c, r, _ in CASES])
def test_a_refusal_has_its_code(stocked, code, route, sent):
    method, path = route.split()
    assert_problem(stocked.http.request(method, f"/v1/{path}", **sent), code)


def test_a_corrupt_model(stocked):
    with connect(stocked.redis_url) as redis:
        redis.hset("ridgestream:model:{broken}", "seq", "garbage")
    assert_problem(stocked.http.get("/v1/models/broken"), "corrupt")


def test_too_many_datasets(stocked):
    last = stocked.http.post("/v1/datasets", json=ROWS).json()["id"]
    assert_problem(stocked.http.post("/v1/datasets", json=ROWS), "too_many_datasets")
    stocked.http.delete(f"/v1/datasets/{last}")


def test_a_fault_of_the_service():
    async def faulty(*_):
        raise ZeroDivisionError

    async def ask():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(Observation(faulty))) as client:
            return await client.get("http://localhost/")

    assert_problem(asyncio.run(ask()), "internal_error")


def test_the_openapi_document_has_the_code(service):
    schemas = service.http.get("/openapi.json").json()["components"]["schemas"]
    for name in ("Problem", "Failure"):
        assert {"code", "type"} <= set(schemas[name]["properties"])


@pytest.mark.parametrize("error", [LimitError("Long."), InputError("Long.", code="too_large")])
def test_an_error_of_the_library_keeps_its_code(error):
    for copy in (pickle.loads(pickle.dumps(error)), error.reworded("In part X: Long.")):
        assert (type(copy), copy.code) == (type(error), "too_large")
        assert str(copy).endswith("Long.")
