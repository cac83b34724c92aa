"""The service over HTTP, with its defaults: one worker, every write synced, every request logged.

python -m benchmarks.service
"""

import itertools
import json
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import scipy.linalg
from sklearn.linear_model import Ridge

from benchmarks.datasets import low_rank, npz
from benchmarks.ingest import batches, ours
from benchmarks.load import empty_server, hammer, request
from benchmarks.race import Outcome, Side, error, race, report
from sketchcore.rows import Array
from tests.support.processes import wait_for
from tests.support.service import Service

SECONDS = 3
COMPACTIONS = 'ridgestream_compactions_total{outcome="done"}'
_numbers = itertools.count()


def rate(port: int, next_request: Callable[[], bytes], connections: int) -> float:
    started = time.perf_counter()
    count = len(hammer(port, next_request, connections, SECONDS))
    return count / (time.perf_counter() - started)


def served(service: Service, name: str, seconds: float, coefficient_error: float) -> Outcome:
    resident = psutil.Process(service.process.pid).memory_info().rss
    return Outcome(f"{name} (memory: the whole service)", seconds, 1, coefficient_error, resident)


def one_row(model: str, keyed: bool = False) -> Callable[[], bytes]:
    body = json.dumps({"X": [np.random.default_rng(0).normal(size=10).tolist()], "y": [1]}).encode()
    make = partial(
        request, "POST", f"/v1/models/{model}/rows", body, Content_Type="application/json"
    )
    plain = make()
    return (lambda: make(Idempotency_Key=next(_numbers))) if keyed else (lambda: plain)


def bulk_ingest_and_query(service: Service) -> None:
    data, port, url = low_rank(n_test=0), service.settings["port"], "/v1/models/wide"
    exact = Ridge(data.alpha).fit(data.X, data.y).coef_
    service.http.put(url, json={"sketch_size": 64, "alpha": data.alpha}).raise_for_status()
    bodies = [npz(*batch) for batch in batches(data.X, data.y)]
    for body in bodies:
        service.http.post(f"{url}/rows", content=body).raise_for_status()
    missed = error(np.array(service.http.get(f"{url}/coefficients").json()["coef"]), exact)

    centred = data.X - data.X.mean(axis=0)
    gram, cross = centred.T @ centred + data.alpha * np.eye(2048), centred.T @ data.y

    def cholesky() -> Array:
        factor = scipy.linalg.cho_factor(gram.T, check_finite=False)
        return scipy.linalg.cho_solve(factor, cross, check_finite=False)

    def new_alpha() -> bytes:
        return request("GET", f"{url}/coefficients?alpha={data.alpha + next(_numbers)}")

    query = served(service, "HTTP", float(np.median(hammer(port, new_alpha, 1, SECONDS))), missed)
    report("query at a new alpha", query, *race([Side("Cholesky", cholesky)], exact, 10), 10)

    posts = itertools.cycle([request("POST", f"{url}/rows", body) for body in bodies])
    (library,) = race([Side("the library", partial(ours, data.X, data.y, data.alpha, 64))], exact)
    for connections in (1, 4):
        seconds = len(bodies) / max(rate(port, posts.__next__, connections) for _ in range(2))
        work = f"npz ingest, 1024 x 2048 per request, {connections} connection(s)"
        report(work, served(service, "HTTP", seconds, missed), library, 0.5)


def small_requests(service: Service) -> None:
    port = service.settings["port"]
    with empty_server() as empty_port:
        runs = [
            partial(rate, empty_port, lambda: request("POST", "/"), 32),
            partial(rate, port, one_row("narrow"), 32),
            partial(rate, port, one_row("narrow", keyed=True), 32),
        ]
        rates = [[run() for run in runs] for _ in range(3)]
    empty, plain, keyed = np.max(rates, axis=0)
    print(f"one-row requests, 32 connections: {plain / empty:.2f}x (goal 0.4x)")
    print(f"    {plain:,.0f}/s; with keys {keyed:,.0f}/s; an empty route {empty:,.0f}/s")


def latency_beside_a_job(service: Service) -> None:
    def measure(situation: str) -> None:
        before = service.metric(COMPACTIONS)
        latencies = hammer(service.settings["port"], one_row("narrow"), 32, SECONDS)
        median, tail = 1000 * np.percentile(latencies, [50, 99])
        print(
            f"one-row latency {situation}: median {median:.1f} ms, 99th percentile {tail:.1f} ms, "
            f"{service.metric(COMPACTIONS) - before:.0f} compactions"
        )

    measure("alone")
    X = np.random.default_rng(0).normal(size=(6000, 4000))
    alphas = ",".join(str(alpha) for alpha in range(1, 40))
    job = service.http.post(
        f"/v1/jobs?solver=classical&n_models=50&alphas={alphas}", content=npz(X, X[:, 0])
    ).raise_for_status()
    url = f"/v1/jobs/{job.json()['id']}"
    wait_for(lambda: service.http.get(url).json()["status"] == "running", "the job to start")
    measure("beside a batch job")
    assert service.http.get(url).json()["status"] == "running"
    service.http.delete(url)


def main() -> None:
    with tempfile.TemporaryDirectory() as path, closing(Service(Path(path))) as service:
        service.start()
        bulk_ingest_and_query(service)
        small_requests(service)
        latency_beside_a_job(service)


if __name__ == "__main__":
    main()
