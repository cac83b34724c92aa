"""`task` and `sample_size` over HTTP, and the classes that a model learns from all its writers."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from sketchcore import TableRidgeClassifier
from sketchcore.stored import dump_state, load_state
from sketchcore.stored.slice_table import SliceTable, dump_slices, load_slices

FIRST = "target=y&task=classification"


def send(http, name, labels, query=FIRST, **headers):
    rows = [{"x": at, "g": "a", "y": label} for at, label in enumerate(labels)]
    return http.post(f"/v1/models/{name}/rows?{query}", json=rows, headers=headers)


def shown(http, name, *fields):
    model = http.get(f"/v1/models/{name}?profile=false").raise_for_status().json()
    return [model[field] for field in fields]


def merge(http, name, state):
    return http.post(f"/v1/models/{name}/merge", content=state)


def state_of(http, name):
    return http.get(f"/v1/models/{name}/state").raise_for_status().content


@pytest.mark.parametrize("by_put", [True, False])
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"task": "classification"}, ["open", "classification", 4096, [0, 1]]),
        ({"task": "classification", "sample_size": 0}, ["open", "classification", 0, [0, 1]]),
        ({"sample_size": 9}, ["open", "regression", 9, None]),
        ({"task": "regression", "sample_size": 0}, ["fixed", "regression", 0, None]),
    ],
)
def test_the_settings_survive_every_round_trip(service, name, given, expected, by_put):
    http, query = service.http, "target=y&" + "&".join(f"{k}={v}" for k, v in given.items())
    if by_put:
        http.put(f"/v1/models/{name}", json=given).raise_for_status()
    send(http, name, [1, 0], "target=y" if by_put else query).raise_for_status()
    send(http, name, [1], query).raise_for_status()
    merge(http, f"{name}-copy", state_of(http, name)).raise_for_status()
    for model in name, f"{name}-copy":
        assert shown(http, model, "schema", "task", "sample_size", "classes") == expected
        [settings] = shown(http, model, "settings")
        assert http.put(f"/v1/models/{model}", json=settings).status_code == 200


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"log_target": True}, "log_target is for targets that are numbers"),
        ({"target_range": [0, 1]}, "target_range is for targets that are numbers"),
        ({"alpha_per_target": True}, "alpha_per_target is for targets that are numbers"),
        ({"targets": ["a", "b"]}, "one target"),
        ({"schema": "fixed"}, "task is for open models"),
        ({"sample_size": True}, "must be a number"),
    ],
)
def test_settings_that_do_not_suit_a_classifier_are_refused(service, name, given, words):
    answer = service.http.put(f"/v1/models/{name}", json={"task": "classification"} | given)
    assert (answer.status_code, words in answer.text) == (422, True)


def test_later_requests_cannot_change_the_task_or_the_sample(service, name):
    http, url = service.http, f"/v1/models/{name}"
    http.put(url, json={"task": "classification", "sample_size": 0}).raise_for_status()
    assert "contradicts" in send(http, name, ["a"], "target=y&sample_size=5").text
    send(http, name, ["a"]).raise_for_status()
    assert "contradicts" in send(http, name, ["a"], "task=regression").text
    assert "task=classification has classes" in http.patch(url, json={"target_range": [0, 1]}).text
    send(http, f"{name}-numbers", [1], "target=y&schema=open").raise_for_status()
    assert "its task is regression" in merge(http, name, state_of(http, f"{name}-numbers")).text
    dataset = http.post("/v1/datasets", json={"X": [[1], [2]], "y": [0, 1]}).json()["id"]
    assert "is a classifier" in http.post(f"{url}/rows?dataset={dataset}").text
    assert shown(http, name, "n_rows") == [1]


def test_racing_writers_keep_to_the_limit_together(service, name):
    http = service.http
    send(http, name, range(85)).raise_for_status()
    with ThreadPoolExecutor(20) as pool:
        codes = list(pool.map(lambda at: send(http, name, [f"c{at}"], "").status_code, range(20)))
    n_rows, classes = shown(http, name, "n_rows", "classes")
    assert (sorted(codes), n_rows, len(classes)) == ([200] * 15 + [413] * 5, 100, 100)


def test_joined_requests_keep_their_own_labels_and_keys(service, name):
    http = service.http
    send(http, name, ["a", "b", "c"]).raise_for_status()

    def event(at):
        row, key = {"x": at, "y": "abc"[at % 3]}, {"Idempotency-Key": str(at)}
        return http.post(f"/v1/models/{name}/rows", json=row, headers=key).json()["duplicate"]

    with ThreadPoolExecutor(10) as pool:
        assert not any(list(pool.map(event, range(3, 30))))
    assert all(map(event, range(3, 30)))
    model = TableRidgeClassifier.from_bytes(state_of(http, name)).set_params(alpha=1)
    rows = [{"x": at, "g": "a" if at < 3 else None} for at in range(30)]
    assert model.coef_ == pytest.approx(TableRidgeClassifier(1).fit(rows, [*"abc"] * 10).coef_)


def test_a_key_tells_batches_apart_by_their_classes(service, name):
    http, key = service.http, {"Idempotency-Key": "k"}
    send(http, name, ["b"], **key).raise_for_status()
    send(http, name, ["a"]).raise_for_status()
    assert send(http, name, ["B"], **key).json()["duplicate"]
    assert send(http, name, ["a"], **key).json()["code"] == "key_reused"


@pytest.mark.parametrize("query", [FIRST, f"{FIRST}&group=g"])
def test_a_merge_joins_the_classes_within_the_limit(service, name, query):
    http = service.http
    for ending, labels in ("", ["Yes", 2]), ("-few", ["YES", "no", 1]), ("-many", range(99)):
        send(http, name + ending, labels, query).raise_for_status()
    merge(http, name, state_of(http, f"{name}-few")).raise_for_status()
    assert merge(http, name, state_of(http, f"{name}-many")).status_code == 413
    assert shown(http, name, "n_rows", "classes") == [5, [1, 2, "Yes", "no"]]


@pytest.mark.parametrize("classes", [[["a", "a"]], None, [["a", "a"], ["b", 2**70]]])
def test_state_with_other_classes_than_its_layouts_is_refused(service, name, classes):
    send(service.http, name, ["a", "b"]).raise_for_status()
    state = load_state(state_of(service.http, name))
    extra = {**state.extra, "layout": state.extra["layout"] | {"classes": classes}}
    answer = merge(service.http, f"{name}-copy", dump_state(replace(state, extra=extra)))
    assert answer.json()["code"] == "invalid_state"


@pytest.mark.parametrize("n_copies", [1, 500], ids=["rows", "a summary"])
def test_slices_with_other_classes_than_their_layouts_are_refused(service, name, n_copies):
    send(service.http, name, ["a", "b"] * n_copies, f"{FIRST}&group=g").raise_for_status()
    definition, table = load_slices(state_of(service.http, name))
    state = dump_slices(definition.replace(b',["b","b"]', b""), SliceTable.from_bytes(table))
    assert merge(service.http, f"{name}-copy", state).json()["code"] == "invalid_state"


def test_an_export_of_a_group_has_only_its_classes(service, name):
    http = service.http
    rows = [{"x": 1, "g": g, "y": y} for g, y in [("p", "a"), ("q", "secret"), ("p", "b")]]
    http.post(f"/v1/models/{name}/rows?{FIRST}&group=g", json=rows).raise_for_status()
    state = http.get(f"/v1/models/{name}/state?group=p").content
    assert b"secret" not in state
    merge(http, f"{name}-p", state).raise_for_status()
    assert shown(http, f"{name}-p", "classes") == [["a", "b"]]


@pytest.mark.parametrize("times", [1, 200])  # as rows, and as a summary
def test_merged_slices_answer_with_the_labels_of_the_model(service, name, times):
    http, other, query = service.http, f"{name}-other", f"{FIRST}&group=g"
    first = [{"x": 0, "g": "b", "y": label} for label in ("yes", "No", 10)]
    http.post(f"/v1/models/{name}/rows?{query}", json=first).raise_for_status()
    send(http, other, ["YES"] * 3 * times + ["no"] * 2 * times + ["10"] * times, query)
    merge(http, name, state_of(http, other)).raise_for_status()
    ours, theirs = (
        http.post(f"/v1/models/{model}/predict?group=a", json={"x": 1}).json()
        for model in (name, other)
    )
    assert (ours["classes"], theirs["classes"]) == ([10, "No", "yes"], ["10", "YES", "no"])
    ten, yes, no = theirs["probabilities"][0]
    assert ours["probabilities"][0] == pytest.approx([ten, no, yes], rel=1e-4)
    merge(http, f"{name}-copy", state_of(http, name)).raise_for_status()


def test_a_sparse_matrix_is_refused_with_a_remedy_for_classifiers(service, name):
    answer = service.http.post(f"/v1/models/{name}/rows?task=classification", content="1 1:2\n")
    assert "Send a dense array" in answer.json()["detail"]
