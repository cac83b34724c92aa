"""`numeric` and `vectors` through the client and the commands."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import LinearRegression

from ridgestream import Client, InvalidInputError

RNG = np.random.default_rng(0)
X = RNG.uniform(1, 40, (120, 4)).round(2)
Y = X @ [3, 1, 2, -1] + RNG.normal(size=120)
FRAME = pd.DataFrame(
    {
        "far": [f"{x} km" for x in X[:, 0]],
        "long": pd.to_timedelta(X[:, 1], "D"),
        "e": list(X[:, 2:]),
        "y": Y,
    }
)
ASKED = {"far": "9 km", "long": "1d 12h", "e": np.array([5.0, 7.0])}
EXPECTED = LinearRegression().fit(X, Y).predict([[9, 1.5, 5, 7]])


def assert_has_learned(client, name):
    assert client.predict(name, ASKED, alpha=0) == pytest.approx(EXPECTED)
    with pytest.raises(InvalidInputError, match="one unit"):
        client.predict(name, ASKED | {"far": "9 mi"})


@pytest.mark.parametrize("rows", [FRAME, pl.from_pandas(FRAME), FRAME.to_dict("records")])
def test_the_client_sends_them(client, name, rows):
    client.create(name, numeric=["far", "long"], vectors=["e"])
    client.add_rows(name, rows, target="y")
    assert_has_learned(client, name)


@pytest.mark.parametrize("form", ["csv", "parquet", "feather"])
def test_a_pushed_file_gives_the_same_also_after_a_restore(client, run, name, form, monkeypatch):
    getattr(FRAME, f"to_{form}")(f"trips.{form}")
    settings = "--target", "y", "--numeric", "far,long", "--vectors", "e"
    run("push", name, f"trips.{form}", *settings, "--batch-bytes", 2048)
    listed = Client.models  # other tests share the service
    monkeypatch.setattr(Client, "models", lambda c: [m for m in listed(c) if m.name == name])
    run("backup", "saved")
    client.delete(name)
    run("restore", "saved")
    assert_has_learned(client, name)


MONTHS = [{"month": f"2020-0{month}", "x": month % 3, "y": month} for month in range(1, 10)]


@pytest.mark.parametrize("is_declared", [True, False])
def test_months_as_features_make_a_new_model_open(client, name, is_declared):
    setting = {"date_format": "%Y-%m"}
    if is_declared:
        client.create(name, **setting)
    client.add_rows(name, MONTHS, target="y", **({} if is_declared else setting))
    assert "month:month=9" in client.coefficients(name).features


def test_months_as_times_leave_a_model_fixed(client, name):
    client.add_rows(name, MONTHS, target="y", time="month", period="1d", date_format="%Y-%m")
    for copy, state in enumerate([client.export(name), client.export(name, since="2020-03")]):
        client.merge(f"{name}-{copy}", state)
        client.add_rows(f"{name}-{copy}", MONTHS)
        assert list(client.coefficients(f"{name}-{copy}").features) == ["x"]


def test_the_model_keeps_the_warning_about_a_category_of_whole_numbers(client, name):
    frame = pd.DataFrame({"c": pd.Categorical([1, 2, 5, 2]), "y": [1.0, 4.0, 2.0, 3.0]})
    for _ in range(2):
        (warning,) = client.add_rows(name, frame, target="y", schema="open").warnings
    assert "categorical" in warning
    assert client.model(name).warnings == [warning]


def test_a_fixed_model_of_months_takes_their_format_with_any_batch(client, name):
    client.create(name, schema="fixed", time="month", period="1d")
    rows = [row | {"x": at % 5} for at, row in enumerate(MONTHS)]
    for _ in range(2):
        client.add_rows(name, rows, target="y", date_format="%Y-%m")
    model = client.model(name)
    assert (model.schema, model.n_rows) == ("fixed", 2 * len(rows))
