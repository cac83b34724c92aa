"""What a dataset keeps of its cells, leaves out, and counts against its limit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from app.batch.child_protocol import SolveLimits, Task, Upload
from app.batch.child_tasks import Read, perform
from app.batch.wording import about
from sketchcore.options import ReadOptions
from tests.batch.serving import job_when, ok, refused, submit
from tests.batch.tables import csv
from tests.batch.test_dataset_parts import append, create
from tests.batch.test_use import learn

TARGET = {"target": "y"}
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {"x": RNG.normal(size=12), "on": [True, False, True] * 4, "zip": ["01", "02"] * 6}
)
FRAME["y"] = FRAME.x + 3 * FRAME.on + 5 * (FRAME.zip == "01")


def test_names_count_against_the_limits(start_service):
    service = start_service(max_dataset_bytes=100_000)
    wide = {"params": {"n_features": 8000}, "content": "1 1:2\n2 3:1\n"}
    first = create(service, **wide)
    for route in "datasets", "jobs":
        refused(service.http.post(f"/v1/{route}", **wide), 413, "too_many_datasets")
    detail = refused(service.http.post(f"/v1/jobs?dataset={first}"), 413, "too_many_jobs")
    assert "Ask for fewer alphas" in detail
    assert "Delete" not in detail
    ok(service.http.delete(f"/v1/datasets/{first}"), 204)

    dataset = create(service, params=TARGET | {"categorical": "c"}, content="c,y\na,1\nb,2\n")
    parts = ["c,y\n" + "".join(f"{c * 200}{n},1\n" for n in range(150)) for c in "pq"]
    ok(append(service, dataset, content=parts[0]))
    refused(append(service, dataset, content=parts[1]), 413, "too_many_datasets")
    ok(service.http.delete(f"/v1/datasets/{dataset}"), 204)
    create(service, **wide)


@pytest.mark.parametrize("cell", ["", "soon"])
def test_numbers_in_a_column_that_was_left_out_are_refused(service, cell):
    dataset = create(service, params=TARGET, content=f"x,late,y\n1,{cell},2\n2,{cell},3\n")
    for later in {"content": "x,late,y\n3,7,4\n"}, {"json": [{"x": 3, "late": 7, "y": 4}]}:
        assert "'late' has numbers" in refused(append(service, dataset, **later), 422)
    ok(append(service, dataset, content="x,late,y\n3,,4\n4,words,5\n"))
    ok(append(service, dataset, content="x,y\n3,4\n"))
    grown = ok(append(service, dataset, params={"ignore": "late"}, content="x,late,y\n3,7,4\n"))
    assert (grown["n_rows"], grown["features"]) == (6, ["x"])


def test_a_later_spelling_of_a_level_is_pointed_out_once(service):
    dataset = create(service, params=TARGET | {"categorical": "c"}, content="c,y\nOslo,1\nBodo,2")
    for level in "OSLO", "Bergen":
        (warning,) = ok(append(service, dataset, content=f"c,y\n{level},1\n"))["warnings"]
        assert "'OSLO'" in warning


def test_a_column_that_an_option_left_out_may_hold_anything(service):
    for option in {"ignore": "id"}, {"features": "x"}:
        dataset = create(service, params=TARGET | option, content="x,id,y\n1,,2\n2,,3\n")
        assert ok(append(service, dataset, content="x,id,y\n3,7,4\n"))["n_rows"] == 3


@pytest.mark.parametrize("form", ["content", "json"])
@pytest.mark.parametrize(
    "settings", [{}, {"schema": "open"}, {"categorical": ["on", "zip"], "targets": ["y"]}]
)
def test_booleans_and_codes_are_learned_as_from_the_file(service, name, settings, form):
    def body(frame):
        return {form: csv(frame) if form == "content" else frame.to_dict("records")}

    reading = TARGET | ({} if "schema" in settings else {"categorical": "zip"})
    dataset = create(service, params=reading, **body(FRAME[:6]))
    ok(append(service, dataset, **body(FRAME[6:])))
    models = [f"/v1/models/{name}", f"/v1/models/{name}-file"]
    for model in models:
        ok(service.http.put(model, json=settings), 201)
    ok(learn(service, name, dataset))
    params = TARGET if settings else reading
    ok(service.http.post(f"{models[1]}/rows", params=params, **body(FRAME)))
    ours, theirs = (ok(service.http.post(f"{m}/predict?alpha=1", **body(FRAME))) for m in models)
    assert_allclose(ours["predictions"], theirs["predictions"])


@pytest.mark.parametrize("schema", ["fixed", "open"])
def test_codes_that_a_dataset_kept_as_numbers_are_refused(service, name, schema):
    dataset = create(service, params=TARGET, content=csv(FRAME))
    settings = {"schema": schema, "categorical": ["zip"]}
    ok(service.http.put(f"/v1/models/{name}", json=settings), 201)
    assert "reads 'zip' as levels" in refused(learn(service, name, dataset), 422)
    ok(service.http.post(f"/v1/models/{name}/rows", params=TARGET, content=csv(FRAME)))
    assert "reads 'zip' as levels" in refused(learn(service, name, dataset), 422)


def test_booleans_in_a_file_without_a_header_stay_levels(service, name):
    content = csv(FRAME[["y", "x", "on"]], header=False)
    dataset = create(service, params={"target": 0, "header": False}, content=content)
    ok(learn(service, name, dataset, schema="open"), 201)
    ok(learn(service, name, dataset))
    features = ok(service.http.get(f"/v1/models/{name}/coefficients"))["features"]
    assert sorted(features) == ["x1", "x2=false", "x2=true"]


def test_booleans_among_numbers_are_refused_only_by_an_open_model(service, name):
    dataset = create(service, params=TARGET, content=csv(FRAME))
    ok(append(service, dataset, content=csv(FRAME.assign(on=1))))
    assert "reads 'on' as levels" in refused(learn(service, name, dataset, schema="open"), 422)
    assert ok(learn(service, name, dataset), 201)["rows_accepted"] == 24


def test_a_model_is_told_what_the_dataset_lacks(service, name):
    dataset = create(service, params=TARGET, content="x,note,y\n1,a,2\n,b,3\n4,c,1\n")
    warning = ok(learn(service, name, dataset, schema="open"), 201)["warnings"][0]
    assert "dropped 1 row with missing cells and left out 'note'" in warning


def test_a_parts_fingerprint_does_not_depend_on_the_parts_before_it():
    def read(text, earlier=None):
        options = ReadOptions(target=("y",), categorical=("c",))
        upload = Upload(options=options, content_type=None, content_encoding=None, earlier=earlier)
        limits = SolveLimits(max_solve_bytes=2**20, max_coefficients=100)
        task = Task(source=upload, options=None, limits=limits)
        return Read.model_validate_json(perform(task, text.encode, lambda *_: None, print))

    first, part = read("c,y\nm,1\n").contents, "c,y\na,1\nz,2\nm,3\n"
    raced = first.followed_by(read("c,y\nz,1\nb,1\n", first).contents)
    assert read(part, first).fingerprint == read(part, raced).fingerprint
    assert read(part, first).fingerprint != read(part.replace("a", "b"), first).fingerprint


def test_errors_speak_of_the_dataset_or_the_job(service):
    dataset = create(service, params=TARGET, content="x,y\n1,2\n2,3\n")
    job = submit(service, params={"dataset": dataset})
    job_when(service, job, "done")
    one_level = {"params": TARGET | {"categorical": "x", "drop_first": True}, "content": "x,y\n1,2"}
    for answer in [
        append(service, dataset, params={"target": "x"}, content="x,y\n1,2\n"),
        append(service, dataset, params={"ignore": "x"}, content="x,y\n1,2\n"),
        append(service, dataset, content="z,y\n1,2\n"),
        service.http.post(f"/v1/jobs/{job}/predict", content="z\n1\n"),
        service.http.post("/v1/datasets", **one_level),
        service.http.post("/v1/solve", **one_level),
    ]:
        assert "model" not in refused(answer, 422)
    units = append(service, dataset, content="x,y\n1 kg,2\n2 kg,3\n")
    assert "in numeric with a model's first batch" in refused(units, 422)
    assert about("job", "The model's 'of the model'") == "The job's 'of the model'"
