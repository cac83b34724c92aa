"""Who may see outliers, and how classes and quantiles count towards the size of an answer."""

import pandas as pd
import pytest

from tests.classes.test_service_answers import CLASSIFIER, ask, learn, trips

pytestmark = pytest.mark.timeout(600)


def test_a_read_key_sees_no_outliers(start_service):
    service = start_service(api_keys="writer", read_keys="reader")
    service.http.headers["Authorization"] = "Bearer writer"
    learn(service, "outliers", trips(50), target="minutes", sample_size=50)
    assert len(ask(service, "outliers", "outliers")["rows"]) == 20
    service.http.headers["Authorization"] = "Bearer reader"
    for route in "outliers", "outliers/", "outlier%73", "outliers%0A":
        assert ask(service, "outliers", route, status=403)["code"] == "forbidden"
    assert service.http.get("/v1/models/outliers").status_code == 200
    ask(service, "outliers", "predict", [{"km": 1}], quantiles=0.5)


def test_classes_and_quantiles_count_towards_the_limit(start_service):
    service = start_service(max_decoded_bytes=32 * 20_000)
    table = pd.DataFrame({"x": range(500), "day": range(500), "kind": list(range(50)) * 10})
    learn(service, "fifty", table, **CLASSIFIER, time="day", period=1, keep=500)
    learn(service, "trips", trips(50), target="minutes", sample_size=50)
    ask(service, "fifty", "predict", [{"x": 1}] * 300)
    for answer in (
        ask(service, "fifty", "predict", [{"x": 1}] * 400, 413),
        ask(service, "fifty", "path", None, 413, alphas=",".join(map(str, range(1, 500)))),
        ask(service, "fifty", "history", None, 413, alpha=1),
        ask(service, "trips", "predict", [{"km": 1}] * 400, 413, quantiles=[0.5] * 50),
    ):
        assert answer["code"] == "answer_too_large"
