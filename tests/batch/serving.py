"""Requests and processes, for the tests that go through the service."""

import contextlib
import io

import numpy as np
import psutil
from scipy import sparse

from tests.batch.problems import make
from tests.support.processes import wait_for

SMALL = {"X": [[1], [2], [3]], "y": [2, 4, 6]}
# Hours of work on `endless_body`, with progress after each model.
ENDLESS = {"solver": "classical", "embedding": "gaussian", "sketch_size": 2000, "n_models": 10_000}


def body(case):
    """The arguments of a request that sends the case's rows."""
    arrays = {"y": case.y} | ({} if case.weights is None else {"weights": case.weights})
    if sparse.issparse(case.X):
        X = case.X
        parts = {"data": X.data, "indices": X.indices, "indptr": X.indptr, "shape": X.shape}
        arrays = {name: array.tolist() for name, array in arrays.items()}
        return {"json": {"X": {k: np.asarray(v).tolist() for k, v in parts.items()}, **arrays}}
    file = io.BytesIO()
    np.savez(file, X=case.X, **arrays)
    return {"content": file.getvalue(), "headers": {"Content-Type": "application/x-npz"}}


def endless_body():
    return body(make("plain", 4000, 3))


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json() if response.content else None


def refused(response, status, code=None):
    assert response.headers["content-type"] == "application/problem+json"
    assert code in (None, response.json()["code"])
    return ok(response, status)["detail"]


def submit(service, **request):
    return ok(service.http.post("/v1/jobs", **request), 202)["id"]


def job_when(service, job_id, condition):
    """The job, once it has this status or meets this condition."""

    def check():
        job = ok(service.http.get(f"/v1/jobs/{job_id}"))
        met = condition(job) if callable(condition) else job["status"] == condition
        assert met or job["status"] in ("queued", "running"), job
        return met and job

    return wait_for(check, f"the job to be {condition}")


def under_way(job):
    return job["status"] == "running" and job["progress"] is not None


def children(service):
    found = []
    for process in service.descendants():
        with contextlib.suppress(psutil.NoSuchProcess):
            if "app.batch.child_process" in process.cmdline():
                found.append(process)
    return found


def warm_child(service):
    """The one idle child, which will get the next task."""
    ok(service.http.post("/v1/solve", json=SMALL))
    (child,) = children(service)
    return child


def wait_until_gone(process):
    def gone():
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(gone, "the child process to end", seconds=20)
