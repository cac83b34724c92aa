"""Producers that retry as the manual tells them to, and the check that each row counted once."""

import itertools
import threading
import time
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import numpy as np
from sklearn.linear_model import Ridge

from sketchcore.rows import check_rows
from sketchcore.streaming import Settings, Spec, State, Summary, dump_state
from tests.support.processes import wait_for

RETRIED = (429, 503, 507)


def noisy_rows(rng, n, d):
    """So noisy that one row more or less moves the fit by far more than the tolerance."""
    X = rng.normal(size=(n, d))
    return X, X @ np.arange(d) + 10 * rng.normal(size=n)


def state_of(X, y, **settings):
    summary = Summary(Spec(Settings(**settings), X.shape[1], 1))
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

        def reached():
            for producer in self._running:
                if producer.done():
                    producer.result()
            return len(self.batches) >= goal

        wait_for(reached, f"{batches} more batches")

    def rows(self):
        X, y = zip(*self.batches, strict=True)
        return np.vstack(X), np.concatenate(y)

    def assert_each_row_once(self, service):
        X, y = self.rows()
        assert_fits(service.http.get(f"/v1/models/{self.name}/coefficients"), X, y)
        assert service.http.get(f"/v1/models/{self.name}").json()["n_rows"] == len(X)

    def _produce(self, seed):
        rng = np.random.default_rng(seed)
        urls = itertools.islice(itertools.cycle(self._urls), seed, None)
        for number in itertools.count(1):
            if self._stopping.is_set():
                return
            X, y = noisy_rows(rng, rng.integers(1, self._most_rows + 1), self._d)
            request = {"headers": {"Idempotency-Key": uuid.uuid4().hex}}
            if number % 5:
                route, request["json"] = "rows", {"X": X.tolist(), "y": y.tolist()}
            else:
                route, request["content"] = "merge", state_of(X, y)
            self._deliver(urls, route, request)
            self.batches.append((X, y))
            if number % 7 == 0:
                assert self._deliver(urls, route, request)["duplicate"]

    def _deliver(self, urls, route, request):
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            try:
                answer = self._http.post(f"{next(urls)}/v1/models/{self.name}/{route}", **request)
            except httpx.TransportError:
                self.statuses["unreachable"] += 1
            else:
                self.statuses[answer.status_code] += 1
                if answer.status_code not in RETRIED:
                    assert answer.is_success, answer.text
                    return answer.json()
            time.sleep(0.1)
        raise TimeoutError(f"A batch was not accepted in a minute: {self.statuses}")
