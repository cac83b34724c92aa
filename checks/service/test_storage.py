"""The promises of the log and the snapshot, with nothing going wrong but the stored bytes."""

import io
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from tests.support.processes import wait_for
from tests.support.producers import Producers, assert_fits, noisy_rows
from tests.support.service import Service


@pytest.fixture(scope="module")
def other(service, tmp_path_factory):
    """A second replica, which caches nothing: every answer is replayed from Redis."""
    settings = {"redis_url": service.redis_url, "cache_bytes": 0, "idempotency_seconds": 1}
    with closing(Service(tmp_path_factory.mktemp("other"), **settings)) as replica:
        yield replica.start()


def post(service, name, X, y, **request):
    body = io.BytesIO()
    np.savez(body, X=X, y=y)
    return service.http.post(f"/v1/models/{name}/rows", content=body.getvalue(), **request)


def key_of(store, name, part):
    (key,) = store.keys(f"ridgestream:model:{{{name}}}:*:{part}")
    return key


def fill_until_compacted(service, store, name):
    """Too few rows for a second compaction, which could overwrite what the test then damages."""
    X, y = noisy_rows(np.random.default_rng(0), 780, 60)
    for part in np.split(np.arange(780), 26):
        assert post(service, name, X[part], y[part]).is_success
    wait_for(lambda: store.keys(f"*{name}*:snapshot"), "a compaction")
    return X, y


def test_an_acknowledged_batch_is_seen_at_once_by_every_replica(service, other, name):
    X, y = noisy_rows(np.random.default_rng(0), 24, 3)
    for n in range(2, 25, 2):
        writer, reader = (service, other) if n % 4 else (other, service)
        post(writer, name, X[n - 2 : n], y[n - 2 : n])
        assert_fits(reader.http.get(f"/v1/models/{name}/coefficients"), X[:n], y[:n])


def test_sixteen_producers_on_two_replicas(service, start_service, name):
    second = start_service(redis_url=service.redis_url, workers=2)
    with Producers([service.url, second.url], name, count=16) as producers:
        producers.wait_for_more(700)
    for replica in (service, second):
        producers.assert_each_row_once(replica)


@pytest.mark.parametrize("settings", [{}, {"sketch_size": 8}, {"method": "fd", "half_life": 99}])
def test_the_state_depends_on_the_log_alone(service, other, store, name, settings):
    """One model is read after every batch, one never; and each is exported by both replicas."""
    rng = np.random.default_rng(1)
    for model in (name, f"{name}-unread"):
        service.http.put(f"/v1/models/{model}", json=settings)
    for _ in range(50):
        X, y = noisy_rows(rng, rng.integers(1, 40), 100)
        post(service, name, X, y)
        post(other, f"{name}-unread", X, y)
        service.http.get(f"/v1/models/{name}/{rng.choice(['state', 'coefficients', 'path'])}")
    wait_for(lambda: len(store.keys(f"*{name}*:snapshot")) == 2, "compactions")
    states = {
        replica.http.get(f"/v1/models/{model}/state").content
        for replica in (service, other)
        for model in (name, f"{name}-unread")
    }
    assert len(states) == 1


def test_redis_holds_a_bounded_log(service, other, store, name):
    X, y = noisy_rows(np.random.default_rng(2), 20_000, 60)
    for part in np.split(np.arange(len(X)), 400):
        assert post(service, name, X[part], y[part]).is_success

    def stored():
        return sum(store.memory_usage(key, samples=0) or 0 for key in store.keys(f"*{name}*"))

    wait_for(lambda: stored() < X.nbytes / 8, "the log to be trimmed", seconds=10)
    assert_fits(other.http.get(f"/v1/models/{name}/coefficients"), X, y)


def test_a_small_model_keeps_a_small_log(service, name):
    X, y = noisy_rows(np.random.default_rng(2), 600, 10)
    for part in np.split(np.arange(len(X)), 60):
        post(service, name, X[part], y[part])

    def is_small():
        model = service.http.get(f"/v1/models/{name}").json()
        return model["stored_bytes"] < 5 * model["state_bytes"] < X.nbytes / 3

    wait_for(is_small, "the log to be trimmed", seconds=10)
    assert_fits(service.http.get(f"/v1/models/{name}/coefficients"), X, y)


