"""The client on many random tables of all types, and on a long stream."""

import contextlib
import sqlite3
import tracemalloc

import pytest

from ridgestream import Client
from tests.support.typed_cells import MEANINGS
from tests.support.typed_tables import check_each_type, check_seed


@pytest.mark.parametrize("seed", range(100, 200))
def test_random_tables(service, name, seed):
    check_seed(service.url, name, seed)


@pytest.mark.parametrize("meaning", MEANINGS)
def test_each_type(service, name, meaning):
    """Alone, most types travel as Arrow. Beside mixed cells, all travel as JSON."""
    with Client(service.url) as client:
        check_each_type(client, name, [meaning])
        check_each_type(client, f"{name}-json", [meaning, "mixed"], objects=True)


def test_a_long_cursor_takes_no_more_memory_than_a_short_one(service, name):
    query = """with recursive t(i) as (select 1 union all select i + 1 from t where i < ?)
        select i / 7.0 as a, 'town ' || (i % 50) as town, 2 * i / 7.0 as y from t"""
    peaks = []
    with Client(service.url) as client, contextlib.closing(sqlite3.connect(":memory:")) as db:
        client.add_rows(name, db.execute(query, [100]), target="y", schema="open")
        for n_rows in (30_000, 300_000):
            tracemalloc.start()
            try:
                assert client.add_rows(name, db.execute(query, [n_rows])).rows_accepted == n_rows
                peaks.append(tracemalloc.get_traced_memory()[1])
            finally:
                tracemalloc.stop()
        assert client.model(name).n_rows == 330_100
    assert peaks[1] < 1.5 * peaks[0], peaks
