"""From a file, through a job, to predictions: with both clients and the command line."""

import asyncio
import io
import pickle
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import Ridge

from ridgestream import (
    AsyncClient,
    Client,
    ConflictError,
    InvalidInputError,
    PartialWriteError,
    UnavailableError,
)
from tests.batch.tables import READING, csv, design, homes, ridge
from tests.support.processes import wait_for

RNG = np.random.default_rng(0)
X = RNG.standard_normal((300, 12), "f4")
y = X @ RNG.normal(size=12) + RNG.normal(size=300)
EXPECTED = Ridge().fit(X.astype(float), y)
FRAME = homes(600)
CSR = sparse.csr_array(X)


@pytest.fixture
def client():
    with Client(batch_bytes=1500, retries=1) as connected:
        yield connected


def ids(client):
    return {entry.id for entry in client.datasets()}


def saved(save, name, *arrays, **named):
    save(name, *arrays, **named)
    return name


FORMS = {
    "array": lambda: (X, y),
    "sparse": lambda: (CSR, y),
    "npz": lambda: (saved(np.savez, "a.npz", X=X, y=y),),
    "by column": lambda: (saved(np.savez_compressed, "a.npz", X=np.asfortranarray(X), y=y),),
    "npy": lambda: (saved(np.save, "X.npy", np.asfortranarray(X)), saved(np.save, "y.npy", y)),
    "csr file": lambda: (saved(sparse.save_npz, "X.npz", CSR), saved(np.save, "y.npy", y)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_large_matrix_goes_in_parts_of_float32(client, form):
    dataset = client.create_dataset(*FORMS[form]())
    assert dataset.n_parts > 10
    assert dataset.complete
    assert dataset.stored_bytes < (4.2 + 4.5 * dataset.sparse) * X.size + y.nbytes
    assert_allclose(client.solve(dataset=dataset).coef, EXPECTED.coef_, rtol=1e-6)


def test_a_damaged_or_uneven_file_leaves_no_dataset(client):
    before = ids(client)
    np.savez("a.npz", X=X, y=y)
    content = bytearray(Path("a.npz").read_bytes())
    content[10_000] ^= 1
    Path("a.npz").write_bytes(content)
    with pytest.raises(InvalidInputError, match="damaged"):
        client.create_dataset("a.npz")
    with pytest.raises(InvalidInputError, match="300 rows but y has 299"):
        client.create_dataset(saved(np.savez, "a.npz", X=X, y=y[1:]))
    with pytest.raises(InvalidInputError, match="Row 251, column 'x0'"):
        client.create_dataset(np.where(np.arange(300)[:, None] == 250, np.inf, X), y)
    assert ids(client) == before


def test_an_upload_that_fails_half_way_never_passes_for_the_whole(client, wire):
    before = ids(client)
    wire.plan = ["pass", "lose", "pass", "refuse", "refuse"]
    with pytest.raises(UnavailableError):
        client.create_dataset(X, y)
    assert ids(client) == before
    wire.plan = ["pass", "interrupt"]
    with pytest.raises(KeyboardInterrupt):
        client.create_dataset(X, y)
    (left,) = ids(client) - before
    for use in lambda: client.solve(dataset=left), lambda: client.append_to_dataset(left, X, y):
        with pytest.raises(ConflictError, match="cut off"):
            use()


def test_an_append_that_fails_goes_on_with_its_key(client, wire):
    dataset = client.create_dataset(X[:10], y[:10])
    wire.plan = ["pass", "lose", "pass", httpx.Response(422)]
    with pytest.raises(PartialWriteError) as failed:
        client.append_to_dataset(dataset, X[10:], y[10:])
    assert client.dataset(dataset).n_rows == 10 + failed.value.rows_stored < 300
    assert client.append_to_dataset(dataset, X[10:], y[10:], key=failed.value.key).n_rows == 300
    assert_allclose(client.solve(dataset=dataset).coef, EXPECTED.coef_, rtol=1e-6)


def test_a_column_that_only_the_whole_table_shows_to_be_text(client):
    frame = FRAME.assign(code=[str(n) if n < 100 else f"no. {n}" for n in range(600)])
    Path("a.csv").write_text(csv(frame))
    assert_allclose(client.solve("a.csv", **READING).coef, ridge(FRAME).coef_, rtol=1e-6)


def test_solves_of_large_rows_leave_no_dataset(client, wire):
    before = ids(client)
    frames = (FRAME[at : at + 100] for at in range(0, 600, 100))
    assert_allclose(client.solve(frames, **READING).coef, ridge(FRAME).coef_, rtol=1e-6)
    with pytest.raises(InvalidInputError, match="chen is for wide"):
        client.submit(X, y, solver="chen")
    job = client.submit(X, y)
    assert_allclose(client.wait(job).coef, EXPECTED.coef_, rtol=1e-6)
    wait_for(lambda: ids(client) == before, "the job's dataset to go")
    assert max(int(request.headers["content-length"]) for request in wire.posts) < 5000


def test_the_async_client(name):
    async def work():
        async with AsyncClient(batch_bytes=1500) as client:
            dataset = await client.create_dataset(FRAME[:400], **READING)
            await client.append_to_dataset(dataset, FRAME[400:])
            job = await client.submit(dataset=dataset, alphas=[1, 1e5])
            assert (await client.wait(job)).best_alpha == 1
            assert job.id in [entry.id for entry in await client.jobs()]
            assert (await client.learn_dataset(name, dataset)).rows_accepted == 600
            return await client.predict_from_job(job, FRAME), await client.predict(name, FRAME)

    for predictions in asyncio.run(work()):
        assert_allclose(predictions, ridge(FRAME).predict(design(FRAME)), rtol=1e-6)


def test_a_pickle_without_the_newer_fields_gets_their_defaults(client):
    solution = client.solve(X[:20], y[:20])
    del solution.__dict__["score"], solution.__dict__["best_alpha"]
    opened = pickle.loads(pickle.dumps(solution))
    assert (opened.score, opened.best_alpha, opened.n_rows) == (None, None, 20)


def test_the_command_line(run, name):
    FRAME[:400].to_parquet("first.parquet")
    flags = [f"--{option}={value}" for option, value in READING.items()]
    dataset = run("upload", "first.parquet", *flags, "--batch-bytes=1000").stdout.strip()
    grown = run("upload", "--append-to", dataset, "--json", input=csv(FRAME[400:])).json
    assert (grown["n_rows"], grown["n_features"]) == (600, 5)
    assert dataset in run("datasets").stdout
    assert "town=Bergen" in run("datasets", dataset).stdout

    auto = run("solve", "--dataset", dataset, "--alpha=auto", "--standardize", "--json").json
    assert auto["score"] == pytest.approx(1, rel=1.5)
    job = run("submit", "--dataset", dataset, "--alphas=1e5,1,9", "--wait").stdout.strip()
    assert job in run("jobs").stdout
    assert "best alpha" in run("jobs", job).stdout
    assert run("jobs", job, "--wait", "--json").json["result"]["best_alpha"] == 1
    for alpha, given in (1, []), (9, ["--alpha=9"]):
        shown = run("predict", "--job", job, *given, "--batch-bytes=5000", input=csv(FRAME)).stdout
        expected = ridge(FRAME, alpha).predict(design(FRAME))
        assert_allclose(pd.read_csv(io.StringIO(shown)).price, expected, rtol=1e-6)
    run("predict", "--job", job, "--interval=0.9", input=csv(FRAME), code=2)

    assert "learned the dataset's 600 rows" in run("learn", name, dataset).stdout
    assert "already had" in run("learn", name, dataset).stdout
    run("upload", "--append-to", dataset, input=csv(FRAME[:1]))
    assert "twice" in run("learn", name, dataset, code=4).stderr
    assert run("models", name, "--json").json["n_rows"] == 600

    for kind, id in ("datasets", dataset), ("jobs", job):
        run(kind, "--delete", code=2)
        run(kind, id, "--delete")
        run(kind, id, code=1)


def test_a_column_that_is_empty_in_the_first_part_is_used_as_in_one_piece(client):
    frame = FRAME.assign(age=FRAME.age.where(FRAME.index >= 100))
    Path("a.csv").write_text(csv(frame))
    for rows in "a.csv", frame:
        solution = client.solve(rows, **READING)
        assert (solution.features[-1], solution.rows_dropped) == ("age", 100)
        assert_allclose(solution.coef, ridge(FRAME[100:]).coef_, rtol=1e-6)


def test_the_csv_of_a_job_is_at_the_alpha_that_it_predicts_with(client, run):
    job = client.submit(FRAME, alphas=[1e5, 1, 9], **READING).id
    for alpha, given in (1, []), (9, ["--alpha=9"]):
        shown = run("jobs", job, "--wait", "--csv", *given)
        assert f"at alpha {alpha}." in shown.stderr
        coef = pd.read_csv(io.StringIO(shown.stdout)).price[1:]
        assert_allclose(coef, ridge(FRAME, alpha).coef_, rtol=1e-6)
    assert "only at 100000, 1, 9" in run("jobs", job, "--alpha=2", code=1).stderr
