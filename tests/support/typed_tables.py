"""Random tables in all the types of `typed_cells`, and the check that every reader agrees.

A `Table` holds values by their meaning. It can appear in any form, each time in other types. The
client, `TableRidge` and scikit-learn must get the same model and predictions from all of them.
"""

import asyncio
import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from ridgestream import AsyncClient, Client
from sketchcore import TableRidge
from tests.support.pipeline_oracle import PipelineOracle
from tests.support.typed_cells import GAPS, MEANINGS, one_of

ALPHA = 2.0
FORMS = ("pandas", "polars", "arrow", "columns", "dicts")
ROUTES = ("add_rows", "async", "writer", "async writer", "stream")


class Oracle(PipelineOracle):
    """The pipeline, which here also knows a time of day, and vectors."""

    def __init__(self, alpha, numeric, vectors, **options):
        super().__init__(alpha, **options)
        self.vectors = vectors

    def _split(self, rows):
        def spread(row):
            items = ((n, at, v) for n in self.vectors for at, v in enumerate(row.get(n, ())))
            rest = {name: cell for name, cell in row.items() if name not in self.vectors}
            return rest | {f"{name}[{at}]": value for name, at, value in items}

        return super()._split(list(map(spread, rows)))

    def _read(self, name, cell):
        if isinstance(cell, dt.time):
            return (cell.hour + cell.minute / 60 + cell.second / 3600) / 24, [f":hour={cell.hour}"]
        return super()._read(name, cell)


class Table:
    """Random values for columns, which are given as `{name: meaning}`."""

    def __init__(self, random, meanings, n_rows):
        self.random, self.meanings, self.n_rows = random, meanings, n_rows
        self.values = {name: self._draw(meaning) for name, meaning in meanings.items()}
        self.y = random.normal(size=n_rows)
        self.options = {
            option: [name for name, meaning in meanings.items() if meaning.option == option]
            for option in ("categorical", "text", "numeric", "vectors")
        }
        self.in_json = [
            {n: meanings[n].in_json(v[row]) for n, v in self.values.items() if v[row] is not None}
            for row in range(n_rows)
        ]

    @classmethod
    def draw(cls, random):
        """Return a table of a few columns of any meaning."""
        chosen = random.choice(list(MEANINGS), random.integers(1, 7))
        meanings = {f"{name} {at}": MEANINGS[name] for at, name in enumerate(["real", *chosen])}
        return cls(random, meanings, int(random.integers(8, 40)))

    def as_form(self, form):
        """Return the table in a form, with a type for each column that is drawn anew."""
        if form == "dicts":
            columns = [self.objects(name) for name in self.values]
            rows = (zip(self.values, row, strict=True) for row in zip(*columns, strict=True))
            return [{name: cell for name, cell in row if cell is not None} for row in rows]
        return self.framed(form, {name: self._any_column(name, form) for name in self.values})

    def framed(self, form, columns):
        """Return these columns as one frame."""
        if form == "pandas":
            index = self.random.permutation(self.n_rows)
            return pd.DataFrame({n: _in_pandas(c) for n, c in columns.items()}).set_axis(index)
        if form == "polars":
            return pl.DataFrame({n: _in_polars(c) for n, c in columns.items()})
        return pa.table(columns) if form == "arrow" else columns

    def objects(self, name, spell=None):
        """Return a column as Python objects: in one type, or else in any."""
        spellings = [spell] if spell else self.meanings[name].cells
        if self.random.random() < 0.5:
            spellings = [one_of(*spellings)(self.random)]
        gap, cell = one_of(*GAPS), one_of(*spellings)
        return [gap(self.random) if v is None else cell(self.random)(v) for v in self.values[name]]

    def _draw(self, meaning):
        gaps = self.random.random(self.n_rows) < one_of(0, 0.2)(self.random)
        gaps[:2] = False
        return [None if gap else meaning.draw(self.random) for gap in gaps]

    def _any_column(self, name, form):
        builders = self.random.permutation(self.meanings[name].columns)
        typed = (build(self.values[name]) for build in builders)
        if form == "arrow" or self.random.random() < 0.8:
            for column in typed:
                if fits(column, form):
                    return column
        if form == "arrow":
            return _union(self.values[name])
        return self.objects(name)


def fits(column, form):
    """Return whether a form can hold a column."""
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return form != "polars"
    if isinstance(column, pl.Series):
        return form in ("polars", "columns")
    return form in ("pandas", "columns") if isinstance(column, pd.Series) else form == "columns"


