"""Effects and explanations through the service, the clients and the command line."""

import asyncio
import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from ridgestream import AsyncClient, Client, InvalidInputError
from ridgestream.cli import main
from sketchcore import TableRidge
from tests.support.effects import assert_centred_with_importances, rides, totals

EVENTS, Y = rides(150, days=10)
PAIRS = {"terms": "pairs", "pair_budget": 60}
FRAME = pd.DataFrame(EVENTS).assign(y=Y, shop=np.resize(["north", "south"], len(Y)))
FRAME["size"] = FRAME["size"].map(str, na_action="ignore")


@pytest.mark.parametrize("terms", [{}, PAIRS], ids=["lines", "pairs"])
def test_a_selection_has_the_effects_of_a_model_of_its_rows(client, name, terms):
    slicing = {"time": "at", "period": "1d", "group": "shop"}
    client.add_rows(name, FRAME, target="y", schema="open", **slicing, **terms)
    query = {"window": "6d", "group": "north", "interval": 0.9, "columns": ["at", "town", "size"]}
    found = client.effects(name, 2, **query)
    rows = FRAME[(FRAME["at"] >= "2026-01-05") & (FRAME.shop == "north")]
    model = TableRidge(2, **terms).fit(rows.drop(columns=["y", "shop"]), rows.y)
    expected = model.effects(interval=0.9, columns=query["columns"])
    assert (found.n_rows, found.intercept) == (len(rows), pytest.approx(expected.intercept))
    for ours, theirs in zip(found.terms, expected.terms, strict=True):
        assert (ours.columns, ours.axes, ours.alpha) == (theirs.columns, theirs.axes, 2)
        for field in "values", "lower", "upper", "importance":
            assert_allclose(getattr(ours, field), theirs[field], atol=1e-8)
    with pytest.raises(InvalidInputError, match="no such column"):
        client.effects(name, columns="kms")


@pytest.mark.parametrize("targets", [["y"], ["y", "z"]])
def test_rows_of_groups_have_their_own_intercepts(client, name, run, targets):
    frame = FRAME.assign(z=-Y)[["km", "heat", "shop", *targets]]
    client.add_rows(name, frame, target=targets, group="shop", missing="drop")
    frame.sort_values("shop").to_csv("rows.csv", index=False)
    with Client(batch_bytes=2000) as small:
        found = small.explain(name, "rows.csv")
    has = np.array([row is not None for row in found.contributions])
    assert has.tolist() == frame.sort_values("shop").heat.notna().tolist()
    sums = totals(found.intercept[has], filter(None, found.contributions))
    assert_allclose(sums, found.predictions[has])
    assert np.shape(client.explain(name, frame, group="north").intercept) == sums.shape[1:]

    explained = "predict", name, "rows.csv", "--explain", "--batch-bytes", 2000
    printed = run(*explained, "--json", "--interval", 0.9).json
    assert printed["contributions"] == found.contributions
    assert [row for row in printed["intercept"] if row] == found.intercept[has].tolist()
    assert (
        np.shape(run(*explained, "--json", "--group", "north").json["intercept"]) == sums.shape[1:]
    )
    table = pd.read_csv(io.StringIO(run(*explained).stdout))
    parts = table.iloc[:, len(targets) :].to_numpy().reshape(len(table), len(targets), 3)
    assert_allclose(parts.sum(axis=2), table[targets])


@pytest.mark.parametrize("drop_first", [False, True])
def test_a_fixed_model_has_a_term_for_each_column(client, service, name, drop_first):
    frame = FRAME[["km", "town", "y"]].dropna()
    client.add_rows(name, frame, target="y", categorical="town", drop_first=drop_first)
    terms = service.http.get(f"/v1/models/{name}/effects").json()["terms"]
    contributions = client.explain(name, frame).contributions
    assert_centred_with_importances(terms, contributions)
    (town,) = (term for term in terms if term["columns"] == ["town"])
    assert (town["axes"], "lower" in town) == ([["a", "b", "c"]], False)
    values = frame.town.map(dict(zip("abc", town["values"], strict=True)))
    assert_allclose(values, [row["town"] for row in contributions])


def test_requests_that_are_joined_get_their_own_rows(client, name):
    client.add_rows(name, EVENTS, Y, schema="open")

    async def ask():
        async with AsyncClient() as other:
            each = (other.explain(name, [event]) for event in EVENTS[:12])
            return await asyncio.gather(other.effects(name, top=1), *each)

    effects, *each = asyncio.run(ask())
    assert (len(effects.terms), effects.intercept) == (1, pytest.approx(Y.mean()))
    assert [e.contributions[0] for e in each] == client.explain(name, EVENTS[:12]).contributions
    with pytest.raises(InvalidInputError, match="call explain"):
        client.predict(name, EVENTS, explain=True)


def test_each_batch_of_a_prediction_has_the_alphas_of_the_terms(client, name):
    client.add_rows(name, EVENTS, Y, **PAIRS)
    with Client(batch_bytes=2000) as small:
        assert_allclose(small.predict(name, EVENTS), client.predict(name, EVENTS))


def test_the_coefficients_of_a_column_include_its_curves_and_pairs(client, name):
    client.add_rows(name, EVENTS, Y, pairs=[("at:hour", "km"), ("km", "town")], pair_budget=60)

    def terms(column):
        return set(client.coefficients(name, 1, columns=column).columns)

    assert terms("km") == {"km", "at:hour*km", "km*town"}
    assert terms("at") == {"at", "at:hour", "at:weekday", "at:hour*km"}
    assert terms("at:hour") == {"at", "at:hour", "at:hour*km"}
    assert (terms("town*km"), terms("at:hour=8")) == ({"km*town"}, {"at"})


def test_the_command_draws_in_any_terminal_and_escapes_names(client, name, run):
    rows = [event | {"=odd\x1b[2J": f"\x07{at % 30}"} for at, event in enumerate(EVENTS)]
    client.add_rows(name, rows, Y, **PAIRS)
    drawn = run("effects", name, "--interval", 0.9, "--top", 0).stdout
    assert all(
        part in drawn
        for part in (" down, ", "Left out", "█", "░", "(missing)", "20 of 30 levels", r"odd\x1b[2J")
    )
    assert any("\u2800" < character <= "\u28ff" for character in drawn)
    assert all(line.isprintable() for line in drawn.split("\n"))
    plain = CliRunner(charset="latin-1").invoke(main, ["effects", name]).stdout
    assert plain == run("effects", name, "--ascii").stdout
    assert plain.isascii()
    assert "\\u" not in plain

    terms = run("effects", name, "--json").json["terms"]
    table = pd.read_csv(io.StringIO(run("effects", name, "--csv", "--interval", 0.9).stdout))
    assert list(table) == ["term", "first", "second", "y", "lower", "upper"]
    assert_allclose(table.y[1:], np.concatenate([np.ravel(term["values"]) for term in terms]))
    assert r"'=odd\x1b[2J" in set(table.term)
