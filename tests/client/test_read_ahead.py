"""The next batch is prepared while the last is in flight, in order and with each row once."""

import asyncio
import io
import sqlite3
import threading

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge

from ridgestream import AsyncClient, Client, InvalidInputError, PartialWriteError
from ridgestream.cli.upload import sending
from ridgestream.client.inputs import encodings

random = np.random.default_rng(0)
X = random.normal(size=(40, 2))
y = X @ [1.0, -2.0] + random.normal(size=40)
TEN_ROWS = 10 * 32  # as `batch_bytes`
RECORDS = [{"a": a, "b": b, "y": t} for (a, b), t in zip(X.tolist(), y.tolist(), strict=True)]
TABLES = [RECORDS[at : at + 10] for at in range(0, 40, 10)]


@pytest.fixture
def events(wire, monkeypatch):
    """What happened, in order: "post" and "answer" of each batch, and what a test adds."""
    events, before, after = [], wire.before, wire.after

    def note_post(request):
        if request.method == "POST":
            events.append("post")
        return before(request)

    def note_answer(fault):
        if events.count("post") > events.count("answer"):
            events.append("answer")
        after(fault)

    monkeypatch.setattr(wire, "before", note_post)
    monkeypatch.setattr(wire, "after", note_answer)
    return events


def noting(events, items):
    for item in items:
        events.append("read")
        yield item


def overlapped(n_batches):
    return ["read", *["post", "read", "answer"] * (n_batches - 1), "post", "answer"]


def add_rows(is_async, *arguments, **options):
    async def awaited():
        async with AsyncClient(batch_bytes=TEN_ROWS if len(arguments) > 2 else 10**6) as client:
            return await client.add_rows(*arguments, **options)

    if is_async:
        return asyncio.run(awaited())
    with Client(batch_bytes=TEN_ROWS if len(arguments) > 2 else 10**6) as client:
        return client.add_rows(*arguments, **options)


def assert_learned_in_order(client, name):
    fit, weights = client.coefficients(name), 0.5 ** (np.arange(40)[::-1] / 8)
    assert fit.n_rows == 40
    np.testing.assert_allclose(fit.coef.ravel(), Ridge().fit(X, y, weights).coef_)


both_clients = pytest.mark.parametrize("is_async", [False, True])


@both_clients
def test_a_matrix_is_encoded_once_and_one_batch_ahead(client, name, events, monkeypatch, is_async):
    client.create(name, half_life=8)
    arrays = encodings.arrays
    monkeypatch.setattr(encodings, "arrays", lambda *a: events.append("read") or arrays(*a))
    add_rows(is_async, name, X, y)
    assert events == overlapped(4)
    assert_learned_in_order(client, name)


@both_clients
def test_an_iterator_is_read_ahead_only_if_asked(client, name, events, is_async):
    add_rows(is_async, f"{name}-2", noting(events, TABLES), target="y")
    assert events == ["read", "post", "answer"] * 4
    events.clear()
    client.create(name, half_life=8)
    add_rows(is_async, name, noting(events, TABLES), target="y", read_ahead=True)
    assert events == overlapped(4)
    assert_learned_in_order(client, name)


@both_clients
@pytest.mark.parametrize("read_ahead", [None, False])
def test_a_cursor_is_read_in_its_own_thread(name, events, monkeypatch, is_async, read_ahead):
    monkeypatch.setattr("ridgestream.client.inputs.streams._MOST_ROWS", 10)
    threads = set()

    class Cursor(sqlite3.Cursor):
        def fetchmany(self, size):
            threads.add(threading.get_ident())
            events.extend(["read"] * (size > 1))
            return super().fetchmany(size)

    db = sqlite3.connect(":memory:")
    db.execute("create table t (a, b, y)")
    db.executemany("insert into t values (:a, :b, :y)", RECORDS)
    cursor = db.cursor(Cursor).execute("select * from t")
    assert add_rows(is_async, name, cursor, target="y", read_ahead=read_ahead).rows_accepted == 40
    db.close()
    assert events == (overlapped(4) if read_ahead is None else ["read", "post", "answer"] * 4)
    assert threads == {threading.get_ident()}


