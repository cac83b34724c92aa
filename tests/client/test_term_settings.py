"""`terms`, `pairs` and `pair_budget` as each entry point spells them, and what it refuses."""

import pytest
from sklearn.base import clone

from ridgestream import InvalidInputError
from sketchcore import InputError, MismatchError, TableRidge
from sketchcore.river import RidgeRegressor

ROWS = [{"a": at % 5, "b": at % 3, "c": at % 2, "w": 1, "y": at} for at in range(12)]
Y = [row["y"] for row in ROWS]
PAIRS = [("a", "b"), ("a", "c")]


@pytest.mark.parametrize(
    "given", [[["c", "a"], ("a", "b"), ["b", "a"]], "c*a, a*b", ["a*b", "a*c"]]
)
def test_each_spelling_of_pairs_means_the_same(client, name, given):
    created = client.create(name, pairs=given)
    assert (created.schema, created.terms, created.pairs) == ("open", "pairs", PAIRS)
    for _ in range(2):
        client.add_rows(f"{name}-b", ROWS, target="y", pairs=given, pair_budget=50)
    model = client.model(f"{name}-b")
    assert (model.schema, model.terms, model.pairs, model.pair_budget) == (
        "open",
        "pairs",
        PAIRS,
        50,
    )
    opened = TableRidge.from_bytes(clone(TableRidge(pairs=given)).fit(ROWS, Y).to_bytes())
    assert (opened.terms, list(opened.pairs)) == ("pairs", PAIRS)
    assert RidgeRegressor(pairs=opened.pairs).clone().estimator.pairs == opened.pairs


def test_the_command_line_takes_them(run, name):
    flags = "--pairs", "b*a,a*c", "--pair-budget", 90, "--log-target", "--unpenalized", "a,b"
    model = run("create", name, *flags, "--json").json
    assert (model["pairs"], model["unpenalized"]) == ([["a", "b"], ["a", "c"]], ["a", "b"])
    model = run("update", name, "--pair-budget", 0, "--unpenalized", "", "--json").json
    assert (model["pair_budget"], model["unpenalized"], model["log_target"]) == (0, [], True)
    assert "a*b" in run("models", name).stdout


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"pairs": "a*b", "terms": "curves"}, "terms=curves has no pairs"),
        ({"pairs": ["a", "b"]}, "has two columns"),
        ({"pairs": "a*a"}, "with itself"),
        ({"pairs": "a*Y"}, "a target"),
        ({"pairs": "a*b:hour", "ignore": "b"}, "ignored"),
        ({"pairs": "a*b", "text": "b"}, "free text"),
        ({"pairs": "a*w", "weight": "w"}, "the weight"),
        ({"pair_budget": 10}, "with terms=pairs"),
        ({"terms": "curves", "schema": "fixed"}, "schema=open"),
    ],
)
def test_contradictions_are_refused(client, name, given, words):
    with pytest.raises(InvalidInputError, match=words):
        client.add_rows(name, ROWS, target="y", **given)


def test_a_later_batch_or_a_merge_cannot_bring_other_terms(client, name):
    client.add_rows(name, ROWS, target="y", pairs="a*b")
    with pytest.raises(InvalidInputError, match=r"pairs=a\*c contradicts .* \(a\*b\)"):
        client.add_rows(name, ROWS, pairs="a*c")
    with pytest.raises(MismatchError, match="terms is lines, not curves"):
        TableRidge(terms="curves").fit(ROWS, Y).merge(TableRidge().fit(ROWS, Y))
    with pytest.raises(InputError, match="ignored"):
        TableRidge(pairs="a*b", ignore="b").fit(ROWS, Y)
