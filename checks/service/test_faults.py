"""Real faults under producers that retry. Each test ends with the exact fit of what was sent."""

import contextlib
import itertools
import json
import signal
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import psutil
import pytest

from tests.support.processes import wait_for
from tests.support.producers import Producers, assert_fits, noisy_rows, state_of
from tests.support.proxy import LossyProxy

ROWS = {"X": [[1], [2], [3]], "y": [2, 4, 6]}


def valkey_of(service):
    return next(p for p in service.descendants() if "valkey" in p.name())


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_kill_9_of_the_service_and_its_embedded_server(start_service, name):
    service = start_service()
    with Producers([service.url], name) as producers:
        producers.wait_for_more(100)
        service.kill(descendants=True)
        service.start()
        producers.wait_for_more(100)
        valkey_of(service).kill()  # the service starts it again
        producers.wait_for_more(100)
    assert producers.statuses["unreachable"]
    producers.assert_each_row_once(service)


def test_nothing_outlives_a_killed_parent_or_blocks_the_next_start(start_service, name):
    service = start_service(workers=2)
    with Producers([service.url], name) as producers:
        producers.wait_for_more()
        orphans = service.descendants()
        service.kill()
        service.start()
        wait_for(lambda: all(map(has_ended, orphans)), "the orphans to end")
        producers.wait_for_more()
    producers.assert_each_row_once(service)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a worker must run to end")
def test_a_worker_that_cannot_run_still_ends_with_its_parent(start_service):
    """Suspended, it is like one that parses a huge body: none of its threads gets a turn."""
    service = start_service(workers=2)

    def two_that_answered():
        httpx.get(f"{service.url}/v1/models", trust_env=False)  # on a new connection
        pids = {event["pid"] for event in service.events if "method" in event}
        return len(pids) == 2 and pids

    workers = [psutil.Process(pid) for pid in wait_for(two_that_answered, "both workers")]
    try:
        for worker in workers:
            worker.suspend()
        service.kill()
        wait_for(lambda: all(map(has_ended, workers)), "the workers to end")
    finally:
        for worker in workers:
            with contextlib.suppress(psutil.NoSuchProcess):
                worker.kill()


def test_a_parent_killed_while_its_workers_start(start_service, name):
    service = start_service(workers=2, wait=False)
    wait_for(
        lambda: sum("--multiprocessing-fork" in p.cmdline() for p in service.descendants()) >= 2,
        "the workers",
        ignoring=psutil.NoSuchProcess,
    )
    orphans = service.descendants()
    service.kill()
    service.start()
    wait_for(lambda: all(map(has_ended, orphans)), "the orphans to end")
    assert service.http.post(f"/v1/models/{name}/rows", json=ROWS).status_code == 201


@pytest.mark.parametrize("moment", [b"EVALSHA", b"SET"], ids=["append", "compaction"])
def test_a_replica_killed_between_a_write_and_its_reply(start_service, start_redis, name, moment):
    redis = start_redis()
    with contextlib.closing(LossyProxy(redis.port)) as proxy:
        victim = start_service(redis_url=proxy.url, wait=False)
        survivor = start_service(redis_url=redis.url)
        victim.wait_until_alive()

        def kill_victim(request):
            if b"\r\n%s\r\n" % moment not in request or name.encode() not in request:
                return False
            victim.process.kill()
            return True

        with Producers([victim.url, survivor.url], name, d=60) as producers:
            producers.wait_for_more()
            proxy.lose = kill_victim
            wait_for(lambda: proxy.lost, "the moment to come")
            producers.wait_for_more(100)
    producers.assert_each_row_once(survivor)
    for_ever = -1  # and -2 for a key that a compaction has just renamed
    assert for_ever not in map(redis.client.ttl, redis.client.keys("*:snapshot:*"))


