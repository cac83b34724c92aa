"""Time the service over HTTP: one worker, every write synced to disk, every request logged.

python -m benchmarks.service [small] [rounds] [bulk] [client] [latency] [--seconds 1]
"""

import argparse
import itertools
import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

from benchmarks.datasets import low_rank, npz
from benchmarks.load import empty_server, hammer, request
from benchmarks.race import SPIN_SECONDS, timed
from ridgestream import Client
from sketchcore import StreamingRidge
from tests.support.processes import wait_for
from tests.support.service import Service

COMPACTIONS = 'ridgestream_compactions_total{outcome="done"}'
CONNECTIONS = 32
_numbers = itertools.count()


def posts(path: str, bodies: Iterable[Any], keyed: bool = False) -> Callable[[], bytes]:
    """Return a function that gives a request for each JSON body in turn, for ever."""
    headers = {"Content_Type": "application/json"} | ({"Idempotency_Key": "%d"} if keyed else {})
    made = itertools.cycle(
        [request("POST", path, json.dumps(b).encode(), **headers) for b in bodies]
    )
    return (lambda: next(made) % next(_numbers)) if keyed else made.__next__


def arrays(n_features: int, with_y: bool = True) -> list[dict[str, Any]]:
    """Return 256 bodies of one row each."""
    X = np.random.default_rng(0).normal(size=(256, n_features))
    return [{"X": [x.tolist()]} | ({"y": [x.sum()]} if with_y else {}) for x in X]


