"""What the service answers for classifiers, quantiles and outliers."""

import numpy as np
import pandas as pd
import pytest

from app.api.shared import fit_schemas
from tests.service.test_small_requests import alone, together  # noqa: F401

CLASSIFIER = {"target": "kind", "task": "classification"}
KINDS = ["ant", "bee", "cow"]
SCHEMAS = {"predict": fit_schemas.Predictions, "path": fit_schemas.RidgePath}


def animals(n=300, seed=0):
    """The class follows `size`. The shop north has no cow, and the first day only ants."""
    rng = np.random.default_rng(seed)
    size = rng.uniform(0, 3, n)
    kind = np.array(KINDS)[(size + rng.normal(0, 0.2, n)).clip(0, 2).astype(int)]
    shop = np.where(kind == "cow", "south", rng.choice(["north", "south"], n))
    day = np.where(kind == "ant", rng.integers(1, 4, n), rng.integers(2, 4, n))
    table = {"size": size, "noise": rng.normal(size=n), "shop": shop, "day": day, "kind": kind}
    return pd.DataFrame(table)


def trips(n=1000):
    """The noise grows with the distance."""
    rng = np.random.default_rng(0)
    km = rng.uniform(1, 20, n)
    return pd.DataFrame({"km": km, "minutes": 3 * km + km * rng.normal(0, 0.3, n)})


def learn(service, name, table, **options):
    body = table.to_json(orient="records", double_precision=15)
    service.http.post(f"/v1/models/{name}/rows", content=body, params=options).raise_for_status()


def ask(service, name, route, rows=None, status=200, **query):
    """Return the answer, which must be as OpenAPI describes it."""
    method, url = "GET" if rows is None else "POST", f"/v1/models/{name}/{route}"
    answer = service.http.request(method, url, json=rows, params=query)
    assert answer.status_code == status, answer.text
    if status == 200:
        schema = SCHEMAS.get(route) or getattr(fit_schemas, route.title())
        schema.model_validate_json(answer.content, strict=True, extra="forbid")
    return answer.json()


@pytest.fixture(scope="module")
def zoo(service):
    learn(service, "zoo", animals(), **CLASSIFIER, group="shop", time="day", period=1)
    return "zoo"


def test_a_classifier_predicts_classes_as_well_as_it_says(service, name):
    learn(service, name, animals()[["size", "noise", "kind"]], **CLASSIFIER, terms="curves")
    new = animals(1000, seed=1)
    found = ask(service, name, "predict", new[["size", "noise"]].to_dict("records"))
    probabilities, truth = np.array(found["probabilities"]), np.searchsorted(KINDS, new.kind)
    assert found["classes"] == KINDS
    assert found["predictions"] == [KINDS[at] for at in probabilities.argmax(axis=1)]
    assert probabilities.sum(axis=1) == pytest.approx(1)
    fit = ask(service, name, "coefficients")
    assert not fit.keys() & {"r2", "rmse"}
    assert fit["accuracy"] == pytest.approx(np.mean(new.kind == found["predictions"]), abs=0.06)
    loss = -np.log(probabilities[range(1000), truth]).mean()
    assert fit["log_loss"] == pytest.approx(loss, abs=0.1)
    assert loss < 0.35
    for query in {"interval": 0.9}, {"quantiles": 0.5}:
        ask(service, name, "predict", [{"size": 1}], 422, **query)


def test_coefficients_are_those_of_a_column_of_0_and_1_for_each_class(service, name):
    table = animals()[["size", "noise", "kind"]]
    learn(service, name, table, **CLASSIFIER)
    coded = table[["size", "noise"]].join(pd.get_dummies(table.kind, dtype=float))
    learn(service, f"{name}-01", coded, target=KINDS, schema="open")
    ours, theirs = (
        ask(service, model, "coefficients", alpha=2, interval=0.9) for model in (name, f"{name}-01")
    )
    assert (ours["classes"], ours["targets"]) == (KINDS, ["kind"])
    for field in "coef", "intercept", "effects", "lower":
        np.testing.assert_allclose(ours[field], theirs[field], atol=1e-9)
    path = ask(service, name, "path", alphas="2,1e9", top=1)
    assert (path["classes"], path["features"]) == (KINDS, ["size"])
    assert path["path"][0]["log_loss"] == pytest.approx(ours["log_loss"])
    assert path["path"][0]["accuracy"] == pytest.approx(ours["accuracy"])


def test_a_single_class_keeps_its_lists(service, zoo):
    fit = ask(service, zoo, "coefficients", until=2, interval=0.9)
    assert (fit["classes"], fit["intercept"]) == (["ant"], [pytest.approx(1)])
    assert np.shape(fit["coef"]) == np.shape(fit["lower"]) == (1, fit["n_features"])
    effects = ask(service, zoo, "effects", until=2)
    assert np.shape(effects["intercept"]) == np.shape(effects["terms"][0]["importance"]) == (1,)
    assert np.shape(effects["terms"][0]["values"]) == (1, 2)
    found = ask(service, zoo, "predict", [{"size": 1, "noise": 0}], until=2, explain=True)
    n = fit["n_rows"]
    assert found["probabilities"] == [[pytest.approx((n + 1) / (n + 2))]]
    assert np.shape(found["intercept"]) == np.shape(found["contributions"][0]["size"]) == (1,)