def test_a_reply_lost_after_the_write_counts_once_even_without_a_key(
    start_service, start_redis, name
):
    redis, rng = start_redis(), np.random.default_rng(0)
    with contextlib.closing(LossyProxy(redis.port)) as proxy:
        service = start_service(redis_url=proxy.url)
        every_third = itertools.cycle([True, False, False])
        proxy.lose = lambda request: name.encode() in request and next(every_third)
        X, y = noisy_rows(rng, 1200, 60)
        for i, part in enumerate(np.split(np.arange(1200), 60)):
            if i % 2:
                route, request = "merge", {"content": state_of(X[part], y[part])}
            else:
                route, request = "rows", {"json": {"X": X[part].tolist(), "y": y[part].tolist()}}
            answer = service.http.post(f"/v1/models/{name}/{route}", **request)
            assert answer.status_code == (200 if i else 201), answer.text
            assert not answer.json()["duplicate"]
        assert proxy.lost >= 20
        wait_for(lambda: redis.client.keys("*:snapshot"), "a compaction")
        assert_fits(service.http.get(f"/v1/models/{name}/coefficients"), X, y)


def test_redis_killed_frozen_and_robbed_of_its_scripts(start_service, start_redis, name):
    redis = start_redis()
    service = start_service(redis_url=redis.url, redis_timeout=1)

    def assert_unavailable():
        for answer in (
            service.http.get("/readyz"),
            service.http.get(f"/v1/models/{name}/coefficients"),
        ):
            assert (answer.status_code, answer.headers["retry-after"]) == (503, "1")
        assert service.http.get("/healthz").status_code == 200

    with Producers([service.url], name) as producers:
        producers.wait_for_more()
        redis.client.script_flush()
        producers.wait_for_more()
        assert not producers.statuses[503]
        redis.kill()
        assert_unavailable()
        redis.start()
        producers.wait_for_more()
        redis.freeze()  # it will run what it was sent, but late
        assert_unavailable()
        redis.process.send_signal(signal.SIGCONT)
        producers.wait_for_more()
    assert producers.statuses[503]
    producers.assert_each_row_once(service)
    assert service.http.get("/readyz").status_code == 200


def test_a_full_redis_refuses_writes_but_reads_and_deletes(start_service, start_redis, name):
    redis = start_redis()
    service, url = start_service(redis_url=redis.url), f"/v1/models/{name}"
    for model in (url, f"{url}-spare"):
        service.http.post(f"{model}/rows", json=ROWS)
    redis.client.config_set("maxmemory", 1)
    keyed = {"json": ROWS, "headers": {"Idempotency-Key": "k"}}
    assert service.http.post(f"{url}/rows", **keyed).status_code == 507
    assert service.http.post(f"{url}-new/rows", json=ROWS).status_code == 507
    assert service.http.put(f"{url}-new").status_code == 507
    assert_fits(service.http.get(f"{url}/coefficients"), ROWS["X"], ROWS["y"])
    assert service.http.delete(f"{url}-spare").status_code == 204
    assert [model["name"] for model in service.http.get("/v1/models").json()["models"]] == [name]
    redis.client.config_set("maxmemory", 0)
    assert service.http.post(f"{url}/rows", **keyed).json()["duplicate"] is False
    assert_fits(service.http.get(f"{url}/coefficients"), ROWS["X"] * 2, ROWS["y"] * 2)


def test_a_write_that_fills_redis_and_loses_its_reply_is_in_doubt(start_service, start_redis, name):
    redis, url = start_redis(), f"/v1/models/{name}"
    X, y = noisy_rows(np.random.default_rng(0), 6, 2)
    batch = {"json": {"X": X.tolist(), "y": y.tolist()}, "headers": {"Idempotency-Key": "k"}}
    with contextlib.closing(LossyProxy(redis.port)) as proxy:
        service = start_service(redis_url=proxy.url)
        service.http.post(f"{url}/rows", json=batch["json"])
        proxy.lose_next(
            1, lambda request: b"EVAL" in request and redis.client.config_set("maxmemory", 1)
        )
        answer = service.http.post(f"{url}/rows", **batch)
        assert answer.status_code == 503
        assert "out of memory" in answer.text
        assert "may or may not" in answer.text
        assert "nothing was stored" not in answer.text
        redis.client.config_set("maxmemory", 0)
        assert service.http.post(f"{url}/rows", **batch).json()["duplicate"]
        assert_fits(service.http.get(f"{url}/coefficients"), np.tile(X, (2, 1)), np.tile(y, 2))