def events(with_y: bool = True) -> list[dict[str, Any]]:
    """Return 256 events of ten keys: eight numbers, and two words with five levels each."""
    words = ["north", "south", "east", "west", "centre"]
    return [
        {f"x{j}": x[j] for j in range(8)}
        | {"region": words[i % 5], "depot": words[i // 5 % 5]}
        | ({"y": x.sum()} if with_y else {})
        for i, x in enumerate(np.random.default_rng(0).normal(size=(256, 8)))
    ]


def one_row(model: str, keyed: bool = False) -> Callable[[], bytes]:
    """Return a maker of requests that each add one row of ten numbers to a fixed model."""
    return posts(f"/v1/models/{model}/rows", arrays(10), keyed)


def rate(port: int, next_request: Callable[[], bytes], connections: int, seconds: float) -> float:
    """Return the requests answered per second."""
    started = time.perf_counter()
    count = len(hammer(port, next_request, connections, seconds))
    return count / (time.perf_counter() - started)


def small_requests(service: Service, seconds: float) -> None:
    """One-row requests against an empty FastAPI route on plain uvicorn: the best of three turns."""
    port, fixed, opened = service.settings["port"], "/v1/models/fixed", "/v1/models/open"
    service.http.post(f"{opened}/rows?schema=open&target=y", json=events()).raise_for_status()
    kinds = {
        "rows, fixed model": one_row("fixed"),
        "rows, fixed model, with keys": one_row("fixed", keyed=True),
        "rows, open model": posts(f"{opened}/rows", events()),
        "rows, open model, with keys": posts(f"{opened}/rows", events(), keyed=True),
        "predict, fixed model": posts(f"{fixed}/predict", arrays(10, with_y=False)),
        "predict, open model": posts(f"{opened}/predict", events(with_y=False)),
    }
    with empty_server() as empty_port:
        nothing = request("POST", "/")
        runs = [(empty_port, lambda: nothing), *((port, kind) for kind in kinds.values())]
        rates = [[rate(*run, CONNECTIONS, seconds / 2) for run in runs] for _ in range(3)]
    empty, *ours = np.max(rates, axis=0)
    print(f"One-row requests, {CONNECTIONS} connections. An empty FastAPI route: {empty:,.0f}/s")
    for kind, found in zip(kinds, ours, strict=True):
        print(f"    {kind}: {found:,.0f}/s, {found / empty:.2f}x")


def rounds(service: Service, seconds: float) -> None:
    """Predict for a row and then learn it, over one connection. Compactions are included."""
    loops = {}
    for d in (10, 512):
        url, X = f"/v1/models/round{d}", np.random.default_rng(1).normal(size=(2048, d))
        service.http.post(f"{url}/rows", content=npz(X, X.sum(axis=1))).raise_for_status()
        steps = posts(f"{url}/predict", arrays(d, with_y=False)), posts(f"{url}/rows", arrays(d))
        loops[d] = (step() for step in itertools.cycle(steps)).__next__
    port = service.settings["port"]
    rates = [[rate(port, loop, 1, seconds) for loop in loops.values()] for _ in range(2)]
    narrow, wide = 2000 / np.max(rates, axis=0)
    print(
        f"A round of predict and learn: {narrow:.2f} ms at 10 features, {wide:.2f} ms at 512, "
        f"{wide / narrow:.2f} times as long"
    )


def bulk(service: Service, seconds: float) -> None:
    """Large npz batches into a sketch against the library, and queries against Cholesky."""
    data, port, url = low_rank(n_test=0), service.settings["port"], "/v1/models/wide"
    service.http.put(url, json={"sketch_size": 64, "alpha": data.alpha}).raise_for_status()
    batches = [(data.X[at : at + 1024], data.y[at : at + 1024]) for at in range(0, 4096, 1024)]
    bodies = itertools.cycle([request("POST", f"{url}/rows", npz(*batch)) for batch in batches])
    model = StreamingRidge(data.alpha, sketch_size=64)

    def learn() -> None:
        for batch in batches:
            model.partial_fit(*batch)

    def turn() -> list[float]:
        with threadpool_limits(1):
            library = len(batches) / timed(learn)
        return [library, *(rate(port, bodies.__next__, count, seconds) for count in (1, 4))]

    library, *served = 1024 * np.max([turn() for _ in range(3)], axis=0)
    print(f"npz batches of 1,024 x 2,048. The library on one thread: {library:,.0f} rows/s")
    for connections, found in zip((1, 4), served, strict=True):
        print(f"    {connections} connection(s): {found:,.0f} rows/s, {found / library:.2f}x")

    gram = data.X[:4096].T @ data.X[:4096] + data.alpha * np.eye(2048)
    cholesky = min(timed(partial(scipy.linalg.cho_factor, gram, check_finite=False)) for _ in "123")

    def new_alpha() -> bytes:
        return request("GET", f"{url}/coefficients?alpha={data.alpha + next(_numbers)}")

    query = float(np.median(hammer(port, new_alpha, 1, seconds)))
    print(
        f"Its coefficients at a new alpha: {1000 * query:.1f} ms, {cholesky / query:.0f}x as fast "
        f"as a Cholesky solve of the whole covariance"
    )


def client(service: Service, seconds: float) -> None:
    """A matrix through `Client.add_rows` and then a fit, against the library at its default."""
    data = low_rank(n_test=0)
    settings = {"alpha": data.alpha, "sketch_size": 64}

    def served() -> None:
        connected.create(name := f"client{next(_numbers)}", **settings)
        connected.add_rows(name, data.X, data.y)
        connected.coefficients(name)

    def library() -> object:
        return StreamingRidge(**settings).fit(data.X, data.y).coef_

    with Client(service.url) as connected:
        turns = [(timed(served, SPIN_SECONDS), timed(library, SPIN_SECONDS)) for _ in range(10)]
    ours, theirs = np.min(turns, axis=0)
    print(
        f"8,192 x 2,048 through Client.add_rows, then a fit: {ours:.3f} s. The library at its "
        f"default: {theirs:.3f} s. {theirs / ours:.2f}x"
    )


def latency(service: Service, seconds: float) -> None:
    """How long one-row requests take, alone and beside a batch job."""

    def measure(situation: str) -> None:
        before = service.metric(COMPACTIONS)
        latencies = hammer(service.settings["port"], one_row("fixed"), CONNECTIONS, 2 * seconds)
        median, tail = 1000 * np.percentile(latencies, [50, 99])
        print(
            f"One-row latency {situation}: median {median:.1f} ms, 99th percentile {tail:.1f} ms, "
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


PARTS = {
    "small": small_requests,
    "rounds": rounds,
    "bulk": bulk,
    "client": client,
    "latency": latency,
}


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--seconds", type=float, default=1.5, help="the length of a turn")
    given = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as path, closing(Service(Path(path))) as service:
        service.start()
        for part in given.parts or PARTS:
            PARTS[part](service, given.seconds)


if __name__ == "__main__":
    main(sys.argv[1:])