def test_reads_write_nothing(service, store, name):
    post(service, name, *noisy_rows(np.random.default_rng(0), 5, 2))
    keys = set(store.keys(f"*{name}*"))
    with store.pipeline() as transaction:
        transaction.watch(*keys)
        for route in ("", "/coefficients", "/path", "/state"):
            assert service.http.get(f"/v1/models/{name}{route}").is_success
        transaction.multi()
        assert transaction.ping().execute() == [True]  # it aborts if one of the keys was written
    assert set(store.keys(f"*{name}*")) == keys


def test_racing_first_batches_create_one_model(service, other, store, name):
    batches = [noisy_rows(np.random.default_rng(i), 3, 2 + i % 2) for i in range(12)]
    with ThreadPoolExecutor(12) as pool:
        replicas = [service] * 6 + [other] * 6
        answers = list(pool.map(lambda r, b: post(r, name, *b), replicas, batches))
    assert sorted(answer.status_code for answer in answers) == [200] * 5 + [201] + [422] * 6
    X, y = zip(*(b for b, a in zip(batches, answers, strict=True) if a.is_success), strict=True)
    assert_fits(other.http.get(f"/v1/models/{name}/coefficients"), np.vstack(X), np.hstack(y))
    assert len(list(store.zscan_iter("ridgestream:models", f"{name}*"))) == 1


@pytest.mark.parametrize("width", [2, 3])
def test_a_recreated_model_meets_nothing_of_its_former_self(service, other, name, width):
    rng = np.random.default_rng(3)
    post(service, name, *noisy_rows(rng, 10, 2))
    assert service.http.get(f"/v1/models/{name}/coefficients").is_success
    other.http.delete(f"/v1/models/{name}")
    X, y = noisy_rows(rng, 10, width)
    assert post(other, name, X[:5], y[:5]).status_code == 201
    assert post(service, name, X[5:], y[5:]).status_code == 200
    assert_fits(service.http.get(f"/v1/models/{name}/coefficients"), X, y)


def test_idempotency_keys_expire(other, store, name):
    rows = noisy_rows(np.random.default_rng(0), 2, 2)
    for key in "abc":
        post(other, name, *rows, headers={"Idempotency-Key": key})
    headers = {"Idempotency-Key": "c"}
    wait_for(lambda: not post(other, name, *rows, headers=headers).json()["duplicate"], "expiry")
    assert store.hlen(key_of(store, name, "receipts")) == 2  # that key, and the writer's last call


DAMAGE = {
    "snapshot bytes": lambda s, n: s.setrange(key_of(s, n, "snapshot"), 900, b"garbage"),
    "snapshot gone": lambda s, n: s.delete(key_of(s, n, "snapshot")),
    "log gone": lambda s, n: s.delete(key_of(s, n, "log")),
    "log replaced": lambda s, n: s.set(key_of(s, n, "log"), "text"),
    "definition": lambda s, n: s.hset(f"ridgestream:model:{{{n}}}", "definition", "x" * 9),
    "record replaced": lambda s, n: s.set(f"ridgestream:model:{{{n}}}", "text"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_corrupt_model_is_named_harms_no_other_and_can_be_deleted(
    service, other, store, name, damage
):
    X, y = fill_until_compacted(service, store, name)
    post(service, name, X[:1], y[:1])
    post(service, f"{name}-sound", X, y)
    DAMAGE[damage](store, name)
    answer = other.http.get(f"/v1/models/{name}/coefficients")
    assert answer.status_code == 409
    assert f"model {name!r} is corrupt" in answer.json()["detail"]
    assert_fits(other.http.get(f"/v1/models/{name}-sound/coefficients"), X, y)
    listed = other.http.get("/v1/models", params={"after": name[:-1], "limit": 2}).json()["models"]
    assert [model["name"] for model in listed] == [name, f"{name}-sound"]
    assert other.http.delete(f"/v1/models/{name}").status_code == 204
    assert post(other, name, X, y).status_code == 201
    assert_fits(service.http.get(f"/v1/models/{name}/coefficients"), X, y)
