"""Datasets in parts under small limits, on several replicas and on a Cluster."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from benchmarks.batch_flow import make_rows, run, write
from ridgestream import AccessError, Client, InvalidInputError
from tests.batch.serving import SMALL, ok, refused
from tests.batch.tables import READING, design, homes, ridge
from tests.support.proxy import LossyProxy
from tests.support.redis_server import Cluster

MIB = 2**20


@pytest.mark.parametrize("form", ["npz", "npy", "parquet"])
def test_a_file_larger_than_every_request_goes_through_a_job(start_service, tmp_path, form):
    """The file has 76 MiB. It would fit neither one body nor, as float64, the datasets' limit."""
    limits = {"max_body_bytes": 6 * MIB, "max_decoded_bytes": 16 * MIB}
    service = start_service(**limits, max_dataset_bytes=80 * MIB)
    X, y = make_rows(50_100, 400)
    old, new = (
        write(tmp_path / "old", form, X[100:], y[100:]),
        write(tmp_path / "new", form, X[:100], y[:100]),
    )
    (dataset,), _, peak = run(service, "upload", *old)
    (job,), *_ = run(service, "submit", "--dataset", dataset, "--alpha=auto", "--wait")
    run(service, "datasets", dataset, "--delete")
    lines, _, least = run(service, "predict", "--job", job, new[0])
    alpha = ok(service.http.get(f"/v1/jobs/{job}"))["result"]["alpha"]
    expected = Ridge(alpha).fit(X[100:].astype(float), y[100:]).predict(X[:100])
    assert_allclose(np.array(lines[1:], float), expected, atol=1e-4)
    if form != "parquet":  # whose reader has buffers of that size
        assert peak < least + X.nbytes / 2


def test_a_limit_refuses_an_append_whole_and_a_solve_does_without_a_dataset(start_service):
    service = start_service(max_dataset_bytes=150, max_datasets=1)
    path = f"/v1/datasets/{ok(service.http.post('/v1/datasets', json=SMALL), 201)['id']}"
    for _ in range(2):
        ok(service.http.post(f"{path}/rows", json=SMALL))
    assert "MAX_DATASET_BYTES" in refused(service.http.post(f"{path}/rows", json=SMALL), 413)
    assert ok(service.http.get(path))["n_rows"] == 9
    frame = homes(600)
    with Client(service.url, batch_bytes=1000) as client:
        assert_allclose(client.solve(frame, **READING).coef, ridge(frame).coef_, rtol=1e-6)
        with pytest.raises(InvalidInputError, match="limit"):
            client.create_dataset(frame, **READING)
        assert len(client.datasets()) == 1


def test_replicas_on_a_cluster_append_each_part_once(start_service, start_redis, name):
    settings = {"redis_url": Cluster(start_redis, replicated=False).url}
    settings |= {"api_keys": "writer", "read_keys": "reader"}
    urls = [start_service(**settings).url for _ in range(2)]
    frame = homes(600)
    with Client(urls[0], "writer") as one, Client(urls[1], "writer") as two:
        dataset = one.create_dataset(frame[:50], **READING)

        def append(task):
            client, at = task
            client.append_to_dataset(dataset, frame[at : at + 50], key=str(at))

        with ThreadPoolExecutor(8) as pool:
            list(pool.map(append, [(c, at) for at in range(50, 600, 50) for c in (one, two)]))
        job = two.submit(dataset=dataset)
        two.wait(job)
        assert one.learn_dataset(name, dataset).rows_accepted == 600
        expected = ridge(frame).predict(design(frame))
        with Client(urls[0], "reader") as reader:
            assert [(d.id, d.n_parts) for d in reader.datasets()] == [(dataset.id, 12)]
            assert [entry.id for entry in reader.jobs()] == [job.id]
            assert_allclose(reader.predict_from_job(job, frame), expected, rtol=1e-6)
            assert_allclose(reader.predict(name, frame), expected, rtol=1e-6)
            with pytest.raises(AccessError):
                reader.append_to_dataset(dataset, frame[:1])
        two.delete_dataset(dataset)
        assert one.datasets() == []


def test_an_append_counts_once_when_the_replies_of_redis_are_lost(start_service, start_redis):
    redis, seen = start_redis(), set()

    def first_time(request):
        is_new = b"ridgestream:dataset" in request and request not in seen
        seen.add(request)
        return is_new

    with contextlib.closing(LossyProxy(redis.port)) as proxy:
        service = start_service(redis_url=proxy.url)
        path = f"/v1/datasets/{ok(service.http.post('/v1/datasets', json=SMALL), 201)['id']}"
        proxy.lose = first_time
        for n_rows in 6, 9:
            grown = ok(service.http.post(f"{path}/rows", json=SMALL))
            assert (grown["n_rows"], grown["duplicate"]) == (n_rows, False)
        (entry,) = redis.client.zrange("ridgestream:datasets", 0, -1)
        assert entry.endswith(b":%d" % grown["stored_bytes"])
        ok(service.http.delete(path), 204)
        assert proxy.lost > 10
        assert redis.client.keys("ridgestream:dataset*") == []
        service.close()
