"""Cursors and iterators of frames are sent as they come, and each row counts once."""

import asyncio
import contextlib
import io
import sqlite3

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from ridgestream import AsyncClient, InvalidInputError, NotFoundError, PartialWriteError
from sketchcore import InputError, TableRidge
from tests.client.rows import NAMES, assert_fit, make_rows

X, y = make_rows()
FRAME = pd.DataFrame(X, columns=NAMES).assign(price=y)
EXPECTED = Ridge().fit(X, y).predict(X)
ALL = "select * from homes order by rowid"


@pytest.fixture
def db(monkeypatch):
    monkeypatch.setattr("ridgestream.client.inputs.streams._MOST_ROWS", 60)
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        FRAME.to_sql("homes", connection, index=False)
        yield connection


def chunks(frame=FRAME):
    return (frame[at : at + 60] for at in range(0, len(frame), 60))


def cursor_with(factory):
    def cursor(db):
        rows = db.cursor()
        rows.row_factory = factory
        return rows.execute(ALL)

    return cursor


STREAMS = {
    "cursor": cursor_with(None),
    "cursor of rows": cursor_with(sqlite3.Row),
    "cursor of dicts": cursor_with(lambda cursor, row: dict(sqlite3.Row(cursor, row))),
    "read_sql": lambda db: pd.read_sql(ALL, db, chunksize=60),
    "read_csv": lambda _: pd.read_csv(io.StringIO(FRAME.to_csv(index=False)), chunksize=60),
    "arrow": lambda _: pa.table(FRAME).to_reader(60),
    "polars": lambda _: pl.from_pandas(FRAME).lazy().collect_batches(chunk_size=60),
    "pages": lambda _: (chunk.to_dict("records") for chunk in chunks()),
    "with empty ones": lambda _: [part for chunk in chunks() for part in (chunk[:0], chunk)],
}


@pytest.mark.parametrize("form", STREAMS)
def test_each_stream_is_learned_and_predicted(client, name, wire, db, form):
    receipt = client.add_rows(name, STREAMS[form](db), target="price")
    assert (receipt.rows_accepted, len(wire.posts)) == (200, 4)
    fit = client.coefficients(name)
    assert_fit(fit, X, y)
    assert fit.features == NAMES
    assert_allclose(client.predict(name, STREAMS[form](db)), EXPECTED)


def test_a_lazy_frame_of_polars(client, name):
    client.add_rows(name, pl.from_pandas(FRAME).lazy(), target="price")
    assert_fit(client.coefficients(name), X, y)


def test_the_async_client_reads_sqlite_in_its_thread_and_awaits_an_async_stream(client, name, db):
    async def frames():
        for chunk in chunks():
            await asyncio.sleep(0)
            yield chunk

    async def send():
        async with AsyncClient() as service:
            await service.add_rows(name, STREAMS["read_sql"](db), target="price")
            await service.add_rows(f"{name}-2", frames(), target="price")
            return await service.predict(name, db.execute(ALL))

    assert_allclose(asyncio.run(send()), EXPECTED)
    assert_fit(client.coefficients(f"{name}-2"), X, y)
    with pytest.raises(InvalidInputError, match="AsyncClient"):
        client.add_rows(name, frames())


def test_a_frame_is_sent_before_the_next_is_read(client, name, wire):
    sent = []

    def frames():
        for chunk in chunks():
            sent.append(len(wire.posts))
            yield chunk

    client.add_rows(name, frames(), target="price")
    assert sent == [0, 1, 2, 3]


def test_a_source_that_fails_is_accounted_for_and_resumed(client, name):
    def failing():
        yield from chunks(FRAME[:120])
        raise sqlite3.OperationalError("database is locked")

    with pytest.raises(PartialWriteError, match=r"database is locked.* 120 rows") as caught:
        client.add_rows(name, failing(), target="price")
    error = caught.value
    assert isinstance(error.__cause__, sqlite3.OperationalError)
    assert error.rows_stored == client.model(name).n_rows == 120
    with pytest.raises(InvalidInputError) as refused:  # other rows under the same key
        client.add_rows(name, chunks(FRAME[120:]), key=error.key)
    assert refused.value.code == "key_reused"
    assert client.add_rows(name, chunks(), key=error.key).rows_accepted == 200
    assert_fit(client.coefficients(name), X, y)


def test_a_bad_cell_is_named_by_its_row_in_the_stream(client, name, db):
    db.execute("update homes set price = 'much' where rowid = 131")
    with pytest.raises(PartialWriteError, match=r"Row 131, column 'price'") as caught:
        client.add_rows(name, db.execute(ALL), target="price")
    assert (caught.value.rows_stored, caught.value.status) == (120, 422)
    db.execute("update homes set price = ? where rowid = 131", (y[130],))
    client.add_rows(name, db.execute(ALL), key=caught.value.key)
    assert_fit(client.coefficients(name), X, y)


def test_a_batch_whose_reply_was_lost_counts_once(client, name, wire, db):
    client.retries, wire.plan = 0, ["pass", "lose"]
    with pytest.raises(PartialWriteError, match="This batch may have been stored") as caught:
        client.add_rows(name, db.execute(ALL), target="price")
    assert caught.value.rows_stored == 60
    client.add_rows(name, db.execute(ALL), key=caught.value.key)
    assert_fit(client.coefficients(name), X, y)


def test_a_cell_without_meaning_is_named_by_its_row_in_the_stream(client, name):
    frame = FRAME.assign(note=["fine"] * 130 + [object()] * 70)
    with pytest.raises(PartialWriteError, match=r"Row 131, column 'note'.* 120 rows"):
        client.add_rows(name, chunks(frame), target="price", schema="open")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda db: (db.execute("select * from homes where 0"),), "no rows"),
        (lambda _: (iter([FRAME[:0]]),), "no rows"),
        (lambda db: (db.execute("select a, * from homes"),), "Two columns are named 'a'"),
        (lambda _: (chunks(), y), "not with y"),
    ],
)
def test_what_cannot_stream_stores_nothing(client, name, db, arguments, message):
    with pytest.raises(InvalidInputError, match=message):
        client.add_rows(name, *arguments(db), target="price")
    with pytest.raises(NotFoundError):
        client.model(name)


def test_an_error_before_any_batch_is_the_sources_own(client, name):
    with pytest.raises(ZeroDivisionError):
        client.add_rows(name, (1 / 0 for _ in "a"), target="price")


def test_iterators_of_single_rows_are_still_read_whole(client, name, db):
    client.add_rows(name, db.execute("select a, b, c from homes order by rowid"), y)
    assert_fit(client.coefficients(name), X, y)
    assert_allclose(client.predict(name, iter(X.tolist())), EXPECTED)
    assert_allclose(client.predict(name, db.execute("select a, b, c from homes")), EXPECTED)


def test_the_library_names_its_own_way(db):
    for stream in (chunks(), db.execute(ALL)):
        with pytest.raises(InputError, match="partial_fit"):
            TableRidge().fit(stream, np.ones(200))
