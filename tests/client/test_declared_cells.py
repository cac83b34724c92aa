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
