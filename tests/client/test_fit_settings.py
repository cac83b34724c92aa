"""`log_target`, `unpenalized` and a lowered `pair_budget` in the service, against the library."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ridgestream import ConflictError, InvalidInputError
from sketchcore import MismatchError, StreamingRidge, TableRidge

RANDOM = np.random.default_rng(0)
X = pd.DataFrame(RANDOM.integers(0, 6, (900, 3)).astype(float), columns=list("abc"))
LOGS = np.sin(X.a) * X.b / 4 + X.c / 3 + RANDOM.normal(2, 0.2, 900)
TABLE, DAYS = X.assign(y=np.expm1(LOGS)), np.arange(900) // 300
DAILY = {"time": "day", "period": 1}


@pytest.mark.parametrize("schema", ["fixed", "open"])
def test_each_way_in_takes_the_logarithm_once(client, name, schema, tmp_path):
    client.create(name, schema=schema, log_target=True, alpha=2, standardize=False)
    client.add_rows(name, TABLE[:500], target="y")
    client.add_rows(name, TABLE[500:501].to_dict("records"))
    client.learn_dataset(name, client.create_dataset(TABLE[501:700], target="y").id)
    client.merge_dask(name, dd.from_pandas(TABLE[700:], 2), "y", scheduler="sync")
    client.merge(f"{name}-b", client.export(name))
    on_logs = StreamingRidge(2).fit(X, LOGS).predict_interval(X[:3], 0.9)
    for model in name, f"{name}-b":
        found = client.predict_interval(model, X[:3])
        assert_allclose([found.predictions, found.lower, found.upper], np.expm1(on_logs[:3]))
    (path := tmp_path / "rows.csv").write_text("a,b,c,y\n1,1,1,\n1,1,1,1\n1,1,1,-1\n")
    with pytest.raises(InvalidInputError, match=r"Row 3 \(line 4\), target 'y' is -1, "):
        client.add_rows(name, path)
    with pytest.raises(InvalidInputError, match="log_target"):
        client.solve(X, TABLE.y, log_target=True)
    assert client.model(name).n_rows == 900


@pytest.mark.parametrize("settings", [{}, {"terms": "curves"}], ids=str)
def test_slices_hold_logarithms(client, name, settings):
    for model, y, log_target in (name, TABLE.y, True), (f"{name}-b", LOGS, False):
        rows = X.assign(y=y, day=DAYS)
        client.add_rows(model, rows, target="y", log_target=log_target, **DAILY, **settings)
        client.add_rows(model, rows[:2].to_dict("records"))
    assert client.history(name).rmse == pytest.approx(client.history(f"{name}-b").rmse)
    found, on_logs = (client.predict(model, X[:3], window=1) for model in (name, f"{name}-b"))
    assert_allclose(found, np.expm1(on_logs))


def test_patch_frees_and_penalises_a_column_with_its_levels(client, name):
    client.create(name, alpha=500, categorical="a", **DAILY)
    client.add_rows(name, X.assign(y=LOGS, day=DAYS), target="y", unpenalized="a,c")
    encoded = pd.get_dummies(X.astype({"a": int}), columns=["a"], prefix_sep="=", dtype=float)
    for free in ["a", "c"], ["B"], []:
        assert client.update(name, unpenalized=free).unpenalized == free
        fit = client.coefficients(name)
        known = StreamingRidge(500, unpenalized=free).fit(encoded[fit.features], LOGS)
        assert_allclose(fit.coef, known.coef_)
        assert_allclose(client.history(name, top=99).history[-1].intercept, known.intercept_)
    with pytest.raises(InvalidInputError, match="'d', which the model lacks"):
        client.update(name, unpenalized="d")
    with pytest.raises(InvalidInputError, match="keeps a sketch"):
        client.create(f"{name}-b", method="rfd", unpenalized="a")


def test_a_free_line_beside_curves_has_no_penalty():
    line = 1e3 * X.c + LOGS
    plain, steep = (TableRidge(terms="pairs", unpenalized="c").fit(X, y) for y in (LOGS, line))
    assert steep.alpha_ == pytest.approx(plain.alpha_, 1e-4)
    assert_allclose(steep.predict(X) - 1e3 * X.c, plain.predict(X), 1e-5)
    assert plain.score(X, LOGS) > 0.9


@pytest.mark.parametrize("slicing", [{}, DAILY], ids=str)
def test_a_lowered_budget_is_as_if_it_had_always_been_so(client, name, slicing):
    rows, columns = X.assign(y=LOGS, day=DAYS), {"ignore": "day", "terms": "pairs"}
    client.create(name, targets="y", alpha=2, pair_budget=120, **columns, **slicing)
    client.add_rows(name, pd.concat([rows] * 20))
    finer, before = client.export(name), client.model(name).stored_bytes
    assert client.update(name, pair_budget=30).stored_bytes < before / 2
    client.merge(name, finer)
    known = TableRidge(2, terms="pairs", pair_budget=30).fit(X, LOGS, 40)
    assert_allclose(client.predict(name, X[:20]), known.predict(X[:20]))

    assert client.add_rows(name, rows[:3], pair_budget=120).rows_accepted == 3  # as producers go on
    with pytest.raises(InvalidInputError, match="cannot be raised"):
        client.update(name, pair_budget=31)
    client.merge(f"{name}-b", finer)
    with pytest.raises(ConflictError, match=r'PATCH .* {"pair_budget": 30}'):
        client.merge(f"{name}-b", client.export(name))


def test_an_estimators_budget_only_falls():
    fine, coarse = (TableRidge(2, pairs="a*b", pair_budget=n).fit(X, LOGS) for n in (99, 9))
    assert len(fine.coef_) > len(coarse.coef_)
    with pytest.raises(MismatchError, match=r"set_params\(pair_budget=9\)"):
        fine.merge(coarse)
    assert_allclose(fine.set_params(pair_budget=9).predict(X), coarse.predict(X))
    with pytest.raises(MismatchError, match="cannot be raised"):
        fine.set_params(pair_budget=99).partial_fit(X, LOGS)