@both_clients
def test_retries_skip_no_prepared_batch(client, name, wire, is_async):
    client.create(name, half_life=8)
    wire.plan = ["lose", "lose", "pass", "refuse", "lose"]
    add_rows(is_async, name, iter(TABLES), target="y", read_ahead=True)
    assert_learned_in_order(client, name)


@both_clients
def test_a_failure_ahead_waits_for_the_batch_in_flight(client, name, is_async):
    def failing(*tables):
        yield from tables
        raise OSError("gone")

    with pytest.raises(PartialWriteError, match="gone") as caught:
        add_rows(is_async, name, failing(*TABLES[:2]), target="y", read_ahead=True)
    assert caught.value.rows_stored == client.model(name).n_rows == 20
    with pytest.raises(InvalidInputError, match="word"):  # the earlier fault is the one told
        add_rows(is_async, name, failing([{"a": "word", "b": 1, "y": 1}]), read_ahead=True)


def test_ctrl_c_while_preparing_resumes_with_the_key(client, name):
    def interrupted():
        yield from TABLES[:2]
        raise KeyboardInterrupt

    client.create(name, half_life=8)
    with pytest.raises(KeyboardInterrupt):
        client.add_rows(name, interrupted(), target="y", key="k", read_ahead=True)
    client.add_rows(name, TABLES, target="y", key="k")
    assert_learned_in_order(client, name)


def test_a_late_fault_in_a_matrix_stores_nothing(name, wire):
    spoiled = np.where(np.arange(40)[:, None] == 33, np.inf, X)
    with pytest.raises(InvalidInputError, match="Row 34,"):
        add_rows(False, name, spoiled, y)
    assert not wire.posts


@pytest.mark.parametrize(
    "matrix",
    [X, X.T, X[::2, :1], X.astype(">f4"), X > 0, sparse.csr_array(X), sparse.csr_array((3, 2))],
)
def test_numpy_reads_the_npz_and_its_numbers_are_aligned(matrix):
    data = encodings.arrays(matrix, y[::-1], None).data
    saved = np.load(io.BytesIO(data))
    if sparse.issparse(matrix):
        parts = saved["data"], saved["indices"], saved["indptr"]
        assert not (sparse.csr_array(parts, shape=saved["shape"]) != matrix).nnz
    else:
        np.testing.assert_array_equal(saved["X"], matrix, strict=True)
    np.testing.assert_array_equal(saved["y"], y[::-1])
    assert data.index(b"\x93NUMPY") % 64 == data.index(y[::-1].tobytes()) % 64 == 0


@pytest.fixture
def csv(tmp_path, monkeypatch):
    monkeypatch.setattr("ridgestream.cli.upload.file_start._OPENING_BYTES", 100)  # read at first
    lines = (",".join(map(repr, record.values())) + "\n" for record in RECORDS)
    (path := tmp_path / "rows.csv").write_text("a,b,y\n" + "".join(lines))
    return path


@pytest.mark.parametrize("is_pipe", [False, True])
def test_push_reads_a_file_ahead_but_no_pipe(client, name, run, csv, events, monkeypatch, is_pipe):
    class Pipe(io.BytesIO):
        def seekable(self):
            return False

    split = sending.split_for
    monkeypatch.setattr(sending, "split_for", lambda *given: noting(events, split(*given)))
    client.create(name, half_life=8)
    source, piped = ("-", Pipe(csv.read_bytes())) if is_pipe else (csv, None)
    run("push", name, source, "--target", "y", "--batch-bytes", 200, input=piped)
    assert ("post read answer" in " ".join(events)) != is_pipe
    assert_learned_in_order(client, name)


@pytest.mark.parametrize(("error", "code"), [(OSError(5, "gone"), 1), (KeyboardInterrupt(), 130)])
def test_push_goes_on_after_a_failure_ahead(client, name, run, csv, wire, monkeypatch, error, code):
    def failing(*given):
        for piece in split(*given):
            if len(wire.posts) == 8:
                raise error
            yield piece

    split, command = sending.split_for, ("push", name, csv, "--target", "y", "--batch-bytes", 200)
    client.create(name, half_life=8)
    with monkeypatch.context() as patch:
        patch.setattr(sending, "split_for", failing)
        run(*command, code=code)
    assert 0 < client.model(name).n_rows < 40
    run(*command)
    assert_learned_in_order(client, name)
