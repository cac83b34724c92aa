"""`predict` warns of rows that are unlike the learned ones, refuses them if strict, and counts."""

import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from ridgestream import Client, InvalidInputError
from ridgestream.cli import main
from sketchcore import StreamingRidge, TableRidge
from tests.prediction.test_checks import KM, MINUTES, TRIPS

ROWS = [row | {"y": y} for row, y in zip(TRIPS, MINUTES.tolist(), strict=True)]
CLEAN = {"km": 9, "rain": True}
MISREAD = [CLEAN | {"km": "9 km"}, {"kms": 9, "rain": True}, {"rain": True}, CLEAN | {"rain": 1}]
UNUSUAL = [CLEAN | {"km": 9000}, CLEAN | {"rain": "hail"}]
COUNTER = "ridgestream_unusual_rows_total"


@pytest.fixture
def ask(service, name):
    def learn(rows=ROWS, **options):
        params = {"target": "y", "schema": "open"} | options
        service.http.post(f"/v1/models/{name}/rows", params=params, json=rows).raise_for_status()
        return predict

    def predict(rows, **params):
        body = {"content" if isinstance(rows, str | bytes) else "json": rows}
        return service.http.post(f"/v1/models/{name}/predict", params=params, **body)

    return learn


def test_the_warnings_and_intervals_are_the_librarys(ask, service):
    predict, model = ask(), TableRidge().fit(TRIPS, MINUTES)
    usual, before = predict([CLEAN], strict=True).json()["warnings"], service.metric(COUNTER)
    for row in MISREAD + UNUSUAL:
        rows = [CLEAN, row]
        csv = pd.DataFrame(rows, dtype=object).to_csv(index=False)
        for body in rows, csv:
            found = predict(body, interval=0.9).json()
            assert found["warnings"] == model.check(rows) + usual != usual
            assert found["std"] == pytest.approx(model.predict_interval(rows).std)
    assert service.metric(COUNTER) - before == 2 * len(MISREAD + UNUSUAL)


def test_strict_refuses_only_what_was_misread(ask, service):
    predict, before = ask(), service.metric(COUNTER)
    for row in MISREAD:
        refused = predict([CLEAN, row], strict=True)
        assert (refused.status_code, refused.json()["code"]) == (422, "unusual_rows")
        assert "in row 2" in refused.json()["detail"]
    assert service.metric(COUNTER) - before == len(MISREAD)
    assert predict(UNUSUAL, strict=True).json()["predictions"][0] == pytest.approx(27000, rel=0.01)


@pytest.mark.parametrize("strict", [False, True])
def test_requests_that_are_answered_together_keep_their_own_warnings(ask, service, strict):
    predict, bodies = ask(), [[CLEAN, row] for row in [CLEAN, *MISREAD, *UNUSUAL, CLEAN]]

    def outcome(rows):
        answer = predict(rows, strict=strict).json()
        return answer.get("warnings"), answer.get("detail")

    alone, before = list(map(outcome, bodies)), service.metric(COUNTER)
    with ThreadPoolExecutor(24) as pool:
        assert list(pool.map(outcome, bodies * 12)) == alone * 12
    assert service.metric(COUNTER) - before == 12 * len(MISREAD + UNUSUAL)


def test_each_row_is_checked_against_its_own_group(ask):
    far = [row | {"km": 1000 * row["km"], "g": "far"} for row in ROWS]
    predict = ask([row | {"g": "near"} for row in ROWS] + far, group="g")
    rows = [{"km": 9000, "rain": True, "g": g} for g in ("far", "near", "near")]
    gaps = [{"km": 9000, "g": "far"}, {"km": 9, "g": "near"}]
    first, second = predict(rows + gaps).json()["warnings"][:2]
    assert "'rain' is missing in 2 rows from row 4 on" in first
    assert "(9000) in 2 rows from row 2 on" in second


