"""What a release stored opens whole, answers as it did, and goes on learning."""

import json
import pickle
from base64 import b64decode
from pathlib import Path

import joblib
import numpy as np
import pytest
from click.testing import CliRunner

from ridgestream.cli import main
from tests.released.answers import as_input, assert_still, correct_score, shown
from tests.released.redis_keys import load_keys

RELEASES = sorted((Path(__file__).parents[1] / "samples").glob("release-*"))


def answers(folder):
    known = json.loads((folder / "answers.json").read_text(encoding="utf-8"))
    for method in ("exact", "fd", "rfd", "anchored"):  # the samples that have weights
        if pickled := known.get(method):
            correct_score(pickled["shows"]["result_"], pickled["shows"]["n_rows_"])
        elif served := known["models"][f"{folder.name.replace('-', '')}-{method}"]:
            path = served["queries"]["path?alphas=1&alphas=100"]
            for fit in path["path"]:
                correct_score(fit, path["n_rows"], served["description"]["settings"]["half_life"])
    return known


def ok(response):
    assert response.is_success, response.text
    return response.json()


def assert_answers(http, name, known):
    for query, answer in known["queries"].items():
        assert_still(ok(http.get(f"/v1/models/{name}/{query}")), answer, f"{name}: {query}")


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, service):
    yield request.param
    prefix = request.param.name.replace("-", "")
    for name in (*answers(request.param)["models"], f"{prefix}-empty"):
        service.http.delete(f"/v1/models/{name}")


def test_the_keys_of_redis_open(release, service, store):
    http, known = service.http, answers(release)
    keys = load_keys(store, release / "redis.json.gz")
    for name, model in known["models"].items():
        for part in (":snapshot", ":log", ":receipts"):
            assert any(f"{{{name}}}" in key and part in key for key in keys)
        assert_still(ok(http.get(f"/v1/models/{name}")), model["description"], name)
        assert_answers(http, name, model)

        last = model["last_batch"]
        headers = {"Content-Type": last["content_type"]} if last["content_type"] else {}
        for key, duplicate in (("last", True), ("new", False)):
            headers["Idempotency-Key"] = key
            receipt = ok(http.post(last["url"], content=b64decode(last["body"]), headers=headers))
            assert receipt["duplicate"] == duplicate
        fit = ok(http.get(f"/v1/models/{name}/coefficients"))
        assert fit["n_rows"] == model["description"]["n_rows"] + 3

    dataset, job = known["dataset"]["id"], known["job"]["id"]
    assert_still(ok(http.get(f"/v1/datasets/{dataset}")), known["dataset"])
    assert_still(ok(http.get(f"/v1/jobs/{job}")), known["job"])
    solved = ok(http.post("/v1/solve", params={"dataset": dataset, "alpha": 2}))
    assert_still(solved["coef"], known["job"]["result"]["coef"])
    assert http.delete(f"/v1/datasets/{dataset}").is_success
    assert http.delete(f"/v1/jobs/{job}").is_success


def test_exported_state_opens(release, service):
    for name, model in answers(release)["models"].items():
        state = (release / "state" / f"{name}.state").read_bytes()
        ok(service.http.post(f"/v1/models/{name}/merge", content=state))
        assert_answers(service.http, name, model)


def test_the_backup_opens(release, service):
    result = CliRunner().invoke(main, ["restore", str(release / "backup"), "--url", service.url])
    assert result.exit_code == 0, result.output
    for name, model in answers(release)["models"].items():
        settings = ok(service.http.get(f"/v1/models/{name}"))["settings"]
        assert_still(settings, model["description"]["settings"], name)
        assert_answers(service.http, name, model)


@pytest.mark.parametrize(
    "path",
    sorted(path for r in RELEASES for path in r.glob("pickles/*") if path.suffix != ".json"),
    ids=lambda path: f"{path.parents[1].name}-{path.name}",
)
def test_pickles_open(path):
    value = joblib.load(path) if path.suffix == ".joblib" else pickle.loads(path.read_bytes())
    known = answers(path.parent)[path.stem]
    rows = known["rows"]
    assert repr(value)
    assert_still(shown(value, rows), known["shows"])
    assert_still(shown(pickle.loads(pickle.dumps(value)), rows), known["shows"])
    if hasattr(value, "partial_fit"):
        X = as_input(rows or {"town": [1, 2, 4]})
        y = known["shows"].get("predictions", [1, 2, 3])
        assert value.partial_fit(X, y).n_rows_ == known["shows"].get("n_rows_", 0) + 3
        assert np.isfinite(value.coef_).all()


def test_an_open_models_pickled_fit_predicts_as_its_estimator_did():
    folder = RELEASES[1] / "pickles"
    fit, model = (joblib.load(folder / f"{name}.joblib") for name in ("table-fit", "table"))
    known = answers(folder)["table"]
    for again in fit, pickle.loads(pickle.dumps(fit)):
        found = again.predict(model._inputs([*known["rows"], {}, {"area": "large"}]))[:, 0]
        assert_still(found[:3].tolist(), known["shows"]["predictions"])
        assert_still(found[3:].tolist(), model.predict([{}, {"area": "large"}]).tolist())
