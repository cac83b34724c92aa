"""The client with classifiers, quantiles and outliers."""

import asyncio

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from ridgestream import AsyncClient, InvalidInputError
from tests.classes.test_service_answers import CLASSIFIER, KINDS, animals, trips
from tests.client.conftest import _surroundings, client  # noqa: F401

# ruff: noqa: F811

X = np.arange(8.0)[:, None]
FORMS = {
    "array": X,
    "records": [{"x": x} for x in range(8)],
    "frame": pd.DataFrame({"x": range(8)}),
}
HOLDERS = [
    list,
    np.array,
    lambda y: np.array(y, object)[:, None],
    lambda y: pd.Series(y, name="label"),
    lambda y: pd.Series(y).convert_dtypes().to_frame("label"),
    pd.Categorical,
    pl.Series,
    pa.array,
]


def typed(values):
    return [(type(value), value) for value in values]


@pytest.mark.parametrize(
    ("form", "classes"),
    [("array", ["01", "yes"]), ("records", [False, True]), ("frame", [-7, 2**60 + 1])],
)
def test_labels_come_back_as_they_were_sent(client, name, form, classes):
    y = [classes[0]] * 4 + [classes[1]] * 4
    for number, holder in enumerate(HOLDERS):
        client.add_rows(f"{name}-{number}", FORMS[form], holder(y), task="classification")
        assert typed(client.predict(f"{name}-{number}", FORMS[form]).tolist()) == typed(y), number


def test_labels_may_be_mixed_or_missing_and_come_in_batches(client, name):
    client.create(name, task="classification")
    client.batch_bytes = 64
    receipt = client.add_rows(name, X, [True, 2, "c", None, np.nan, pd.NA, 2.5, np.int8(2)])
    assert (receipt.rows_accepted, receipt.rows_dropped) == (5, 3)
    with client.writer(name) as writer:
        writer.add([9.0], y="d")
        with pytest.raises(InvalidInputError, match="one class for each"):
            writer.add([9.0], y=["d", "e"])
    assert typed(client.predict_proba(name, X).classes) == typed([True, 2, 2.5, "c", "d"])
    with pytest.raises(InvalidInputError, match="one class for each"):
        client.add_rows(name, X, ["a"])
    with pytest.raises(InvalidInputError, match="task=classification"):
        client.add_rows(f"{name}-numbers", X, ["a"] * 8)


def test_a_class_may_appear_between_the_requests_of_one_call(client, name):
    table = animals()[["size", "kind"]]
    client.add_rows(name, table[table.kind != "ant"], **CLASSIFIER)
    rows = [{"size": 0.1}, {"size": 2.9}]
    before = client.explain(name, rows)

    def stream():
        yield rows
        client.add_rows(name, table[table.kind == "ant"])
        yield rows

    found, after = client.explain(name, stream()), client.predict_proba(name, rows)
    assert (found.classes, found.predictions.tolist()) == (KINDS, ["bee", "cow", "ant", "cow"])
    np.testing.assert_allclose(found.probabilities[:2, 1:], before.probabilities, atol=0.01)
    np.testing.assert_allclose(found.probabilities[2:], after.probabilities)
    assert found.probabilities.min() > 0
    assert found.intercept[0].tolist() == [0, *before.intercept]
    assert found.contributions[0]["size"] == [0, *before.contributions[0]["size"]]


def test_quantiles_outliers_and_the_range_of_the_target(client, name):
    table, new = trips(), pd.DataFrame({"km": np.linspace(2, 19, 50)})
    table.loc[7] = [10, 100]
    client.add_rows(name, table, target="minutes", sample_size=1000, target_range=(0, None))
    assert client.model(name).target_range == (0, None)
    whole = client.predict_quantiles(name, new, [0.1, 0.9])
    assert (whole.quantiles[:, 0] < whole.predictions).all()

    async def ask():
        async with AsyncClient(batch_bytes=200) as other:
            return await other.predict_quantiles(name, new, [0.1, 0.9]), await other.outliers(name)

    in_batches, outliers = asyncio.run(ask())
    np.testing.assert_allclose(in_batches.quantiles, whole.quantiles)
    assert (outliers.rows[0].row, outliers.rows[0].target) == ({"km": 10}, 100)
    client.update(name, target_range=[0, 90])
    assert client.add_rows(name, table[7:9]).rows_dropped == 1
    assert client.update(name, target_range=(None, None)).target_range is None
    with pytest.raises(InvalidInputError, match="low and a high end"):
        client.update(name, target_range=(0, np.nan))
    with pytest.raises(InvalidInputError, match="no probabilities"):
        client.predict_proba(name, new)


def test_a_dask_frame_merges_into_a_classifier(client, name):
    table = animals()[["size", "kind"]].sort_values("kind", ignore_index=True)
    client.add_rows(f"{name}-whole", table, **CLASSIFIER)
    client.add_rows(name, table[:9], **CLASSIFIER)
    client.merge_dask(name, dd.from_pandas(table[9:], npartitions=3), "kind", scheduler="sync")
    ours, whole = (client.predict_proba(model, table) for model in (name, f"{name}-whole"))
    np.testing.assert_allclose(ours.probabilities, whole.probabilities, 1e-6)


def test_a_float32_is_one_class_however_it_is_held(client, name):
    y, frame = np.float32([0.1] * 4 + [0.2] * 4), FORMS["frame"]
    client.add_rows(name, frame.assign(y=y), target="y", task="classification")
    gap = pd.Series([*y[:7], None], dtype="Float32")
    for labels in y, y[:, None], [*y[:7], 0.2], y.astype(">f4"), gap, pd.Categorical(y):
        client.add_rows(name, frame, labels)
        client.add_rows(name, FORMS["records"], labels)
    client.add_rows(name, frame.assign(y=pd.Categorical(y)))
    client.add_rows(name, {"x": [[1], *range(7)], "y": y})
    client.add_rows(name, {"x": range(8), "y": list(y)})
    client.add_rows(name, {"x": 1, "y": y[0]})
    with client.writer(name) as writer:
        writer.add({"x": 1}, y=y[0])
    assert client.predict_proba(name, frame).classes == [0.1, 0.2]


@pytest.mark.parametrize("classes", [[1, 2], [2**60, 2**60 + 1]])
def test_a_gap_makes_no_floats_of_integers(client, name, classes):
    y = [*classes * 3, classes[0], None]
    for holder in lambda y: pd.Series(y, dtype="Int64"), pl.Series, pa.array:
        client.add_rows(name, X, holder(y), task="classification")
    assert typed(client.predict_proba(name, X).classes) == typed(classes)


def test_a_column_of_mixed_labels_keeps_their_types(client, name):
    frame = FORMS["frame"].assign(y=[True, 2, "b", "3"] * 2)
    client.add_rows(name, frame, target="y", task="classification")
    assert typed(client.predict_proba(name, frame).classes) == typed([True, 2, "3", "b"])