def _union(values):
    """Return an Arrow column in which each cell has a type of its own."""
    kinds, offsets = (
        pa.array(range(len(values)), pa.int8()),
        pa.array([0] * len(values), pa.int32()),
    )
    return pa.UnionArray.from_dense(kinds, offsets, [pa.array([value]) for value in values])


def _in_pandas(column):
    if isinstance(column, list):
        return pd.Series(np.fromiter(column, object), dtype=object)
    return column if isinstance(column, pd.Series) else pd.arrays.ArrowExtensionArray(column)


def _in_polars(column):
    return pl.Series(column, dtype=pl.Object) if isinstance(column, list) else column


def learn(client, name, table, X, route):
    """Send the rows to a new model by one of the `ROUTES`."""
    options = {"schema": "open", **table.options}
    if route == "add_rows":
        client.add_rows(name, X, table.y, **options)
    elif route == "stream":
        parts = (_with_target(X, table.y, slice(at, at + 7)) for at in range(0, table.n_rows, 7))
        client.add_rows(name, parts, target="y", **options)
    elif route == "writer":
        with client.writer(name, max_rows=16, **options) as writer:
            for row, y in zip(X, table.y, strict=True):
                writer.add(row, y)
    else:
        asyncio.run(_learn_async(client, name, X, table.y, options, route == "async writer"))


async def _learn_async(like, name, X, targets, options, singly):
    async with AsyncClient(like.url, batch_bytes=like.batch_bytes) as client:
        if not singly:
            await client.add_rows(name, X, targets, **options)
            return
        async with client.writer(name, target="y", **options) as writer:
            for row, y in zip(X, targets, strict=True):
                await writer.add(row | {"y": y})


def _with_target(X, y, rows):
    if isinstance(X, list):
        return [row | {"y": target} for row, target in zip(X[rows], y[rows], strict=True)]
    if isinstance(X, pd.DataFrame):
        return pd.concat([X.iloc[rows], pd.Series(y[rows], X.index[rows], name="y")], axis=1)
    if isinstance(X, pl.DataFrame):
        return X[rows].with_columns(y=y[rows])
    return X[rows].append_column("y", pa.array(y[rows]))


def assert_all_agree(client, name, table, X, asked, route="add_rows"):
    """Learn `X` here and in the service. Both must be right, also for the same rows in `asked`."""
    oracle = Oracle(ALPHA, **table.options).fit(table.in_json, table.y)
    local = TableRidge(ALPHA, **table.options).fit(X, table.y)
    learn(client, name, table, X, route)
    served = client.coefficients(name, ALPHA)
    for features, coef in ((local.feature_names_out_, local.coef_), (served.features, served.coef)):
        found = dict(zip(features, coef, strict=True))
        assert sorted(found) == sorted(oracle.coef)
        assert found == pytest.approx(oracle.coef, rel=1e-7, abs=1e-9)
    expected = oracle.predict(table.in_json)
    for rows in asked:
        assert_allclose(local.predict(rows), expected, atol=1e-8)
        assert_allclose(client.predict(name, rows, ALPHA), expected, atol=1e-8)


def check_seed(url, name, seed):
    """Draw a table, a form and a route to learn it by, and ask in the other forms."""
    random = np.random.default_rng(seed)
    table, route = Table.draw(random), ROUTES[seed % len(ROUTES)]
    forms = [form for form in FORMS if (route, form) != ("stream", "columns")]
    form = "dicts" if "writer" in route else one_of(*forms)(random)
    asked = map(table.as_form, ("dicts", one_of(*FORMS[:-1])(random)))
    with Client(url, batch_bytes=one_of(1500, 2**20)(random)) as client:
        assert_all_agree(client, name, table, table.as_form(form), asked, route)
        client.delete(name)


def check_each_type(client, name, meanings, *, typed=True, objects=False):
    """Learn a table with a column for each `typed` column and type of `objects` of the meanings."""
    held, builders, spellings = {"x": MEANINGS["real"]}, {"x": list}, {}
    for word in meanings:
        meaning = MEANINGS[word]
        builders |= {f"{word} {at}": build for at, build in enumerate(meaning.columns) if typed}
        spellings |= {f"{word} cell {at}": cell for at, cell in enumerate(meaning.cells) if objects}
        held |= {column: meaning for column in builders | spellings if column not in held}
    table = Table(np.random.default_rng(0), held, 8)
    X = {column: build(table.values[column]) for column, build in builders.items()}
    X |= {column: table.objects(column, spell) for column, spell in spellings.items()}
    assert_all_agree(client, name, table, X, [table.as_form("dicts")])
