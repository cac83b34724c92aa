"""Compressions, the rarer forms of sparse matrices, constant columns and lone vectors."""

import io

import numpy as np
import pytest
import scipy.io
from scipy import sparse

from sketchcore.errors import InputError
from sketchcore.io import Payload, split_file
from sketchcore.io.spark_vectors import vector_items
from tests.features.open_models import FORMATS, features
from tests.io.reading import dense, form, inputs, npz, numbers, read, refusal, saved
from tests.io.text_files import COMPRESSORS

CSV = b"a,y\n" + b"".join(b"%d,%d\n" % (n, n * n) for n in range(300))


def cut(data):
    return b"".join(piece.data for piece in split_file(io.BytesIO(data), piece_bytes=10**6))


@pytest.mark.parametrize("name", COMPRESSORS)
def test_a_compressed_file_is_read_whole_or_refused(name):
    compress = COMPRESSORS[name]
    first, second = compress(CSV[:999]), compress(CSV[999:])
    assert cut(first + second) == CSV
    labelled = Payload(first + second, f"application/x-{name}")
    assert numbers(read(labelled, target="y")) == [[n, n * n] for n in range(300)]
    for damaged in first + second[:-9], first + b"?" + second[1:]:
        assert f"The {name} data is damaged" in refusal(damaged, target="y")
        with pytest.raises(InputError, match="damaged"):
            cut(damaged)


@pytest.mark.parametrize("name", ["BZh9", "x\x9c", "xÚ"])
def test_text_that_begins_like_compressed_data_is_text(name):
    assert numbers(read(f"{name},y\n1,2\n".encode("latin-1"), target="y")) == [[1, 2]]


@pytest.mark.parametrize("shape", [(6, 4), (4, 6)])
def test_matrices_saved_by_diagonals_or_blocks(shape):
    padded = sparse.dia_array((np.arange(1.0, 29).reshape(4, 7), [-5, -1, 0, 3]), shape)
    for matrix in padded, padded.tobsr((2, 2)), sparse.dia_matrix(padded.toarray()):
        batch = read(form(X=saved(sparse.save_npz, matrix), y=[[1]] * shape[0]))
        assert dense(batch.rows.X) == padded.toarray().tolist()


@pytest.mark.parametrize(
    ("parts", "said"),
    [
        ({"format": "dia", "data": [[1, 2]], "offsets": [0, 1]}, "one whole number for each row"),
        ({"format": "dia", "data": [1, 2], "offsets": [0]}, "2-d array"),
        ({"format": "bsr", "data": np.ones((1, 3, 1)), "indices": [0], "indptr": [0, 1]}, "3 x 1"),
        ({"format": "bsr", "data": np.ones((1, 2, 2)), "indices": [1], "indptr": [0, 1]}, "0 to 0"),
    ],
)
def test_diagonals_and_blocks_must_fit_the_shape(parts, said):
    assert said in refusal(npz(**parts, shape=[2, 2], y=[1, 2]))


def test_other_banners_of_matrix_market():
    X = np.array([[1, 2], [2, 2**63]], np.uint64)
    text = saved(scipy.io.mmwrite, sparse.coo_array(X))
    assert b"unsigned-integer symmetric" in text
    hermitian = text.replace(b"unsigned-integer symmetric", b"real hermitian")
    for file in text, text[1:], hermitian:
        assert dense(read(form(X=file, y="1\n2")).rows.X) == X.tolist()


def test_a_prediction_does_without_the_indices_that_were_not_learned():
    layout = read("1 1:1 3:2").layout
    rows = inputs("0 1:1 4:2\n0 2:5\n0 9:1 3:7 4:1\n0 999999999999:1", layout)
    assert dense(rows.X) == [[1, 0, 0], [0, 5, 0], [0, 0, 7], [0, 0, 0]]
    assert "without index 4, 9, 999999999999: the model's last index is 3" in rows.warnings[0]
    assert "n_features" in refusal("0 1:1 4:2", layout)
    with pytest.raises(InputError, match="index 0"):  # the base is wrong, and so all others
        inputs("0 0:1 4:2", layout)


@pytest.mark.parametrize("name", FORMATS)
def test_constant_columns_in_every_format(name):
    body = FORMATS[name]([{"a": 1, "y": 2}, {"a": 3, "y": 4}])
    rows = features(body, constant=["shop=a=b", "year=2024", "A=7", "gap="])
    assert rows == [{"a": a, "shop=a=b": 1, "year": 2024} for a in (1, 3)]


def test_a_constant_keeps_its_own_decimal_mark():
    assert numbers(read("a;y\n1,5;2", target="y", constant="rate=0.125")) == [[1.5, 0.125, 2]]


def test_a_constant_needs_the_names_of_the_other_columns():
    assert "with columns" in refusal("1,2\n3,4", target="-1", constant="k=5")
    first = read("1,2\n3,4", target="y", columns="a,y", constant="k=5")
    assert numbers(first) == [[1, 5, 2], [3, 5, 4]]
    assert numbers(read("6,7\n", first.layout, constant="k=8")) == [[6, 8, 7]]
    assert "arrays" in refusal("1 1:2", constant="k=5")
    assert "shop=north" in refusal("a,y\n1,2", target="y", constant="north")


def test_vectors_as_spark_writes_them_in_json():
    assert vector_items({"type": 1, "values": [1.0, 2.0]}) == [1, 2]
    assert vector_items({"type": 0, "size": 3, "indices": [1], "values": [5.0]}) == [0, 5, 0]
    assert vector_items({"type": 1, "values": ["red"]}) is vector_items({"values": [1]}) is None
    with pytest.raises(InputError, match="damaged"):
        vector_items({"type": 0, "size": 1, "indices": [1], "values": [5.0]})


def test_arrays_with_words_as_the_target_are_told_of_classification():
    arrays = {"X": [[1], [2]], "y": ["yes", "no"]}
    for body in arrays, npz(**arrays):
        assert "task=classification" in refusal(body)
