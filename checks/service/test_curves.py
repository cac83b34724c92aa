"""A model with pairs gives the library's answer, however its rows reach the service."""

import io
import json
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from ridgestream import Client, InvalidInputError
from ridgestream.cli import main
from sketchcore import TableRidge
from tests.support.effects import assert_tables_give_contributions, rides, totals
from tests.support.processes import wait_for

SETTINGS = {"terms": "pairs", "pair_budget": 250, "alpha": 2}
SLICING = {"time": "at", "period": "7d", "group": "shop"}
WEEKS = ["2026-01-01", "2026-01-08", "2026-01-15", "2026-01-22", "2026-01-29"]

EVENTS, Y = rides(1200, days=28)
NEW = [*rides(30, seed=1, days=40)[0], {}, {"km": 50, "town": "d"}]
ROWS = pd.DataFrame(EVENTS).assign(y=Y, shop=np.resize(["north", "south", "north"], len(Y)))
ROWS["size"] = ROWS["size"].map(str, na_action="ignore")
# Each slice has other knots and levels than all rows have.
ROWS.loc[ROWS["at"] < WEEKS[1], "km"] *= 40
ROWS.loc[(ROWS.shop == "south") & (ROWS.town == "c"), "town"] = "d"
PLAIN = ROWS.drop(columns="shop")


@pytest.fixture
def clients(pair):
    with ExitStack() as stack:
        yield [stack.enter_context(Client(replica.url)) for replica in (pair.near, pair.far)]


def library(rows, **settings):
    features = rows.drop(columns=["y", "shop"], errors="ignore")
    return TableRidge(**SETTINGS | settings).fit(features, rows.y)


def assert_answers_as(model, client, name, **query):
    fit = client.coefficients(name, **query)
    assert (fit.n_rows, fit.features) == (model.n_rows_, list(model.feature_names_out_))
    assert any("*" in feature for feature in fit.features)
    assert np.linalg.norm(fit.coef - model.coef_) <= 1e-8 * np.linalg.norm(model.coef_)
    found = client.predict_interval(name, NEW, interval=0.9, **query)
    expected = model.predict_interval(NEW, 0.9)
    assert_allclose([found.predictions, found.upper], expected[:3:2], rtol=1e-7, atol=1e-8)
    explained = client.explain(name, NEW, **query)
    sums = totals(explained.intercept, explained.contributions)
    assert_allclose(sums, expected.predictions, atol=1e-8)
    effects = client.effects(name, interval=0.9, **query)
    for ours, theirs in zip(effects.terms, model.effects(interval=0.9).terms, strict=True):
        assert (ours.columns, ours.axes) == (theirs.columns, theirs.axes)
        assert_allclose([ours.values, ours.upper], [theirs.values, theirs.upper], atol=1e-7)


def records(rows):
    return [{c: v for c, v in row.items() if not pd.isna(v)} for row in rows.to_dict("records")]


def written(method):
    def write(rows):
        getattr(rows, method)(buffer := io.BytesIO())
        return buffer.getvalue()

    return write


FORMATS = {
    "csv": lambda rows: rows.to_csv(index=False),
    "json": lambda rows: json.dumps(records(rows)),
    "jsonl": lambda rows: "".join(json.dumps(row) + "\n" for row in records(rows)),
    "parquet": written("to_parquet"),
    "arrow": written("to_feather"),
}


@pytest.mark.parametrize("ends", [[], [1, 2, 3, 40, 41, 700], range(60, 1200, 60)], ids=len)
@pytest.mark.parametrize("forms", [["csv"], list(FORMATS)], ids="+".join)
def test_formats_batches_and_replicas(pair, clients, name, forms, ends):
    clients[0].create(name, targets=["y"], **SETTINGS)
    order = np.random.default_rng(len(ends)).permutation(len(PLAIN))
    for number, part in enumerate(np.split(order, ends)):
        body = FORMATS[forms[-number % len(forms) - 1]](PLAIN.iloc[part].reset_index(drop=True))
        replica = (pair.near, pair.far)[number % 2]
        replica.http.post(f"/v1/models/{name}/rows", content=body).raise_for_status()
        if number % 4 == 0:  # so that the cached view is brought up to date, and not read anew
            clients[0].predict(name, NEW)
    for client in clients:
        assert_answers_as(library(PLAIN), client, name)


@pytest.mark.parametrize("slicing", [{}, SLICING], ids=["whole", "sliced"])
def test_compactions_and_restarts(start_service, name, slicing):
    service, rows = start_service(), ROWS if slicing else PLAIN
    done = 'ridgestream_compactions_total{outcome="done"}'
    with Client(service.url) as client:
        client.create(name, targets=["y"], **SETTINGS, **slicing)
        for row in records(rows[:1100]):
            service.http.post(f"/v1/models/{name}/rows", json=row).raise_for_status()
        wait_for(lambda: service.metric(done), "a compaction")
        service.kill(descendants=True)
        service.start()
        assert_answers_as(library(rows[:1100]), client, name)
        client.add_rows(name, rows[1100:])
        assert service.stop() == 0
        service.start()
        assert_answers_as(library(rows), client, name)


