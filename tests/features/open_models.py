"""Short ways to write events in any format, and to feed them to an open summary."""

import csv
import io
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sketchcore.feature_names import OTHER
from sketchcore.features import encode_table
from sketchcore.fitting import Solver
from sketchcore.settings import Settings
from sketchcore.summaries import Spec, new_summary
from tests.io.reading import form, inputs, read, saved, xlsx
from tests.support.pipeline_oracle import flatten


def as_dicts(X):
    """Each row's features, without the marks that say a cell is no number."""
    names, rows = X.names, zip(X.indptr[:-1], X.indptr[1:], strict=True)
    assert len(set(names)) == len(names) == len(set(X.indices.tolist()))
    found = [
        [(names[at], value) for at, value in zip(X.indices[i:j], X.values[i:j], strict=True)]
        for i, j in rows
    ]
    assert all(len(dict(row)) == len(row) for row in found)
    return [{name: value for name, value in row if not name.endswith(OTHER)} for row in found]


def encode_event(event, layout):
    """One event's features, by the cell-by-cell reader where that can read it."""
    return encode_table([event], layout)[0].to_dicts()[0]


def features(body, layout=None, **options):
    options = options if layout else {"schema": "open", "target": "y"} | options
    return as_dicts(read(body, layout, **options).rows.X)


def _flat(events):
    """A header and rows, with lists spelled as JSON. The column y is there even if it is empty."""
    rows = [dict(flatten(event)) for event in events]
    names = list(dict.fromkeys(name for row in [*rows, *events] for name in row))
    cells = [[row.get(name) for name in names] for row in rows]
    return [names, *([json.dumps(c) if isinstance(c, list) else c for c in row] for row in cells)]


def to_csv(events, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(_flat(events))
    return text.getvalue()


def to_arrow(events):
    """Typed wherever a column's cells have one type, and else text."""
    names, *rows = _flat(events)
    columns = {}
    for name, cells in zip(names, zip(*rows, strict=True), strict=True):
        if len({type(cell) for cell in cells} - {type(None)}) > 1:
            cells = [None if cell is None else str(cell) for cell in cells]
        columns[name] = pa.array(cells)
    return pa.table(columns)


def arrow_stream(table):
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def parquet(table):
    return saved(lambda file: pq.write_table(table, file))


FORMATS = {
    "json": json.dumps,
    "lines": lambda events: "\n".join(map(json.dumps, events)),
    "csv": to_csv,
    "tsv": lambda events: to_csv(events, "\t"),
    "arrow": lambda events: arrow_stream(to_arrow(events)),
    "parquet": lambda events: parquet(to_arrow(events)),
    "form": lambda events: form(file=to_csv(events)),
}


def workbook(events):
    return xlsx(Sheet=_flat(events))


class OpenModel:
    """What the service does with an open model's batches, without the service."""

    def __init__(self, alpha=1.0, half_life=None, **options):
        settings = Settings(alpha=alpha, standardize=True, half_life=half_life)
        self.summary = new_summary(Spec(settings, 0, 1, is_open=True))
        self.options, self.layout, self.warnings = options | {"schema": "open"}, None, []

    def send(self, *bodies):
        for body in bodies:
            batch = read(body, self.layout, **self.options)
            self.layout = batch.layout
            self.warnings += batch.warnings
            if batch.rows is not None:
                self.summary.add(batch.rows)
        return self

    def fit(self):
        return Solver(self.summary).fit()

    def predict(self, body):
        return np.ravel(self.fit().predictor().predict(inputs(body, self.layout).X))
