"""Every form of rows gives the same fit, whole or split."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import Ridge

from ridgestream import Client, InvalidInputError, NotFoundError
from tests.client.rows import NAMES, assert_fit, make_rows, write_csv

X, y = make_rows()
FRAME = pd.DataFrame(X, columns=NAMES, index=np.arange(200)[::-1] * 3).assign(price=y)
PRICE = {"target": "price"}


def parquet():
    FRAME.to_parquet("rows.parquet", index=False)
    return Path("rows.parquet")


UNNAMED = {
    "array": lambda: ((X, y), {}),
    "lists": lambda: ((X.tolist(), y.tolist()), {}),
    "csr": lambda: ((sparse.csr_matrix(X), y), {}),
    "coo": lambda: ((sparse.coo_array(X), y[:, None]), {}),
    "numbered pandas": lambda: ((pd.DataFrame(X), pd.Series(y)), {}),
}
NAMED = {
    "named array": lambda: ((X, FRAME.price), {"features": NAMES}),
    "pandas": lambda: ((FRAME,), PRICE),
    "pandas and series": lambda: ((FRAME[NAMES], FRAME.price), {}),
    "pandas and array": lambda: ((FRAME[NAMES], y), PRICE),
    "polars": lambda: ((pl.from_pandas(FRAME),), PRICE),
    "polars and series": lambda: ((pl.from_pandas(FRAME[NAMES]), pl.Series("price", y)), {}),
    "arrow": lambda: ((pa.table(FRAME.to_dict("list")),), PRICE),
    "columns": lambda: ((FRAME.to_dict("list"),), PRICE),
    "structured": lambda: ((FRAME.to_records(index=False),), PRICE),
    "records": lambda: ((iter(FRAME.to_dict("records")),), PRICE),
    "records and y": lambda: ((FRAME[NAMES].to_dict("records"), y), PRICE),
    "csv": lambda: ((write_csv("rows.csv", X, y),), PRICE),
    "parquet": lambda: ((parquet(),), PRICE),
}


@pytest.fixture
def splitter():
    with Client(batch_bytes=2500) as client:
        yield client


@pytest.mark.parametrize("form", UNNAMED | NAMED)
def test_every_form_is_split_and_keeps_its_names(splitter, name, wire, form):
    arguments, options = (UNNAMED | NAMED)[form]()
    assert splitter.add_rows(name, *arguments, **options).rows_accepted == 200
    assert len(wire.posts) > 1
    fit = splitter.coefficients(name)
    assert_fit(fit, X, y)
    names = (NAMES, ["price"]) if form in NAMED else (["x0", "x1", "x2"], ["y"])
    assert (fit.features, fit.targets) == names


@pytest.mark.parametrize("features", [X, sparse.csr_array(X), FRAME[NAMES]], ids=type)
def test_weights_and_several_targets(splitter, name, features):
    targets, weights = pd.DataFrame({"p": y, "q": y**2}), np.arange(200) % 5
    splitter.add_rows(name, features, targets, weights)
    fit = splitter.coefficients(name)
    assert_fit(fit, X, targets, weights)
    assert fit.targets == ["p", "q"]
    expected = Ridge().fit(X, targets, weights).predict(X)
    assert_allclose(splitter.predict(name, features), expected, rtol=1e-8)


def test_frames_match_by_name_and_need_no_weights_later(client, name):
    client.add_rows(name, FRAME[NAMES][:100], FRAME.price[:100], np.ones(100))
    client.add_rows(name, FRAME[["c", "a", "b"]][100:], y[100:])
    assert_fit(client.coefficients(name), X, y)


def test_categories_text_and_gaps_in_a_frame(client, name, caplog):
    frame = FRAME.assign(kind=pd.Categorical(["u", "v"] * 100), note="text")
    frame["a"] = frame.a.astype("Float64").mask(np.arange(200) == 7)
    receipt = client.add_rows(name, frame, target="price", categorical="kind")
    assert (receipt.rows_accepted, receipt.rows_dropped) == (199, 1)
    assert "'note'" in caplog.text
    encoded = np.c_[X, np.tile(np.eye(2), (100, 1))]
    assert_fit(client.coefficients(name), np.delete(encoded, 7, 0), np.delete(y, 7))
    assert np.flatnonzero(np.isnan(client.predict(name, frame))).tolist() == [7]


@pytest.mark.parametrize("library", [pd, pl])
def test_a_batch_carries_only_its_own_categories(splitter, name, wire, library):
    ids = pd.Categorical([f"{number:0100}" for number in range(200)])
    frame = FRAME.assign(id=ids)
    splitter.add_rows(name, frame if library is pd else pl.from_pandas(frame), target="price")
    assert max(len(request.content) for request in wire.posts) < 2 * splitter.batch_bytes


def test_records_take_the_numbers_of_numpy_and_decimal(client, name):
    cells = [np.float32(1.5), Decimal("2.5"), np.int8(3), 2**70, np.nan, pd.NA]
    receipt = client.add_rows(name, [{"a": cell, "y": 1} for cell in cells], target="y")
    assert (receipt.rows_accepted, receipt.rows_dropped) == (4, 2)


def spoiled(values, row, cell):
    copy = np.array(values, dtype=type(cell) if isinstance(cell, float) else object)
    copy[row] = cell
    return copy


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((spoiled(X, (190, 1), np.nan), y), {}, "Row 191, column 'x1' is nan"),
        ((X, y, spoiled(y**2, 150, -1.0)), {}, "Row 151 is negative"),
        ((FRAME.assign(b=spoiled(X[:, 1], 190, "oops")),), PRICE, "Row 191, column 'b': 'oops'"),
        ((FRAME.assign(b=spoiled(X[:, 1], 190, np.inf)),), PRICE, "Row 191, column 'b' is inf"),
        (([*FRAME.to_dict("records"), dict.fromkeys(FRAME, np.inf)],), PRICE, "is inf"),
        ((X, y[:-1]), {}, "X has 200 rows but y has 199"),
        ((X[:0], y[:0]), {}, "no rows"),
        ((X[0], y[:1]), {}, "must be a list of rows"),
        (([[1, 2], [3]], [1, 2]), {}, "same length"),
        ((FRAME, "price"), {}, "target='price'"),
        ((FRAME,), {"traget": "price"}, "no option traget"),
    ],
)
def test_a_fault_anywhere_is_found_before_anything_is_sent(
    splitter, name, wire, arguments, options, message
):
    with pytest.raises(InvalidInputError, match=message):
        splitter.add_rows(name, *arguments, **options)
    assert wire.posts == []
    with pytest.raises(NotFoundError):
        splitter.model(name)


def test_the_check_goes_by_what_the_model_remembers(splitter, name):
    frame = FRAME.assign(id=spoiled(np.arange(200), 190, "oops"))
    splitter.add_rows(name, frame[:5], target="price", ignore="id", na_values=["gone"])
    later = frame.assign(b=spoiled(X[:, 1], 199, "gone"))[5:]
    assert splitter.add_rows(name, later).rows_dropped == 1
    assert_fit(splitter.coefficients(name), X[:199], y[:199])
