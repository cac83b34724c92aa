"""Heavy queries keep within the cache, stop when nobody waits, and hold up no other model."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.preprocessing import OneHotEncoder

from tests.support.processes import wait_for

MIB = 2**20


def post(service, name, frame, **options):
    options |= {"target": "y", "schema": "open"}
    body = frame.to_csv(index=False)
    service.http.post(f"/v1/models/{name}/rows", params=options, content=body).raise_for_status()


def peak_bytes(service):
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def cpu_seconds(service):
    return sum(psutil.Process(service.process.pid).cpu_times()[:2])


def parts_with_ids(count, levels, columns=("id",), rows=None):
    """Rows in `count` parts. Each column of ids has all of its levels in each part."""
    random, rows = np.random.default_rng(0), rows or levels
    frame = pd.DataFrame({"part": np.repeat(range(count), rows)})
    frame["x"], frame["y"] = random.normal(size=(2, len(frame)))
    frame["y"] += frame.x * (1 + frame.part)
    for column in columns:
        ids = np.concatenate([random.permutation(rows) % levels for _ in range(count)])
        frame[column] = [f"u{i}" for i in ids]
    return frame


def assert_predicts_each_group(service, name, frame, alpha):
    asked, url = frame.groupby("part").head(1), f"/v1/models/{name}/predict"
    options = {"alpha": alpha, "standardize": False, "interval": 0.9}
    answer = service.http.post(url, params=options, json=asked.drop(columns="y").to_dict("records"))
    expected = []
    for _, rows in frame.groupby("part"):
        encoder = OneHotEncoder().fit(ids := rows.drop(columns=["part", "x", "y"]))
        X = sparse.hstack([encoder.transform(ids), rows[["x"]].to_numpy()], "csr")
        expected.append(Ridge(alpha, tol=1e-12).fit(X, rows.y).predict(X[:1])[0])
    np.testing.assert_allclose(answer.raise_for_status().json()["predictions"], expected, 1e-6)


def test_forty_groups_just_under_and_just_over_the_widest_exact_model(start_service):
    service, seconds = start_service(cache_bytes=64 * MIB), {}
    for levels in 2100, 1900:
        frame, name = parts_with_ids(40, levels), f"m{levels}"
        post(service, name, frame, group="part")
        asked, before = frame[::levels].drop(columns="y"), cpu_seconds(service)
        answer = service.http.post(f"/v1/models/{name}/predict", json=asked.to_dict("records"))
        seconds[levels] = cpu_seconds(service) - before
        np.testing.assert_allclose(answer.json()["predictions"], frame.y[::levels], atol=4)
        assert_predicts_each_group(service, name, frame, alpha=2)
    assert peak_bytes(service) < 600e6
    assert seconds[1900] < 5 * seconds[2100]


def test_groups_whose_fits_are_dense_are_solved_in_turn(start_service, name):
    """Together their matrices would take about a gigabyte."""
    service, frame = start_service(cache_bytes=64 * MIB), parts_with_ids(40, 400, "ab", 1000)
    post(service, name, frame, group="part")
    assert_predicts_each_group(service, name, frame, alpha=2)
    assert peak_bytes(service) < 600e6


def test_abandoned_queries_stop_and_a_small_model_answers_beside_them(start_service):
    service, frame = start_service(threads=2), parts_with_ids(60, 500, "ab", 1000)
    post(service, "periods", frame, time="part", period=1)
    post(service, "groups", frame, group="part")
    small = parts_with_ids(3, 10)
    post(service, "small", small, time="part", period=1)
    asked = frame[::1000].drop(columns="y")
    heavy = 4 * [("GET", "periods/history", {})] + [
        ("GET", "periods/path?alphas=" + ",".join(map(str, range(1, 2000))), {}),
        ("POST", "groups/predict", {"json": asked.to_dict("records")}),
        ("POST", "groups/predict", {"content": asked.to_csv(index=False)}),
    ]

    def abandon(method, route, body):
        with pytest.raises(httpx.ReadTimeout):
            service.http.request(method, f"/v1/models/{route}", timeout=2, **body)

    def assert_small_model_answers():
        for method, route in [
            ("GET", "coefficients"),
            ("GET", "history"),
            ("POST", "predict"),
            ("POST", "rows"),
        ]:
            body, started = small.to_csv(index=False) * (method == "POST"), time.monotonic()
            answer = service.http.request(method, f"/v1/models/small/{route}", content=body)
            assert answer.is_success
            assert time.monotonic() - started < 1, route

    assert_small_model_answers()
    for count, requests in (5, heavy[:5]), (7, heavy[5:]):
        with ThreadPoolExecutor(len(requests)) as clients:
            waiting = [clients.submit(abandon, *request) for request in requests]
            time.sleep(0.5)
            assert_small_model_answers()
            for client in waiting:
                client.result()
        before = cpu_seconds(service)
        assert_small_model_answers()
        stopped = 'ridgestream_refusals_total{status="400"}'
        wait_for(lambda n=count, key=stopped: service.metric(key) == n, "the queries to stop", 30)
        assert cpu_seconds(service) - before < 4  # each would have taken over 20 seconds


def test_a_small_model_answers_beside_as_many_busy_models_as_threads(start_service):
    service, frame = start_service(threads=2), parts_with_ids(60, 400, "ab", 1000)
    small, asked = parts_with_ids(3, 10), frame[::1000].drop(columns="y").to_csv(index=False)
    post(service, "small", small, time="part", period=1)
    for name in "ab":
        post(service, name, frame, group="part")

    def abandon(name):
        with pytest.raises(httpx.ReadTimeout):
            service.http.post(f"/v1/models/{name}/predict", content=asked, timeout=3)

    with ThreadPoolExecutor(2) as clients:
        waiting = [clients.submit(abandon, name) for name in "ab"]
        time.sleep(1.5)
        assert service.http.get("/v1/models/small/coefficients").is_success
        assert not any(client.done() for client in waiting)
        for client in waiting:
            client.result()


@pytest.mark.parametrize("end", ["goes on", "stopped", "killed"])
def test_rows_that_outran_compaction_do_not_stay_in_the_log(start_service, start_redis, name, end):
    """What a replica reads for its first query must not grow with the rows."""
    redis, random = start_redis(), np.random.default_rng(0)
    service, record = start_service(redis_url=redis.url), f"ridgestream:model:{{{name}}}"

    def log_and_snapshot_bytes():
        fields = redis.client.hmget(record, "bytes", "base_bytes", "snapshot_bytes")
        end, base, snapshot = (int(field or 0) for field in fields)
        return end - base, snapshot

    frame = pd.DataFrame(random.normal(size=(20_000, 6)).round(2), columns=[*"abcdey"])
    frame["part"] = random.integers(300, size=len(frame))
    with ThreadPoolExecutor(8) as pool:
        batches = (frame[start : start + 4000] for start in range(0, len(frame), 4000))
        post(service, name, next(batches), group="part")
        list(pool.map(lambda batch: post(service, name, batch), batches))
    assert log_and_snapshot_bytes()[0] > MIB / 2
    if end == "stopped":
        assert service.stop() == 0
    elif end == "killed":
        service.kill()
        redis.client.hset(record, "lease", 0)  # spares the wait for its end
        assert service.start().http.get(f"/v1/models/{name}").json()["n_rows"] == len(frame)
    wait_for(lambda: np.less(*log_and_snapshot_bytes()), "the log to be compacted", 30)