def test_ingest_answers_429_while_compaction_is_behind(start_service, start_redis, name):
    redis, released = start_redis(), threading.Event()
    X, y = noisy_rows(np.random.default_rng(0), 20, 60)
    with contextlib.closing(LossyProxy(redis.port)) as proxy:
        service = start_service(redis_url=proxy.url, max_backlog_bytes=1, redis_timeout=60)
        proxy.lose = lambda request: b"XRANGE" in request and not released.wait(60)

        def post():
            body = {"X": X.tolist(), "y": y.tolist()}
            return service.http.post(f"/v1/models/{name}/rows", json=body)

        accepted = 0
        while (answer := post()).is_success and accepted < 2000:
            accepted += 1
        released.set()
        assert (answer.status_code, answer.headers["retry-after"]) == (429, "1")
        wait_for(lambda: post().is_success, "room in the log")
        answer = service.http.get(f"/v1/models/{name}/coefficients")
    assert_fits(answer, np.tile(X, (accepted + 1, 1)), np.tile(y, accepted + 1))


def test_delete_and_recreate_under_load(service, name):
    """Each row has a column to itself, so the fit shows how often the model holds it."""
    url, writers, each = f"/v1/models/{name}", 4, 50
    width, events = writers * each, []

    def write(first):
        for j in range(first, first + each):
            events.append(("sent", j))
            body = {"X": [np.eye(width)[j].tolist()], "y": [1]}
            answer = service.http.post(f"{url}/rows", json=body)
            assert answer.is_success, answer.text
            events.append(("acknowledged", j))

    with ThreadPoolExecutor(writers) as pool:
        running = [pool.submit(write, first) for first in range(0, width, each)]
        for deletion in range(1, 6):
            wait_for(lambda: len(events) >= 50 * deletion, "more rows")  # noqa: B023
            before = len(events)
            assert service.http.delete(url).status_code in (204, 404)
            after = len(events)
    for writer in running:
        writer.result()
    service.http.post(f"{url}/rows", json={"X": [[0] * width], "y": [0]})
    fit = service.http.get(f"{url}/coefficients").json()
    # At alpha 1, a row that is held k times has the coefficient k / (k + 1) * (1 - intercept).
    share = np.array(fit["coef"]) / (1 - fit["intercept"])
    held = np.round(share / (1 - share))
    assert held.sum() == fit["n_rows"] - 1
    assert held.max() <= 1
    assert not held[[j for what, j in events[:before] if what == "acknowledged"]].any()
    assert held[[j for what, j in events[after:] if what == "sent"]].all()


@contextlib.contextmanager
def half_a_request(service, name):
    """A connection that has sent all but the end of a batch, and that end."""
    body = json.dumps(ROWS).encode()
    head = f"POST /v1/models/{name}/rows HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\n"
    with socket.create_connection(("127.0.0.1", service.settings["port"]), 30) as connection:
        connection.sendall(f"{head}Content-Length: {len(body) + 200}\r\n\r\n".encode())
        assert b" 100 " in connection.recv(1000)
        connection.sendall(body)  # complete JSON, but not the complete body
        yield connection, b" " * 200


@pytest.mark.parametrize("workers", [1, 2])
def test_sigterm_drains_and_exits_with_0(start_service, name, workers):
    service = start_service(workers=workers)
    children = service.descendants()
    with half_a_request(service, name) as (connection, rest):
        service.process.terminate()
        time.sleep(1)
        connection.sendall(rest)
        assert b" 201 " in connection.recv(1000)
    assert service.process.wait(60) == 0
    wait_for(lambda: all(map(has_ended, children)), "its children to end")
    assert "Traceback" not in service.log


def test_a_client_that_hangs_up_stores_nothing(start_service, name):
    service = start_service()
    with half_a_request(service, name):
        pass
    wait_for(lambda: service.metric('ridgestream_refusals_total{status="400"}'), "the hang-up")
    assert service.http.get(f"/v1/models/{name}").status_code == 404
    assert "Traceback" not in service.log


def test_a_client_that_trickles_stores_nothing(start_service, name):
    service = start_service(body_timeout=0.5)
    with half_a_request(service, name) as (connection, rest):
        connection.settimeout(0.1)
        for blank in rest:
            connection.sendall(bytes([blank]))
            with contextlib.suppress(TimeoutError):
                answer = connection.recv(1000)
                break
    assert b" 408 " in answer
    assert service.http.get(f"/v1/models/{name}").status_code == 404
    assert "Traceback" not in service.log
