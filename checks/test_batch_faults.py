"""Crashes, dead replicas, a failing Redis and the limits, with real processes."""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from urllib.parse import urlencode

import pytest

from tests.batch.problems import make
from tests.batch.serving import (
    ENDLESS,
    SMALL,
    body,
    children,
    endless_body,
    job_when,
    ok,
    refused,
    submit,
    under_way,
    wait_until_gone,
    warm_child,
)
from tests.support.processes import wait_for
from tests.support.proxy import LossyProxy
from tests.support.redis_server import Cluster


def start_endless_solve(service, pool):
    """Its future, and the child that is at work on it."""
    child = warm_child(service)
    idle = child.cpu_times().user
    future = pool.submit(service.http.post, "/v1/solve", params=ENDLESS, **endless_body())
    wait_for(lambda: child.cpu_times().user > idle + 0.05, "the solve to start")
    return future, child


def test_a_crash_or_a_hang_up_ends_only_that_solve(start_service, name):
    service = start_service(max_solves=1, max_waiting_solves=0)
    assert warm_child(service) == warm_child(service)
    with ThreadPoolExecutor() as pool:
        solving, child = start_endless_solve(service, pool)
        try:
            busy = service.http.post("/v1/solve", json=SMALL)
            assert "RIDGESTREAM_MAX_SOLVES" in refused(busy, 429, "busy")
            assert busy.headers["retry-after"]
            ok(service.http.post(f"/v1/models/{name}/rows", json=SMALL), 201)
        finally:
            child.kill()
        assert "crashed (signal 9" in refused(solving.result(), 500, "solve_crashed")

    child = warm_child(service)
    idle, request = child.cpu_times().user, endless_body()
    with contextlib.closing(HTTPConnection("127.0.0.1", service.settings["port"])) as caller:
        target = f"/v1/solve?{urlencode(ENDLESS)}"
        caller.request("POST", target, request["content"], request["headers"])
        wait_for(lambda: child.cpu_times().user > idle + 0.05, "the solve to start")
    wait_until_gone(child)

    for ending in ("crash", "cancel"):
        child = warm_child(service)
        job = submit(service, params=ENDLESS, **endless_body())
        job_when(service, job, under_way)
        if ending == "crash":
            child.kill()
            failure = job_when(service, job, "failed")["error"]
            assert "crashed" in failure["detail"]
            assert failure["code"] == "solve_crashed"
        else:
            ok(service.http.delete(f"/v1/jobs/{job}"), 204)
        wait_until_gone(child)
    assert [event for event in service.events if "exception" in event] == []


def test_the_job_of_a_dead_or_stopped_replica_goes_to_another(start_service, start_redis):
    redis = start_redis()
    settings = {"redis_url": redis.url, "job_lease_seconds": 2}
    doomed = start_service(wait=False, **settings)
    front = start_service(max_running_jobs=0, **settings)
    doomed.wait_until_alive()

    endless = submit(front, params=ENDLESS, **endless_body())
    job_when(front, endless, under_way)
    small = submit(front, json=SMALL, params={"alpha": 0})
    running = children(doomed)
    doomed.kill()
    for child in running:
        wait_until_gone(child)
    assert job_when(front, endless, "queued")["attempts"] == 1

    heir = start_service(**settings)
    assert job_when(front, small, "done")["result"]["coef"] == pytest.approx([2])
    assert job_when(front, endless, under_way)["attempts"] == 2
    assert heir.stop() == 0
    handed_back = ok(front.http.get(f"/v1/jobs/{endless}"))
    assert (handed_back["status"], handed_back["attempts"]) == ("queued", 1)

    redis.client.hset(f"ridgestream:{{jobs}}:job:{endless}", "attempts", 3)  # two more deaths
    heir.start()
    failure = job_when(front, endless, "failed")["error"]
    assert "died" in failure["detail"]
    assert failure["code"] == "job_abandoned"
    wait_for(lambda: not redis.client.keys("ridgestream:dataset*"), "the rows to be deleted")


