"""Calls to Redis over links that are slow or rerouted, and with large values."""

import asyncio
import contextlib
import os
import time

import numpy as np
import pytest

from app.errors import StoreFull, Unavailable
from app.store.database import PIECE_BYTES, Database
from tests.support.processes import wait_for
from tests.support.producers import assert_fits, noisy_rows, state_of
from tests.support.proxy import LossyProxy
from tests.support.redis_server import lone_cluster


def using(url, steps, timeout=5):
    async def run():
        database = Database(url, timeout)
        try:
            return await steps(database)
        finally:
            await database.close()

    return asyncio.run(run())


@pytest.mark.parametrize("topology", ["redis", "redis+cluster"])
def test_the_timeout_measures_silence_not_the_transfer(start_redis, topology):
    value = os.urandom(2**20)
    with contextlib.closing(LossyProxy(None)) as proxy:
        announced = f"cluster-announce-port {proxy.port}"
        redis = start_redis() if topology == "redis" else lone_cluster(start_redis, announced)
        proxy.upstream_port, proxy.bytes_per_second = redis.port, len(value) / 2.5

        async def steps(database):
            await database.call("SET", "key", value)
            assert await database.call("GET", "key") == value
            redis.freeze()
            with pytest.raises(Unavailable, match="not answering"):
                await database.call("SET", "key", value)

        using(f"{topology}://127.0.0.1:{proxy.port}", steps, timeout=1)


def test_a_large_merge_travels_in_pieces_and_leaves_no_key_behind(start_service, start_redis, name):
    """Redis refuses any longer command, as it would drop a replica after a longer write."""
    redis = start_redis(f"client-query-buffer-limit {PIECE_BYTES + 2**20}")
    service, url = start_service(redis_url=redis.url), f"/v1/models/{name}"
    X, y = noisy_rows(np.random.default_rng(0), 1400, 1300)
    state = state_of(X, y)
    assert len(state) > 1.5 * PIECE_BYTES

    def merge(key):
        answer = service.http.post(f"{url}/merge", content=state, headers={"Idempotency-Key": key})
        assert answer.is_success, answer.text
        return answer.json()["duplicate"]

    assert [merge("0"), merge("0")] == [False, True]
    assert len(redis.client.keys("*:log:*")) == 1
    assert_fits(service.http.get(f"{url}/coefficients"), X, y, rtol=1e-8)
    merges = 1
    while not redis.client.keys("*:snapshot*") and merges < 6:
        merge(str(merges))
        merges += 1
    wait_for(lambda: redis.client.keys("*:snapshot"), "a compaction")
    assert len(redis.client.keys("*:log:*")) < merges
    merge("last")
    assert service.http.get(f"{url}/coefficients").json()["n_rows"] == 1400 * (merges + 1)
    assert service.http.delete(url).status_code == 204
    wait_for(lambda: not redis.client.keys(), "every key to go")


def test_a_value_that_does_not_fit_is_taken_out_again(start_redis):
    redis = start_redis(f"maxmemory {5 * PIECE_BYTES}")

    async def steps(database):
        with pytest.raises(StoreFull, match="nothing was stored"):
            await database.put("{large}", [bytes(8 * PIECE_BYTES)], 600)
        await database.put("{fits}", [value[:9], value[9:]], 600)

    value = os.urandom(PIECE_BYTES + 1)
    using(redis.url, steps)
    assert redis.client.keys() == [b"{fits}"]
    assert redis.client.get("{fits}") == value
    assert 500 < redis.client.ttl("{fits}") <= 600


def test_a_clusters_seed_leads_to_its_new_addresses(start_redis):
    """The proxy stands for a name in the DNS."""
    old, new = lone_cluster(start_redis), lone_cluster(start_redis)
    new.client.set("key", "new")
    with contextlib.closing(LossyProxy(old.port)) as seed:

        async def steps(database):
            assert await database.call("GET", "key") is None
            old.kill()
            seed.upstream_port, deadline = new.port, time.monotonic() + 20
            while time.monotonic() < deadline:
                with contextlib.suppress(Unavailable):
                    return await database.call("GET", "key")
            return None

        assert using(f"redis+cluster://127.0.0.1:{seed.port}", steps) == b"new"
