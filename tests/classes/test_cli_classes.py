"""The command line with classifiers, quantiles and outliers."""

import io

import numpy as np
import pandas as pd
import pytest

from ridgestream.cli.output import as_csv
from tests.classes.test_service_answers import KINDS, animals, trips
from tests.client.conftest import _surroundings, client, run  # noqa: F401

# ruff: noqa: F811

FLAGS = "--target", "kind", "--task", "classification"
NAMES = [f"kind={kind}" for kind in KINDS]


def table_of(result):
    return pd.read_csv(io.StringIO(result.stdout))


@pytest.fixture
def zoo(run, name):
    animals().sort_values("shop").to_csv("zoo.csv", index=False)
    run("push", name, "zoo.csv", *FLAGS, "--group", "shop", "--time", "day", "--period", 1)
    return name


def test_predict_writes_every_class_though_the_first_batches_lack_one(run, client, zoo):
    expected, small = client.explain(zoo, "zoo.csv"), ("zoo.csv", "--batch-bytes", 4000)
    table = table_of(run("predict", zoo, *small, "--explain"))
    assert list(table)[:5] == ["kind", "p(ant)", "p(bee)", "p(cow)", "kind=ant (intercept)"]
    assert table.kind.tolist() == expected.predictions.tolist()
    np.testing.assert_allclose(table.iloc[:, 1:4], expected.probabilities, atol=1e-3)
    np.testing.assert_allclose(
        table["kind=cow size"], [r["size"][2] for r in expected.contributions]
    )
    pd.testing.assert_frame_equal(table_of(run("predict", zoo, *small)), table.iloc[:, :4])
    found = run("predict", zoo, *small, "--json").json
    assert (found["classes"], found["predictions"]) == (KINDS, table.kind.tolist())
    np.testing.assert_allclose(found["probabilities"], table.iloc[:, 1:4])


def test_each_command_speaks_of_classes(run, client, zoo):
    fit = client.coefficients(zoo)
    table = table_of(run("coefficients", zoo, "--csv"))
    np.testing.assert_allclose(table[NAMES].T, np.column_stack([fit.intercept, fit.coef]))
    assert f"{fit.log_loss:.6g}" in run("coefficients", zoo).stdout
    assert list(table_of(run("effects", zoo, "--csv")))[3:] == NAMES
    assert "size on kind=cow" in run("effects", zoo).stdout
    assert "size on kind=ant" in run("effects", zoo, "--until", 2).stdout
    for command in "coefficients", "path", "history":
        text = run(command, zoo).stdout
        assert all(word in text for word in ("log loss", "accuracy", "estimate", "cow"))
        assert "R^2" not in text
        assert "r2" not in run(command, zoo, "--json").stdout
    assert "ant, bee, cow" in run("models", zoo).stdout
    header = run("outliers", zoo).stdout.splitlines()[0]
    assert header.split()[:4] == ["kind", "prediction", "probability", "count"]


def test_quantiles_outliers_and_the_range_of_the_target(run, client, name):
    table = trips()
    table.loc[7], table.loc[8] = [10, 100], [10, 1800]
    table.to_csv("trips.csv", index=False)
    run("create", name, "--target", "minutes", "--sample-size", 1000, "--target-range", "0,120")
    assert run("push", name, "trips.csv", "--json").json["rows_dropped"] == 1
    found = table_of(run("predict", name, "trips.csv", "--quantiles", "0.9,0.1", "--interval", 0.8))
    assert list(found) == ["minutes", "lower", "upper", "std", "mean_std", "q0.9", "q0.1"]
    expected = client.predict_quantiles(name, table, [0.9, 0.1]).quantiles
    np.testing.assert_allclose(found[["q0.9", "q0.1"]], expected)
    assert run("outliers", name, "--top", 1).stdout.splitlines()[1].split()[::3] == ["100", "10"]
    assert run("update", name, "--target-range", ",", "--json").json["target_range"] is None


def test_a_signed_number_is_no_formula():
    assert as_csv([["+1", "-1.5", "+1+1", "-1;=A1"]]) == b"+1,-1.5,'+1+1,'-1;'=A1\n"