def test_lost_replies_an_absent_redis_and_a_full_one(start_service, start_redis):
    redis = start_redis()
    with contextlib.closing(LossyProxy(redis.port)) as proxy:
        service = start_service(redis_url=proxy.url, max_datasets=2)
        seen = set()

        def first_time(request):
            is_new = b"ridgestream:" in request and request not in seen
            seen.add(request)
            return is_new

        proxy.lose = first_time
        done = job_when(service, submit(service, json=SMALL), "done")
        assert done["attempts"] == 1
        cancelled = submit(service, params=ENDLESS, **endless_body())
        ok(service.http.delete(f"/v1/jobs/{cancelled}"), 204)
        job_when(service, cancelled, "cancelled")
        wait_for(lambda: not redis.client.keys("ridgestream:dataset*"), "the rows to be deleted")
        assert proxy.lost > 10
        service.close()

    service = start_service(redis_url=redis.url)
    dataset = ok(service.http.post("/v1/datasets", json=SMALL), 201)["id"]
    endless = submit(service, params=ENDLESS, **endless_body())
    job_when(service, endless, under_way)
    redis.kill()
    refused(service.http.get(f"/v1/jobs/{endless}"), 503, "unavailable")
    ok(service.http.post("/v1/solve", json=SMALL))
    redis.start()
    wait_for(lambda: service.http.get("/readyz").is_success, "Redis to be found again")
    assert job_when(service, endless, under_way)["attempts"] == 1

    starved = submit(service, params={"dataset": dataset})
    redis.client.config_set("maxmemory", 1)
    refused(service.http.post("/v1/datasets", json=SMALL), 507, "store_full")
    refused(service.http.post("/v1/jobs", params={"dataset": dataset}), 507)
    ok(service.http.post("/v1/solve", params={"dataset": dataset}))
    ok(service.http.delete(f"/v1/jobs/{endless}"), 204)
    assert job_when(service, starved, "failed")["error"]["status"] == 507
    ok(service.http.delete(f"/v1/datasets/{dataset}"), 204)
    ok(service.http.delete(f"/v1/jobs/{done['id']}"), 204)
    assert redis.client.keys("ridgestream:dataset*") == redis.client.keys("*:result:*") == []
    assert [event for event in service.events if "exception" in event] == []


def test_datasets_and_jobs_on_redis_cluster(start_service, start_redis):
    cluster = Cluster(start_redis)
    service = start_service(redis_url=cluster.url)
    for _ in range(4):  # ids are random, so these land on several nodes
        dataset = ok(service.http.post("/v1/datasets", json=SMALL), 201)["id"]
        job = submit(service, params={"dataset": dataset, "alpha": 0})
        assert job_when(service, job, "done")["result"]["coef"] == pytest.approx([2])
        listed = ok(service.http.get("/v1/jobs"))
        assert [each["id"] for each in listed["jobs"]] == [job]
        for node in cluster.primaries:  # leave the job as a release does: without an account
            for key in node.client.keys("ridgestream:{jobs}:[ise]*"):
                node.client.delete(key)
        assert ok(service.http.get("/v1/jobs")) == listed
        ok(service.http.delete(f"/v1/jobs/{job}"), 204)
        ok(service.http.delete(f"/v1/datasets/{dataset}"), 204)


def test_each_limit_refuses_by_the_name_of_its_setting(start_service):
    service = start_service(
        max_datasets=3,
        max_dataset_bytes=50_000,
        dataset_seconds=3,
        max_running_jobs=0,
        max_queued_jobs=1,
        max_solve_bytes=8 * 20 * 20,
        max_coefficients=100,
    )
    post, tall = service.http.post, body(make("plain", 701, 23))
    assert "max_solve_bytes" in refused(post("/v1/solve?solver=direct", **tall), 413)
    assert "MAX_COEFFICIENTS" in refused(post("/v1/jobs?alphas=1,2,3,4,5", **tall), 413)
    assert "MAX_DATASET_BYTES" in refused(post("/v1/datasets", **tall), 413)
    submit(service, json=SMALL)
    assert "MAX_QUEUED_JOBS" in refused(post("/v1/jobs", json=SMALL), 429)
    datasets = [ok(post("/v1/datasets", json=SMALL), 201)["id"] for _ in range(2)]
    assert "MAX_DATASETS" in refused(post("/v1/datasets", json=SMALL), 413)
    wait_for(lambda: service.http.get(f"/v1/datasets/{datasets[1]}").status_code == 404, "expiry")
    ok(post("/v1/datasets", json=SMALL), 201)


def test_a_solve_is_killed_at_the_time_limit(start_service):
    service = start_service(max_solve_seconds=1)
    with ThreadPoolExecutor() as pool:
        solving = pool.submit(service.http.post, "/v1/solve", params=ENDLESS, **endless_body())
        child = wait_for(lambda: children(service), "a child process")[0]
        assert "RIDGESTREAM_MAX_SOLVE_SECONDS" in refused(solving.result(), 413, "solve_timeout")
    wait_until_gone(child)
