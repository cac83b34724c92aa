"""Datasets and jobs that format 1 left in Redis keep opening."""

import json
from base64 import b64decode
from pathlib import Path

import pytest

from tests.batch.serving import job_when, ok

SAMPLE = json.loads(Path(__file__).with_name("stored-1.json").read_text())


def test_stored_datasets_and_jobs_open(service, store):
    for key, value in SAMPLE["strings"].items():
        store.set(key, b64decode(value))
    for key, fields in SAMPLE["hashes"].items():
        store.hset(key, mapping={field: b64decode(value) for field, value in fields.items()})
    ids = SAMPLE["ids"]
    store.zadd("ridgestream:{jobs}:queue", {ids["queued"]: 0})

    for dataset in ("dense", "sparse"):
        answer = ok(service.http.post("/v1/solve", params={"dataset": ids[dataset], "alpha": 0}))
        assert answer["coef"] == pytest.approx([2])
    for job in ("done", "queued"):
        assert job_when(service, ids[job], "done")["result"]["coef"] == pytest.approx([2])
    failure = job_when(service, ids["failed"], "failed")["error"]
    assert "Every weight is 0" in failure["detail"]
    assert failure["code"] == "invalid_input"  # it was stored without one
