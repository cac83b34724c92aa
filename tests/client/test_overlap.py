"""Two large batches are in flight at once, and are stored in order and once each."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest
from sklearn.linear_model import Ridge

from ridgestream import AsyncClient, Client, PartialWriteError

random = np.random.default_rng(0)
X = random.normal(size=(120, 12))
y = X @ random.normal(size=12) + random.normal(size=120)
TWENTY_ROWS = 20 * (8 * 12 + 16)

both_clients = pytest.mark.parametrize("is_async", [False, True])


@pytest.fixture(autouse=True)
def _all_batches_are_large(monkeypatch):
    monkeypatch.setattr("ridgestream.client.overlap._LEAST_BYTES", 0)


class Faults(httpx.BaseTransport, httpx.AsyncBaseTransport):
    """Spoils attempts by their batch's number: "late", "refuse", "lose", or a status."""

    def __init__(self, plan=None, knows_after_key=True):
        self.plan, self.knows_after_key = plan or {}, knows_after_key
        self.sent, self.flying, self.most_flying = [], set(), 0

    def handle_request(self, request):
        if request.method != "POST":
            return self._pass(request)
        number = int(request.headers["Idempotency-Key"].partition("/")[2] or 0)
        self.sent.append(number)
        self.flying.add(number)
        self.most_flying = max(self.most_flying, len(self.flying))
        fault = (self.plan.get(number) or [None]).pop(0)
        if "after_key" in request.url.params and not self.knows_after_key:
            fault = 422
        try:
            time.sleep(0.2 * (fault == "late"))
            if fault == "refuse":
                raise httpx.ConnectError("refused")
            if isinstance(fault, int):
                return httpx.Response(fault, json={"detail": "No."})
            response = self._pass(request)
            if fault == "lose":
                raise httpx.ReadError("reset")
            return response
        finally:
            self.flying.discard(number)

    async def handle_async_request(self, request):
        plain = httpx.Request(
            request.method, request.url, headers=request.headers, content=request.content
        )
        return await asyncio.to_thread(self.handle_request, plain)

    def _pass(self, request):
        with httpx.HTTPTransport(verify=False) as transport:
            response = transport.handle_request(request)
            return httpx.Response(response.status_code, content=response.read())


def add_rows(is_async, name, faults, retries=2, **options):
    settings = {"transport": faults, "batch_bytes": TWENTY_ROWS, "retries": retries}

    async def awaited():
        async with AsyncClient(**settings) as client:
            return await client.add_rows(name, X, y, **options)

    if is_async:
        return asyncio.run(awaited())
    with Client(**settings) as client:
        return client.add_rows(name, X, y, **options)


def assert_learned_in_order(client, name):
    fit, weights = client.coefficients(name), 0.5 ** (np.arange(120)[::-1] / 30)
    assert fit.n_rows == 120
    np.testing.assert_allclose(fit.coef.ravel(), Ridge().fit(X, y, weights).coef_)


@both_clients
@pytest.mark.parametrize("settings", [{"method": "rfd"}, {"method": "anchored"}, {}])
def test_a_batch_that_is_overtaken_keeps_its_place(client, name, is_async, settings):
    def coefficients(name, faults, **options):
        client.create(name, half_life=30, **settings, **({"sketch_size": 3} if settings else {}))
        assert add_rows(is_async, name, faults, **options).rows_accepted == 120
        return client.coefficients(name).coef

    alone, together = Faults(), Faults({2: ["late"]})
    expected = coefficients(f"{name}-2", alone, read_ahead=False)
    np.testing.assert_allclose(coefficients(name, together), expected, rtol=1e-9)
    assert (alone.most_flying, together.most_flying) == (1, 2)
    assert alone.sent == sorted(set(together.sent)) == list(range(6))


@pytest.mark.parametrize(
    ("is_async", "plan"),
    [
        (False, {1: ["lose"], 2: ["lose"]}),
        (True, {2: ["lose", "lose"], 5: [429]}),
        (True, {3: ["refuse"]}),
    ],
)
def test_failed_attempts_lose_and_repeat_no_row(client, name, is_async, plan):
    client.create(name, half_life=30)
    receipt = add_rows(is_async, name, Faults(plan))
    assert (receipt.rows_accepted, receipt.duplicate) == (120, False)
    assert_learned_in_order(client, name)


def test_a_service_without_after_key_gets_one_batch_at_a_time(client, name):
    client.create(name, half_life=30)
    add_rows(False, name, Faults(knows_after_key=False), retries=0)
    assert_learned_in_order(client, name)


@pytest.mark.parametrize(
    ("faults", "stored", "message"),
    [([422, 422], 40, r"No\."), (["lose"], 80, "This batch and the next may have been stored")],
)
def test_a_failure_is_accounted_for_and_resumed(client, name, faults, stored, message):
    client.create(name, half_life=30)
    with pytest.raises(PartialWriteError, match=message) as caught:
        add_rows(False, name, Faults({2: list(faults)}), retries=0)
    assert (caught.value.rows_stored, client.model(name).n_rows) == (40, stored)
    add_rows(False, name, Faults(), key=caught.value.key)
    assert_learned_in_order(client, name)


def test_other_rows_under_a_used_key_let_no_later_batch_in(client, name):
    with Client(batch_bytes=TWENTY_ROWS) as small:
        small.add_rows(name, X[:40], np.r_[y[:20], -y[20:40]], key="k")
    with pytest.raises(PartialWriteError) as caught:
        add_rows(False, name, Faults(), key="k")
    assert (caught.value.code, client.model(name).n_rows) == ("key_reused", 40)


def test_ctrl_c_breaks_off_an_upload_in_the_background(client, name):
    def interrupted():
        yield from [[{"a": 1.0, "y": 2.0}]] * 2
        raise KeyboardInterrupt

    faults = Faults({1: ["late"]})
    running = set(threading.enumerate())
    with Client(transport=faults) as own, pytest.raises(KeyboardInterrupt):
        own.add_rows(name, interrupted(), target="y", read_ahead=True)
    for thread in set(threading.enumerate()) - running:
        thread.join(30)
    assert (faults.sent, client.model(name).n_rows) == ([0, 1], 1)


def test_the_service_holds_a_batch_back_until_the_one_before(service, client, name):
    def post(key, target, **query):
        body, headers = {"X": [[1]], "y": [target]}, {"Idempotency-Key": key}
        return service.http.post(
            f"/v1/models/{name}/rows", json=body, params=query, headers=headers
        )

    assert post("b", 5, after_key="a").json()["code"] == "out_of_order"  # and no model
    client.create(name, half_life=1)
    with ThreadPoolExecutor() as pool:
        second = pool.submit(post, "b", 5, after_key="a")
        time.sleep(0.1)
        assert not second.done()
        assert post("a", 2).is_success
        assert second.result().is_success
    assert client.coefficients(name).intercept == pytest.approx((2 / 2 + 5) / 1.5)
