"""Backup and restore of all models."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from ridgestream import Client
from tests.client.rows import NAMES, assert_fit, make_rows

X, y = make_rows()
SAMPLE = Path(__file__).with_name("samples") / "backup-1"
INCOMPLETE = 5


@pytest.fixture(autouse=True)
def only_our_models(name, monkeypatch):
    """Other tests share the service, and their models are not ours to judge."""
    listed = Client.models
    monkeypatch.setattr(
        Client, "models", lambda c: [m for m in listed(c) if m.name.lower().startswith(name)]
    )


@pytest.fixture
def names(client, name):
    """Two that differ in letter case alone, and one without rows."""
    client.create(name, alpha=3)
    client.add_rows(name, pd.DataFrame(X[:80], columns=NAMES).assign(p=y[:80]), target="p")
    client.add_rows(name.upper(), X[80:], y[80:])
    client.create(f"{name}-empty", method="rfd", categorical={"kind": ["u", "v"]})
    return [name, name.upper(), f"{name}-empty"]


def test_all_models_come_back_once(run, client, store, names):
    before = [client.model(name).settings for name in names]
    assert sorted(run("backup", "to/dir", "--json").json["saved"]) == sorted(names)
    assert len({path.name.lower() for path in Path("to/dir").iterdir()}) == 3
    for name in names:
        client.delete(name)
    assert run("restore", "to/dir", names[0], "--json").json["restored"] == names[:1]
    assert run("restore", "to/dir", "--json").json["present"] == names[:1]
    store.delete(*store.keys(f"*{{{names[0]}}}*:expiries"))  # as after a day
    assert run("restore", "to/dir", "--json").json["restored"] == []
    assert [client.model(name).settings for name in names] == before
    assert client.model(names[0]).features == NAMES
    assert_fit(client.coefficients(names[0]), X[:80], y[:80], alpha=3)
    assert_fit(client.coefficients(names[1]), X[80:], y[80:])


def test_restore_leaves_models_alone_that_have_moved_on(run, client, names):
    run("backup", "dir")
    client.add_rows(names[0], X[80:], y[80:])
    client.delete(names[1])
    client.create(names[1], alpha=9)
    client.delete(names[2])
    outcome = run("restore", "dir", "--json", code=INCOMPLETE).json
    assert "left alone" in outcome["failed"][names[0]]
    assert "alpha" in outcome["failed"][names[1]]
    assert outcome["restored"] == names[2:]
    assert_fit(client.coefficients(names[0]), X, y, alpha=3)


def test_a_corrupt_model_stops_nothing_and_keeps_its_earlier_copy(run, client, store, names):
    run("backup", "dir")
    store.hset(f"ridgestream:model:{{{names[1]}}}", mapping={"revision": "x", "definition": "x"})
    client.add_rows(names[0], X[80:], y[80:])
    try:
        assert "corrupt" in run("models").stdout
        outcome = run("backup", "dir", "--prune", "--json", code=INCOMPLETE).json
    finally:
        for name in names:
            client.delete(name)
    assert list(outcome["failed"]) == outcome["kept"] == [names[1]]
    assert len(list(Path("dir").iterdir())) == 3
    run("restore", "dir")
    assert [client.model(name).n_rows for name in names] == [200, 120, 0]


def test_a_model_that_is_gone_stays_until_it_is_pruned(run, client, names):
    run("backup", "dir")
    client.delete(names[0])
    assert run("backup", "dir", "--json").json["kept"] == names[:1]
    run("backup", "dir", "--prune")
    assert run("restore", "dir", "--json").json["restored"] == []


def test_an_interrupted_backup_leaves_the_earlier_one_whole(run, client, names, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    run("backup", "dir")
    client.add_rows(names[0], X[80:], y[80:])
    monkeypatch.setattr("ridgestream.cli.backup.write_index", interrupt)
    run("backup", "dir", code=130)
    client.delete(names[0])
    run("restore", "dir")
    assert client.model(names[0]).n_rows == 80


def test_a_damaged_file_is_named_and_the_rest_restored(run, client, names):
    run("backup", "dir")
    for name in names:
        client.delete(name)
    damaged = next(Path("dir").glob(f"model-{names[1]}.*"))
    damaged.write_bytes(damaged.read_bytes()[:-1])
    restored = run("restore", "dir", "--json", code=INCOMPLETE)
    assert damaged.name in restored.stderr
    assert restored.json["restored"] == [names[0], names[2]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2, "models": {}}, "newer format"),
        ({"format": "other"}, "no backup"),
        ({"models": [{"name": "m", "settings": {}, "file": "../elsewhere"}]}, "damaged"),
    ],
)
def test_an_index_that_cannot_be_used_is_neither_read_nor_replaced(run, change, message):
    index = Path(shutil.copytree(SAMPLE, "dir"), "backup.json")
    index.write_text(text := json.dumps(json.loads(index.read_text()) | change))
    for command in ("restore", "backup"):
        assert message in run(command, "dir", code=1).stderr
    assert index.read_text() == text


def test_the_stored_sample_opens(run, client):
    assert run("restore", SAMPLE, "--json").json["restored"] == ["sample", "sample-empty"]
    fit = client.coefficients("sample")
    assert_fit(fit, [[1, 0], [2, 1], [3, 5], [4, 2]], [2, 4, 7, 8], alpha=3)
    assert (fit.features, fit.targets) == (["a", "b"], ["price"])
    assert client.model("sample-empty").sketch_size == 8
