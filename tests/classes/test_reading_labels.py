"""A classifier's labels, in every format: which are one class, and how each comes back."""

import io
import json

import httpx
import numpy as np
import pandas as pd
import pytest

from app.models.writes.fingerprints import Fingerprints
from sketchcore import InputError, LimitError
from sketchcore.classes import MOST_CLASSES
from sketchcore.features import NeedsBatchError, read_rows
from sketchcore.io import Payload
from sketchcore.limits import Limits
from sketchcore.options import ModelOptions


def read(data, layout=None, singly=False, **options):
    first = {} if layout else {"target": "y", "task": "classification"}
    if not isinstance(data, Payload):
        data = Payload(data if isinstance(data, bytes) else json.dumps(data).encode())
    return read_rows(data, ModelOptions(**first | options), layout, Limits(), singly=singly)


def labels_of(batch):
    """As JSON, in which 1, 1.0, true and "1" differ."""
    return json.dumps([batch.rows.classes[code].label for code in batch.rows.codes])


def records(labels):
    return [{"x0": at, "y": label} for at, label in enumerate(labels)]


def csv(*labels):
    return "\n".join(["x0,y", *(f"{at},{label}" for at, label in enumerate(labels))]).encode()


def written(write, *args, **kwargs):
    write(file := io.BytesIO(), *args, **kwargs)
    return file.getvalue()


def column(labels):
    return np.arange(len(labels))[:, None]


def form(**parts):
    request = httpx.Request("POST", "http://unused", files=parts)
    return Payload(request.read(), request.headers["content-type"])


FORMATS = {
    "records": records,
    "columns": lambda y: {"x0": list(range(len(y))), "y": y},
    "X and y": lambda y: {"X": column(y).tolist(), "y": y},
    "X and a column y": lambda y: {"X": column(y).tolist(), "y": [[label] for label in y]},
    "records and y": lambda y: {"X": [{"x0": at} for at in range(len(y))], "y": y},
    "csv": lambda y: csv(*y),
    "parquet": lambda y: written(pd.DataFrame(records(y)).to_parquet),
    "category": lambda y: written(pd.DataFrame(records(y)).astype({"y": "category"}).to_feather),
    "xlsx": lambda y: written(pd.DataFrame(records(y)).to_excel, index=False),
    "npz": lambda y: written(np.savez, X=column(y), y=y),
    "npy": lambda y: form(X=written(np.save, column(y)), y=written(np.save, y)),
    "npy and csv": lambda y: form(
        X=written(np.save, column(y)), y=pd.DataFrame({"y": y}).to_csv(index=False).encode()
    ),
}


@pytest.mark.parametrize("write", FORMATS.values(), ids=FORMATS)
@pytest.mark.parametrize(
    "labels", [["Yes", "nø", "Yes"], [True, False, True], [10, -2, 2**40], [0.5, 1.5, 0.5]]
)
def test_labels_come_back_as_they_were_sent(write, labels):
    first = read(write(labels))
    later = read(write(labels[::-1]), first.layout)
    assert (labels_of(first), labels_of(later)) == (json.dumps(labels), json.dumps(labels[::-1]))
    assert later.layout is first.layout
    assert first.rows.X.to_dicts() == [{"x0": 0}, {"x0": 1}, {"x0": 2}]


@pytest.mark.parametrize("n_copies", [1, 20], ids=["events", "columns"])
def test_they_are_compared_as_levels_and_keep_the_models_first_spelling(n_copies):
    layout = read(records(["Yes", "yes ", 1, True, "7"])).layout
    later = read(records([" YES", 1.0, "1", "True", 7] * n_copies), layout)
    assert labels_of(later) == json.dumps(["Yes", 1, 1, True, "7"] * n_copies)
    assert later.layout is layout