def test_the_fits_of_groups_answer_over_all_their_classes(service, zoo):
    rows = [{"size": 2.8, "noise": 0, "shop": shop} for shop in ("south", "north", "south")]
    found = ask(service, zoo, "predict", rows, explain=True)
    south, north = (ask(service, zoo, "predict", [row], explain=True) for row in rows[:2])
    assert (north["classes"], found["classes"]) == (KINDS[:2], KINDS)
    assert found["predictions"] == ["cow", "bee", "cow"]
    assert found["probabilities"][2] == pytest.approx(south["probabilities"][0])
    assert found["probabilities"][1][:2] == pytest.approx(north["probabilities"][0], abs=0.02)
    assert 0 < found["probabilities"][1][2] < 0.02
    assert found["intercept"][:2] == [south["intercept"], [*north["intercept"], 0]]
    assert found["contributions"][1]["size"] == [*north["contributions"][0]["size"], 0]


def test_a_joined_request_gets_only_its_own_classes(service, zoo, together):  # noqa: F811
    north, south = ({"size": 1.5, "noise": 0, "shop": shop} for shop in ("north", "south"))
    requests = [(rows, None) for rows in ([north], [south], [north, south], [south, north]) * 3]
    path = f"/v1/models/{zoo}/predict?explain=true"
    for (_, ours), (_, theirs) in zip(
        together(path, requests), alone(service, path, requests), strict=True
    ):
        np.testing.assert_allclose(ours.pop("probabilities"), theirs.pop("probabilities"), 1e-12)
        assert ours == theirs


def test_a_history_has_every_class_in_every_period(service, zoo):
    found = ask(service, zoo, "history", alpha=1)
    first, second, third = found["history"]
    assert found["classes"] == KINDS
    assert (first["intercept"], first["log_loss"]) == (pytest.approx([1, 0, 0]), None)
    np.testing.assert_allclose(third["coef"], ask(service, zoo, "coefficients", alpha=1)["coef"])
    table = animals()
    assert second["accuracy"] == pytest.approx(np.mean(table.kind[table.day == 2] == "ant"))
    assert third["log_loss"] < found["log_loss"] < second["log_loss"]


def test_quantiles_come_in_the_order_asked_and_follow_the_noise(service, name):
    learn(service, name, trips(), target="minutes", sample_size=1000)
    rows = [{"km": 4}, {"km": 18}]
    found = ask(service, name, "predict", rows, quantiles=["0.95,0.05", "0.5"], interval=0.9)
    assert found["quantile_levels"] == [0.95, 0.05, 0.5]
    truth = np.outer([4, 18], 3 + 0.3 * np.array([1.645, -1.645, 0]))
    np.testing.assert_allclose(found["quantiles"], truth, rtol=0.1)
    limits = np.transpose([found["upper"], found["lower"]])
    np.testing.assert_allclose(limits, np.array(found["quantiles"])[:, :2])
    for wrong in "0", "1", "nan", "x", "", ",".join(["0.5"] * 101):
        assert "quantiles" in ask(service, name, "predict", rows, 422, quantiles=wrong)["detail"]


def test_several_targets_have_a_list_of_quantiles_each(service, name):
    table = trips().assign(fare=lambda table: 1000 + table.minutes)
    learn(service, name, table, target=["minutes", "fare"], sample_size=1000)
    [(minutes, fare)] = ask(service, name, "predict", [{"km": 9}], quantiles=0.9)["quantiles"]
    assert fare == pytest.approx([minutes[0] + 1000], abs=1e-3)


def test_outliers_lead_with_a_mislabelled_row(service, name, zoo):
    table = trips()
    table.loc[7] = [10, 1800]
    learn(service, name, table, target="minutes", sample_size=1000)
    found = ask(service, name, "outliers", top=2)
    expected = {"row": {"km": 10}, "target": 1800, "prediction": pytest.approx(30, abs=2)}
    assert found["rows"][0] == expected | {"count": 1}
    assert (len(found["rows"]), found["n_sampled"]) == (2, 1000)
    rows = ask(service, zoo, "outliers", group="north")["rows"]
    assert {rows[0]["target"], rows[0]["prediction"]} == {"ant", "bee"}
    assert [row["probability"] for row in rows] == sorted(row["probability"] for row in rows)


def test_quantiles_and_outliers_need_a_sample(service, name):
    learn(service, name, trips(9), target="minutes")
    assert ask(service, name, "outliers", status=422)["code"] == "no_sample"
    assert ask(service, name, "predict", [{"km": 1}], 422, quantiles=0.5)["code"] == "no_sample"