@pytest.fixture
def sliced(clients, name):
    clients[0].create(name, targets=["y"], **SETTINGS, **SLICING)
    for number, start in enumerate(range(0, len(ROWS), 300)):
        clients[number % 2].add_rows(name, ROWS[start : start + 300])
    return name


@pytest.mark.parametrize(
    ("query", "chosen"),
    [
        ({}, "y == y"),
        ({"window": "14d"}, f"at >= '{WEEKS[2]}'"),
        ({"group": "south"}, "shop == 'south'"),
        ({"group": "north", "until": WEEKS[1]}, f"shop == 'north' and at < '{WEEKS[1]}'"),
    ],
)
def test_a_selection_is_a_model_of_its_rows(clients, sliced, query, chosen):
    model = library(rows := ROWS.query(chosen))
    for client in clients:
        assert_answers_as(model, client, sliced, **query)
    events = [
        EVENTS[at] | row for at, row in zip(rows.index, records(rows[["km", "town"]]), strict=True)
    ][:20]
    terms = clients[0].effects(sliced, **query).model_dump()["terms"]
    contributions = clients[0].explain(sliced, events, **query).contributions
    assert_tables_give_contributions(terms, events, contributions)


def test_a_take_back_leaves_no_knot_or_level_behind(clients, sliced):
    clients[0].coefficients(sliced)
    clients[1].take_back(sliced, until=WEEKS[1])
    clients[1].take_back(sliced, group="south")
    for client in clients:
        assert_answers_as(
            library(ROWS.query(f"shop == 'north' and at >= '{WEEKS[1]}'")), client, sliced
        )


def test_a_backup_is_restored(pair, clients, sliced, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    clients[0].create("whole", targets=["y"], **SETTINGS)
    clients[0].add_rows("whole", PLAIN[:900])
    for command, replica in ("backup", pair.near), ("restore", pair.far):
        result = CliRunner().invoke(main, [command, str(tmp_path / "saved"), "--url", replica.url])
        assert result.exit_code == 0, result.output
        if command == "backup":
            pair.redis.client.flushall()
    clients[0].add_rows("whole", PLAIN[900:])
    for client in clients:
        assert_answers_as(library(PLAIN), client, "whole")
        assert_answers_as(library(ROWS.query("shop == 'south'")), client, sliced, group="south")


def test_exports_merge_in_the_service_and_in_the_library(clients, sliced):
    north, south = (clients[0].export(sliced, group=group) for group in ("north", "south"))
    clients[1].merge("both", south)
    clients[0].merge("both", north)
    assert_answers_as(library(PLAIN), clients[0], "both")
    assert_answers_as(
        TableRidge.from_bytes(north).merge(TableRidge.from_bytes(south)), clients[1], "both"
    )
    clients[0].merge("edge", library(PLAIN[:500], max_bytes=2**25).to_bytes())
    clients[1].add_rows("edge", PLAIN[500:], target="y")
    assert_answers_as(library(PLAIN), clients[0], "edge")


def test_a_lower_budget_is_that_of_a_new_model(clients, sliced):
    clients[0].coefficients(sliced)
    clients[1].update(sliced, pair_budget=80)
    for client in clients:
        assert_answers_as(library(ROWS, pair_budget=80), client, sliced)


@pytest.mark.parametrize("group", [None, "south"])
@pytest.mark.parametrize("window", [None, "14d"])
def test_history_has_the_errors_of_predicting_each_period(clients, sliced, window, group):
    rows = ROWS if group is None else ROWS[ROWS.shop == group]
    history = clients[0].history(sliced, window=window, group=group).history
    assert len(history) == 4
    for at, period in enumerate(history[1:], 1):
        since = WEEKS[max(at - 2, 0) if window else 0]
        before = rows[(rows["at"] >= since) & (rows["at"] < WEEKS[at])]
        own = rows[(rows["at"] >= WEEKS[at]) & (rows["at"] < WEEKS[at + 1])]
        errors = own.y - library(before).predict(own.drop(columns=["y", "shop"]))
        assert period.n_rows == len(own)
        assert period.rmse == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-8)


def test_answers_keep_within_the_limit(start_service, name):
    with Client(start_service(max_decoded_bytes=2**20).url) as client:
        client.create(name, targets=["y"], **SETTINGS)
        client.add_rows(name, PLAIN)
        assert len(client.predict(name, PLAIN)) == len(PLAIN)
        with pytest.raises(InvalidInputError, match="fewer rows") as refused:
            client.explain(name, PLAIN)
        assert refused.value.code == "answer_too_large"