def test_text_gives_plain_numbers_as_numbers_and_all_else_as_it_is():
    batch = read(csv("007", "7.0", "1.50", " Maybe ", "TRUE", "1e3", "inf", 2**64, "2026-01-31"))
    expected = ["007", 7, 1.5, "Maybe", True, "1e3", "inf", str(2**64), "2026-01-31"]
    assert labels_of(batch) == json.dumps(expected)
    assert labels_of(read(b"x;y\n0,25;1,5\n2;2,0")) == "[1.5, 2]"


def test_exact_levels_may_name_the_target():
    first = read(csv("a", "A"), exact_levels="y")
    assert labels_of(read(records(["A", "a"]), first.layout)) == '["A", "a"]'


def test_a_batch_has_only_the_classes_of_its_kept_rows():
    first = read(b"x,w,y\n1,,DOG\n2,1,Dog\n3,,cat\n4,1,\n5,1,None\n6,1,ox", weight="w")
    assert [one.label for one in first.layout.classes] == ["Dog", "ox"]
    assert first.dropped == 4
    assert "'None' means missing" in first.warnings[0]
    later = read({"x": 1, "w": 2, "y": "OX"}, first.layout, singly=True).rows
    assert (later.classes, later.y.tolist(), later.weights) == ((("ox", "ox"),), [[0]], [2])


def test_a_first_batch_without_any_label_still_makes_a_classifier():
    first = read(records([None]))
    assert (first.rows, labels_of(read(csv("a"), first.layout))) == (None, '["a"]')


def test_a_row_of_totals_is_no_class():
    batch = read(b"town,y\nOslo,1\nMolde,0\nBergen,1\nTotal,2")
    assert labels_of(batch) == "[1, 0, 1]"


def test_a_new_class_is_not_read_among_other_requests():
    with pytest.raises(NeedsBatchError):
        read(records(["a", "b"]), read(csv("a")).layout, singly=True)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (records(["a", ["b"]]), r"Row 2, column 'y': \['b'\] is no class"),
        (records([{"b": 1}]), "is no class"),
        ({"X": [[1]], "y": [["a", "b"]]}, "is no class"),
        (records(["a" * 1001]), "too long for a class"),
        (records([1e200]), "is no class"),
        (written(np.savez, X=[[1]], y=["\ud800"]), "half of a surrogate pair"),
        (written(np.savez, X=[[1]], y=[np.inf]), "is no class"),
        (written(np.savez, X=[[1]], y=np.array(["a"], object)), r"y.astype\(str\)"),
        (written(np.savez, X=[[1]], y=np.array([2**31], "<u4").view("<U1")), "damaged"),
        (written(np.savez, X=[["a"]], y=["a"]), "X must hold one number"),
        (form(X=written(np.save, [[1], [2]]), y=b"a\nb"), "below the header 'a'"),
    ],
)
def test_what_is_no_label_is_refused(data, words):
    for layout in None, read({"X": [[1]], "y": ["a"]}).layout:
        with pytest.raises(InputError, match=words):
            read(data, layout)


def test_the_limit_holds_over_all_batches():
    layout = read(records(range(MOST_CLASSES))).layout
    with pytest.raises(LimitError, match="101 classes"):
        read(records([0, "one more"]), layout)


@pytest.mark.parametrize(
    ("options", "words"), [({"target": "x0,y"}, "one target"), ({"numeric": "y"}, "the classes")]
)
def test_options_that_do_not_suit_classes_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        read(csv(1, 2), **options)


@pytest.mark.parametrize("schema", ["fixed", "open"])
@pytest.mark.parametrize("form", ["records", "csv", "X and y", "npz"])
def test_regression_names_the_task_for_a_target_of_words(form, schema):
    with pytest.raises(InputError, match="task=classification"):
        read(FORMATS[form](["yes", "no"]), task="regression", schema=schema)


def test_a_fingerprint_goes_by_the_classes_and_not_by_their_positions():
    def of(labels, rows=slice(0, 1)):
        return Fingerprints(read(records(labels))).of(rows)

    assert of(["b"]) == of(["B", "a"]) != of(["a"])
