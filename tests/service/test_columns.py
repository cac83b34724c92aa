"""POST /v1/columns: what a body holds, before any of it is stored."""

import gzip
import io

import pandas as pd
import pytest

TABLE = pd.DataFrame(
    {"town": ["Ayr", "Ely", "Rye"], "m², net": [50.5, 80.0, 65.0], "price": [120, 210, 150]}
)


def written(write, **options):
    buffer = io.BytesIO()
    write(buffer, index=False, **options)
    return buffer.getvalue()


BODIES = {
    "csv": written(TABLE.to_csv),
    "csv.gz": gzip.compress(written(TABLE.to_csv, sep=";", decimal=",")),
    "json": written(TABLE.to_json, orient="records"),
    "parquet": written(TABLE.to_parquet),
    "xlsx": written(TABLE.to_excel),
}


def kinds(answer):
    assert answer.status_code == 200, answer.text
    return [(column["name"], column["kind"]) for column in answer.json()["columns"]]


@pytest.mark.parametrize("ending", BODIES)
def test_every_table_gives_its_names_and_kinds(service, ending):
    answer = service.http.post("/v1/columns", files={"file": (f"flats.{ending}", BODIES[ending])})
    assert kinds(answer) == [("town", "text"), ("m², net", "number"), ("price", "number")]
    assert (answer.json()["n_rows"], answer.json()["targets"]) == (3, [])


@pytest.mark.parametrize("body", [BODIES["csv"], b"1,2,3\n4,5,7\n6,9,8\n"], ids=["named", "bare"])
def test_a_listed_name_serves_as_the_target(service, name, body):
    target, _ = kinds(service.http.post("/v1/columns", content=body))[1]
    url = f"/v1/models/{name}"
    assert service.http.post(f"{url}/rows", content=body, params={"target": target}).is_success
    mean = service.http.get(f"{url}/coefficients?alpha=1e30").json()["intercept"]
    assert mean == pytest.approx(TABLE["m², net"].mean() if body is BODIES["csv"] else 16 / 3)


def test_arrays_settle_their_own_target(service):
    found = service.http.post("/v1/columns", json={"X": [[1], [2]], "y": [2, 4]}).json()
    assert (found["columns"], found["targets"], found["n_rows"]) == ([], ["y"], 2)


def test_options_say_how_to_read(service):
    answer = service.http.post("/v1/columns?header=true", content=b"2023,2024,notes\n1,2,\n3,4,\n")
    assert kinds(answer) == [("2023", "number"), ("2024", "number"), ("notes", "empty")]


def test_nothing_is_stored_and_bad_bodies_are_refused(start_service):
    http = start_service(max_body_bytes=1000).http
    assert http.post("/v1/columns", content=BODIES["csv"]).status_code == 200
    assert http.post("/v1/columns", content=b'{"X": [[1').status_code == 422
    assert http.post("/v1/columns", content=b"a,b\n" + b"1,2\n" * 300).status_code == 413
    assert http.post("/v1/columns?heder=true", content=BODIES["csv"]).status_code == 422
    assert http.get("/v1/models").json()["models"] == []