def test_a_fixed_model_warns_of_far_numbers_and_is_strict_about_gaps(ask, service):
    rows = [row | {"town": "ab"[at == 0]} for at, row in enumerate(ROWS)]
    predict, before = ask(rows, schema="fixed", categorical="town"), service.metric(COUNTER)
    clean = CLEAN | {"town": "b"}
    assert predict([clean, clean | {"km": 100}], strict=True).json()["warnings"] == []
    asked = [clean | {"km": None}, clean | {"town": "c"}, clean | {"km": 9000}, clean]
    warning = predict(asked).json()["warnings"][0]
    assert all(part in warning for part in ("'km'", "9000", "in row 3", "a mean of 20.5"))
    assert service.metric(COUNTER) - before == 3
    assert predict(asked, strict=True).json()["code"] == "unusual_rows"
    assert predict(asked[1:], strict=True).status_code == 200


def test_an_unlearned_index_is_an_unknown_column(service, name):
    url, asked = f"/v1/models/{name}", "0 1:1\n0 1:1 4:2\n"
    service.http.post(f"{url}/rows", content="1 1:1 2:1\n2 2:3 3:1\n4 1:2 3:2\n")
    before = service.metric(COUNTER)
    assert len(set(service.http.post(f"{url}/predict", content=asked).json()["predictions"])) == 1
    assert service.metric(COUNTER) - before == 1
    refused = service.http.post(f"{url}/predict?strict=true", content=asked).json()
    assert (refused["code"], refused["detail"][:5]) == ("unusual_rows", "Row 2")


@pytest.mark.parametrize("schema", ["open", "fixed"])
def test_a_rows_weight_sets_its_interval(ask, schema):
    weights = np.arange(40) % 4 + 1.0
    rows = [{"km": km, "w": w, "y": y} for km, w, y in zip(KM, weights, MINUTES, strict=True)]
    predict, X = ask(rows, schema=schema, weight="w"), np.full((4, 1), 9.0)
    model = (TableRidge if schema == "open" else StreamingRidge)().fit(
        KM[:, None], MINUTES, weights
    )
    expected = model.predict_interval(X[:3], sample_weight=[1, 100, 1]).std
    assert expected[0] > 3 * expected[1]
    asked = [{"km": 9, "w": 1}, {"km": 9, "w": 100}, {"km": 9, "w": None}]
    csv, beside = "km,w\n9,1\n9,100\n9,\n", {"X": [{"km": 9}] * 3, "weights": [1, 100, 1]}
    for body in asked, asked * 30, csv, beside:
        assert predict(body, interval=0.9).json()["std"][:3] == pytest.approx(expected)
    renamed = predict(csv.replace("w", "n"), interval=0.9, weight="n")
    assert renamed.json()["std"] == pytest.approx(expected)
    assert predict([{"km": 9, "w": 0}], interval=0.9).json()["std"] == [None]
    for bad in -1, "heavy":
        assert "'w'" in predict([{"km": 9, "w": bad}], interval=0.9).json()["detail"]
        assert predict([{"km": 9, "w": bad}]).status_code == 200


def test_weights_beside_arrays_set_the_intervals(service, name):
    url, X = f"/v1/models/{name}", KM[:, None]
    service.http.post(f"{url}/rows", json={"X": X.tolist(), "y": MINUTES.tolist()})
    expected = StreamingRidge().fit(X, MINUTES).predict_interval(X[:2], sample_weight=[1, 9]).std
    np.savez(npz := io.BytesIO(), X=X[:2], weights=[1, 9])
    for body in {"json": {"X": [[1], [2]], "weights": [1, 9]}}, {"content": npz.getvalue()}:
        found = service.http.post(f"{url}/predict?interval=0.9", **body).json()
        assert found["std"] == pytest.approx(expected)


def test_the_client_and_the_command_line_count_rows_in_the_whole_input(ask, service, name):
    ask()
    rows = [CLEAN] * 300 + [MISREAD[0]]
    with Client(service.url, batch_bytes=2000) as client:
        assert len(client.predict(name, rows)) == 301
        for call in client.predict, client.predict_interval:
            with pytest.raises(InvalidInputError, match="in row 301") as refused:
                call(name, rows, strict=True)
            assert refused.value.code == "unusual_rows"
    command = ["predict", name, "--url", service.url, "--batch-bytes", "500"]
    csv = pd.DataFrame(rows).to_csv(index=False)
    for flags, is_refused in ([], False), (["--strict"], True):
        result = CliRunner().invoke(main, command + flags, input=csv)
        assert bool(result.exit_code) == is_refused
        assert "in row 301" in result.stderr
