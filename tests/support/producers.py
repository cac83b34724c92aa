"""Producers that retry as the manual tells them to, and the check that each row counted once."""

import itertools
import threading
import time
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import ClassVar

import httpx
import numpy as np
from sklearn.linear_model import Ridge

from sketchcore.rows import check_rows
from sketchcore.settings import Settings
from sketchcore.stored import State, dump_state
from sketchcore.summaries import Spec, new_summary
from tests.support.processes import wait_for

RETRIED = (429, 503, 507)


def noisy_rows(rng, n, d):
    """So noisy that one row more or less moves the fit by far more than the tolerance."""
    X = rng.normal(size=(n, d))
    return X, X @ np.arange(d) + 10 * rng.normal(size=n)


def state_of(X, y, **settings):
    summary = new_summary(Spec(Settings(**settings), X.shape[1], 1))
    summary.add(check_rows(X, y))
    return dump_state(State(summary))


def assert_fits(answer, X, y, weights=None, rtol=1e-9):
    """An answer of /coefficients is scikit-learn's for exactly these rows."""
    assert answer.status_code == 200, answer.text
    fit = answer.json()
    oracle = Ridge(alpha=fit["alpha"], solver="svd").fit(X, y, sample_weight=weights)
    assert fit["n_rows"] == len(X)
    assert np.linalg.norm(fit["coef"] - oracle.coef_) <= rtol * np.linalg.norm(oracle.coef_)
    np.testing.assert_allclose(fit["intercept"], oracle.intercept_, rtol=100 * rtol, atol=1e-9)


class Producers:
    """Inside the block they send without pause. At its end each finishes the batch in hand.

    Every fifth batch goes as a merge, and every seventh is sent again after its acknowledgement.
    """

    settings: ClassVar = {}  # of the model, for a caller who creates it
    lasting: ClassVar = {}  # the query for the rows in `batches`, which are never taken back

    def __init__(self, urls, name, count=8, d=6, most_rows=40):
        self.name, self.statuses, self.batches = name, Counter(), []
        self._urls, self._count, self._d, self._most_rows = urls, count, d, most_rows
        self._stopping = threading.Event()

    def __enter__(self):
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=None)
        self._http = httpx.Client(timeout=30, trust_env=False, limits=limits)
        self._pool = ThreadPoolExecutor(self._count)
        self._running = [self._pool.submit(self._produce, seed) for seed in range(self._count)]
        return self

    def __exit__(self, *_):
        self._stopping.set()
        with closing(self._http), self._pool:
            for producer in self._running:
                producer.result()

    def wait_for_more(self, batches=30):
        goal = len(self.batches) + batches
        wait_for(lambda: self.acknowledged() >= goal, f"{batches} more batches")

    def acknowledged(self):
        """Return the number of batches so far, or raise what has stopped a producer."""
        for producer in self._running:
            if producer.done():
                producer.result()
        return len(self.batches)

    def rows(self):
        X, y = zip(*self.batches, strict=True)
        return np.vstack(X), np.concatenate(y)

    def assert_each_row_once(self, service):
        X, y = self.rows()
        assert_fits(service.http.get(f"/v1/models/{self.name}/coefficients"), X, y)
        assert service.http.get(f"/v1/models/{self.name}").json()["n_rows"] == len(X)

    def _batch(self, rng, number):
        """Return a batch as (X, y), the route that takes it, and the request's arguments."""
        X, y = noisy_rows(rng, rng.integers(1, self._most_rows + 1), self._d)
        if number % 5:
            return (X, y), "rows", {"json": {"X": X.tolist(), "y": y.tolist()}}
        return (X, y), "merge", {"content": state_of(X, y)}

    def _step(self, producer, rng, number, deliver):
        batch, route, request = self._batch(rng, number)
        deliver("POST", route, request, twice=number % 7 == 0)
        self.batches.append(batch)

    def _produce(self, producer):
        rng = np.random.default_rng(producer)
        urls = itertools.islice(itertools.cycle(self._urls), producer, None)
        for number in itertools.count(1):
            if self._stopping.is_set():
                return
            self._step(producer, rng, number, partial(self._deliver, urls))

    def _deliver(self, urls, method, route, request, twice):
        """Send one request under a new key until it is acknowledged, and return the answer."""
        headers = {**request.get("headers", {}), "Idempotency-Key": uuid.uuid4().hex}
        request = {**request, "headers": headers}
        answer = self._retry(urls, method, route, request)
        if twice:
            again = self._retry(urls, method, route, request)
            assert again == answer if method == "DELETE" else again["duplicate"]
        return answer

    def _retry(self, urls, method, route, request):
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            url = f"{next(urls)}/v1/models/{self.name}/{route}"
            try:
                answer = self._http.request(method, url, **request)
            except httpx.TransportError:
                status = "unreachable"
            else:
                status = answer.status_code
            self.statuses[status] += 1
            if status not in ("unreachable", *RETRIED):
                assert answer.is_success, answer.text
                return answer.json()
            time.sleep(0.1)
        raise TimeoutError(f"A batch was not accepted in a minute: {self.statuses}")
