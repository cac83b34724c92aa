"""`numeric`, `vectors` and odd group names over HTTP: through merges, take-backs and restores."""

from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from sketchcore import TableRidge

RNG = np.random.default_rng(0)
X = RNG.uniform(1, 40, (40, 3)).round(2)
Y = X @ [3, 2, -1] + RNG.normal(size=40)
ROWS = [
    {"km": f"{x[0]} km", "e": x[1:], "g": "ab"[at % 2], "y": Y[at]}
    for at, x in enumerate(X.tolist())
]
SETTINGS = "target=y&numeric=km&vectors=e"


def slopes(http, name):
    fit = http.get(f"/v1/models/{name}/coefficients?alpha=0").raise_for_status().json()
    found = dict(zip(fit["features"], fit["coef"], strict=True))
    return [found[feature] for feature in ("km", "e[0]", "e[1]")]


def assert_keeps_to_its_cells(http, name):
    for cells, words in ({"km": "9 mi"}, "one unit"), ({"e": [1, 2, 3]}, "lists have 2"):
        for route in "rows", "predict":
            answer = http.post(f"/v1/models/{name}/{route}", json=ROWS[0] | cells)
            assert (answer.status_code, words in answer.text) == (422, True)


def test_they_hold_through_events_a_take_back_and_a_restore(service, name):
    http, url = service.http, f"/v1/models/{name}"
    http.post(f"{url}/rows?{SETTINGS}&group=g", json=ROWS[:30]).raise_for_status()
    for row in ROWS[30:]:
        assert http.post(f"{url}/rows", json=row).json()["warnings"] == []
    assert slopes(http, name) == pytest.approx(LinearRegression().fit(X, Y).coef_)
    http.delete(f"{url}/rows?group=b").raise_for_status()
    state = http.get(f"{url}/state").content
    http.post(f"{url}-copy/merge?restore=true", content=state).raise_for_status()
    expected = LinearRegression().fit(X[::2], Y[::2])
    for model in name, f"{name}-copy":
        assert slopes(http, model) == pytest.approx(expected.coef_)
        assert_keeps_to_its_cells(http, model)
    found = http.post(f"{url}-copy/predict?alpha=0", json={"km": "9 KM", "e": [5, 7]}).json()
    assert found["predictions"] == pytest.approx(expected.predict([[9, 5, 7]]))


def test_a_merge_brings_its_units_and_refuses_others(service, name):
    def state(rows):
        model = TableRidge(numeric="km", vectors="e", ignore=["g"])
        return model.fit([{k: row[k] for k in ("km", "e")} for row in rows], Y[: len(rows)])

    http, url = service.http, f"/v1/models/{name}"
    http.post(f"{url}/rows?{SETTINGS}&ignore=g", json={"km": 5, "y": 1}).raise_for_status()
    http.post(f"{url}/merge", content=state(ROWS).to_bytes()).raise_for_status()
    assert_keeps_to_its_cells(http, name)
    miles = state([ROWS[0] | {"km": "9 mi"}]).to_bytes()
    assert "'km' in one model and numbers in 'mi'" in http.post(f"{url}/merge", content=miles).text
    assert http.get(url).json()["n_rows"] == 41


@pytest.mark.parametrize("schema", ["fixed", "open"])
def test_every_listed_name_selects_its_group(service, name, schema):
    http, url = service.http, f"/v1/models/{name}"
    cells = ["ß\u0301", "ǰ\u0323", "a \0", "1,50", " x\u200b", 2.50]
    rows = [{"a": a, "g": cell, "y": a} for cell in cells for a in (1, 2)]
    http.post(f"{url}/rows?target=y&group=g&schema={schema}", json=rows).raise_for_status()
    groups = [found["name"] for found in http.get(f"{url}/groups").json()["groups"]]
    assert len(groups) == len(cells)
    for group in groups:
        assert http.get(f"{url}/coefficients", params={"group": group}).json()["n_rows"] == 2
        found = http.post(f"{url}/predict?alpha=1", json={"a": 1, "g": group}).json()
        assert found["warnings"] == []
        assert http.delete(f"{url}/rows", params={"group": group}).json()["rows_removed"] == 2


def test_so_does_one_that_a_stored_model_makes(service, name):
    http, url = service.http, f"/v1/models/{name}"
    stored = Path(__file__).parents[1] / "samples/release-2/state/release2-sliced-open.state"
    http.post(f"{url}/merge", content=stored.read_bytes()).raise_for_status()
    towns = {"ss\u0301": ["ß\u0301"] * 2, "sś": ["SŚ"] * 3}  # as release 2 names them
    for cells in towns.values():
        rows = [{"town": cell, "when": "2026-03-01", "area": 1, "price": 1} for cell in cells]
        http.post(f"{url}/rows", json=rows).raise_for_status()
    for group, cells in towns.items():
        chosen = {"group": group}
        assert http.get(f"{url}/coefficients", params=chosen).json()["n_rows"] == len(cells)
        assert http.delete(f"{url}/rows", params=chosen).json()["rows_removed"] == len(cells)
