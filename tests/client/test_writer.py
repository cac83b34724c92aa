"""The writers for one row at a time."""

import asyncio
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ridgestream import (
    AsyncClient,
    Client,
    ConflictError,
    InvalidInputError,
    RidgestreamError,
    UnavailableError,
)
from tests.client.rows import NAMES, assert_fit, make_rows
from tests.support.processes import wait_for

X, y = make_rows(50)
RECORDS = pd.DataFrame(X, columns=NAMES).assign(price=y).to_dict("records")
NEVER = 1000


@pytest.fixture
def impatient():
    with Client(retries=0) as client:
        yield client


def test_it_flushes_by_size_and_on_close(client, name):
    reused = np.empty(3)
    with client.writer(name, max_rows=20, max_age=NEVER) as writer:
        for row, target in zip(X, y, strict=True):
            reused[:] = row
            writer.add(reused, target)
        assert client.model(name).n_rows == 40
    assert writer.close().rows_accepted == 50
    assert_fit(client.coefficients(name), X, y)
    with pytest.raises(RidgestreamError, match="closed"):
        writer.add(X[0], y[0])


def test_it_flushes_by_age(client, name):
    client.create(name)
    client.writer(name, max_age=0.05, target="price").add(RECORDS[0])
    assert wait_for(lambda: client.model(name).n_rows, "the flush") == 1


@pytest.mark.parametrize(
    "rows", [sparse.csr_array(X), [row for _, row in pd.DataFrame(X, columns=NAMES).iterrows()]]
)
def test_threads_weights_and_a_client_that_closes_first(client, name, rows):
    weights = [None if i % 2 else i for i in range(50)]
    with Client() as producer, ThreadPoolExecutor(4) as pool:
        writer = producer.writer(name, max_rows=7)
        list(pool.map(lambda i: writer.add(rows[i], y[i], weights[i]), range(50)))
    assert_fit(client.coefficients(name), X, y, [1 if w is None else w for w in weights])


@pytest.mark.parametrize(
    "bad", [([1, 2], 1), ([1, np.nan, 3], 1), ([1, "2", 3], 1), (X[0],), (X[0], 1, -1), (X, y)]
)
def test_a_bad_row_is_refused_at_once(client, name, bad):
    client.add_rows(name, X[:48], y[:48])
    with client.writer(name) as writer:
        for i in (48, 49):
            with pytest.raises(InvalidInputError):
                writer.add(*bad)
            writer.add(X[i], y[i])
    assert_fit(client.coefficients(name), X, y)


@pytest.mark.parametrize("change", [{"b": "oops"}, {"price": np.inf}, {"a": 1e200}, {"a": [1]}])
def test_a_bad_record_is_refused_at_once_even_as_the_first(client, name, change):
    with client.writer(name, target="price") as writer:
        for record in RECORDS:
            with pytest.raises(InvalidInputError):
                writer.add(record | change)
            writer.add(record)
        with pytest.raises(InvalidInputError, match="keys"):
            writer.add({"a": 1, "price": 2})
        writer.add(RECORDS[0] | {"a": None})
    assert writer.close().rows_dropped == 1
    assert_fit(client.coefficients(name), X, y)


@pytest.mark.parametrize("fault", ["lose", "refuse"])
def test_a_failed_flush_loses_and_doubles_nothing(impatient, name, wire, fault):
    wire.plan = [fault] * 4
    with impatient.writer(name, max_rows=20, max_age=NEVER) as writer:
        for i in range(20):
            writer.add(X[i], y[i])
            if i == 5:
                with pytest.raises(UnavailableError):
                    writer.flush()
        with pytest.raises(UnavailableError):  # it is full, so this row is not taken
            writer.add(X[20], y[20])
        with pytest.raises(UnavailableError):
            writer.close()
        for i in range(20, 50):
            writer.add(X[i], y[i])
    assert writer.close().rows_accepted == 50
    assert_fit(impatient.coefficients(name), X, y)


def test_rows_in_doubt_are_not_sent_after_their_key_expired(impatient, name, wire, monkeypatch):
    wire.plan = ["lose"]
    with impatient.writer(name, max_age=NEVER, target="price") as writer:
        writer.add(RECORDS[0])
        with pytest.raises(UnavailableError):
            writer.flush()
        tomorrow = time.time() + 25 * 3600
        monkeypatch.setattr(time, "time", lambda: tomorrow)
        with pytest.raises(ConflictError, match="forgotten their key") as failed:
            writer.flush()
        assert failed.value.code == "key_expired"
        assert writer.discard() == [(RECORDS[0], None, None)]


def test_rows_go_out_when_the_program_ends(client, name):
    program = f"import ridgestream; ridgestream.Client().writer({name!r}, max_age=99).add([1], 2)"
    subprocess.run([sys.executable, "-c", program], check=True)
    assert client.model(name).n_rows == 1


def test_the_async_writer(client, name, wire):
    async def stored(rows):
        async with asyncio.timeout(30):
            while client.model(name).n_rows < rows:  # noqa: ASYNC110
                await asyncio.sleep(0.01)

    async def produce():
        async with AsyncClient() as producer:
            by_size = producer.writer(name, max_rows=20, max_age=NEVER)
            await asyncio.gather(*(by_size.add(X[i], y[i]) for i in range(40)))
            await stored(40)
            await by_size.add(X[40], y[40])
            async with producer.writer(name, max_age=0.02) as by_age:
                for i in range(41, 50):
                    await by_age.add(X[i], y[i])
                await stored(49)

    client.create(name)
    wire.plan = ["lose", "refuse"]
    asyncio.run(produce())
    assert_fit(client.coefficients(name), X, y)
