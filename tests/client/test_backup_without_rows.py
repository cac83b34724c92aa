"""A model without rows comes back from a backup as it was, and then learns as it would have."""

import json
from pathlib import Path

import pandas as pd
import pytest

from ridgestream import Client, ConflictError, InvalidInputError
from tests.client.rows import NAMES, assert_fit, make_rows

X, y = make_rows(30)
FRAME = pd.DataFrame(X, columns=NAMES).assign(price=y, shop="north")


@pytest.fixture
def round_trip(run, client, name, monkeypatch):
    """Back the model up, delete it and restore it twice. It must then look as it did."""
    listed = Client.models
    monkeypatch.setattr(Client, "models", lambda c: [m for m in listed(c) if m.name == name])

    def shown():
        moment = {"generation", "origin", "stored_bytes", "take_backs"}
        return client.model(name).model_dump(exclude=moment)

    def go():
        before = shown()
        run("backup", "dir")
        client.delete(name)
        assert run("restore", "dir", "--json").json["restored"] == [name]
        assert run("restore", "dir", "--json").json["present"] == [name]
        assert shown() == before

    return go


def test_settings_that_were_left_open_stay_open(client, name, round_trip):
    client.create(name, period="1d")
    round_trip()
    client.add_rows(name, FRAME, target="price", schema="open", keep=7)
    model = client.model(name)
    assert (model.alpha, model.standardize, model.keep) == ("auto", True, 7)


@pytest.mark.parametrize("schema", ["fixed", "open"])
def test_a_model_whose_rows_were_all_taken_back(client, name, round_trip, store, run, schema):
    periods = {"time": "step", "period": 1} if schema == "open" else {}
    rows = FRAME.assign(step=5) if periods else FRAME
    client.add_rows(name, rows, target="price", group="shop", schema=schema, **periods)
    client.update(name, alpha=3, standardize=False)
    client.take_back(name, group="north")
    round_trip()
    with pytest.raises(ConflictError, match="no rows"):
        client.export(name)
    with pytest.raises(InvalidInputError, match="holds no rows"):
        client.merge(name, next(Path("dir").glob("*.state")).read_bytes())
    store.delete(*store.keys(f"*{{{name}}}*:expiries"))  # as after a day
    assert run("restore", "dir", "--json").json["present"] == [name]
    client.add_rows(name, rows)
    assert_fit(client.coefficients(name, columns=NAMES), X, y, alpha=3)


def test_an_open_model_whose_first_batch_was_all_dropped(client, name, round_trip):
    client.create(name, alpha=1, standardize=False, schema="open")
    client.add_rows(name, FRAME.drop(columns="shop").assign(price=None), target="price")
    assert client.model(name).layout
    round_trip()
    client.add_rows(name, FRAME.drop(columns="shop"))
    assert_fit(client.coefficients(name), X, y)


def test_the_default_budget_in_an_older_backup_is_left_to_the_service(run, client, name):
    settings = client.create(name, schema="open").settings
    client.delete(name)
    Path("dir").mkdir()
    index = {"format": "ridgestream-backup", "version": 1}
    saved = {"name": name, "settings": settings, "n_rows": 0, "file": None, "sha256": None}
    Path("dir/backup.json").write_text(json.dumps(index | {"models": [saved]}))
    run("restore", "dir")
    assert client.model(name).settings == settings
    assert "max_bytes" in client.model(name).undeclared
