"""Parse numpy's npz and npy files. Arrays that are not compressed are not copied."""

import math
import re
import sys
from typing import Any

import numpy as np

from sketchcore.errors import FormatError, InputError
from sketchcore.io.context import Context
from sketchcore.io.names import listing, quote
from sketchcore.io.parsers.archive import members, unpack
from sketchcore.io.parsers.named_arrays import check_keys, split_members
from sketchcore.io.parsers.sparse_parts import csr_matrix
from sketchcore.io.table import Arrays
from sketchcore.rows import CLASSES_REMEDY

_MOST_ARRAYS = 32
# numpy's own reader evaluates the header as Python and copies the data; these do neither.
_NPY = re.compile(rb"\x93NUMPY(?:\x01\0..|[\x02\x03]\0....)(\{[^}]{0,500}\})", re.DOTALL)
_FIELD = re.compile(rb"'(\w+)': ?('[^']*'|True|False|\([0-9L, ]*\))")
_PLAIN_TYPE = re.compile(r"[<>|=][biufSU][1-9][0-9]{0,3}")


def parse(data: bytes, context: Context) -> Arrays:
    """Return the arrays X, y and weights. A lone npy file is X."""
    if data.startswith(b"\x93NUMPY"):
        return Arrays(_array(memoryview(data), "X", context))
    entries = members(data, context, _MOST_ARRAYS)
    if not entries or not all(entry.filename.endswith(".npy") for entry in entries):
        names = listing([entry.filename for entry in entries], 5) or "nothing"
        raise FormatError(f"The zip file holds {names}, and is no npz or workbook. Unpack it.")
    arrays = {}
    for entry in entries:
        name = entry.filename.removesuffix(".npy")
        arrays[name] = _array(unpack(data, entry), name, context)
    context.check_bytes(8 * sum(array.size for array in arrays.values()), "The batch, as float64,")
    parts = split_members(arrays)
    if "X" not in parts:
        raise InputError(
            f"The npz file has {listing(list(parts))}, but no X. Save it as "
            "numpy.savez(file, X=X, y=y)."
        )
    check_keys(parts, "The npz file")
    X = csr_matrix(parts["X"], context) if isinstance(parts["X"], dict) else parts["X"]
    return Arrays(X, parts.get("y"), parts.get("weights"))


def _array(content: memoryview, name: str, context: Context) -> Any:
    """Return an array as a view of the bytes, so that a header cannot claim more than there is."""
    match = _NPY.match(content)
    fields = dict(_FIELD.findall(match[1])) if match else {}
    if match is None or fields.keys() != {b"descr", b"fortran_order", b"shape"}:
        raise _damaged(name)
    descr = fields[b"descr"].strip(b"'").decode("latin-1")
    # A form's part y is a lone array, and so X.
    takes_text = name.removeprefix("X_") == "format" or (context.has_classes and name in ("X", "y"))
    if not _PLAIN_TYPE.fullmatch(descr) or (descr[1] in "SU" and not takes_text):
        raise _not_real(name, "object" if descr == "|O" else descr, takes_text and name == "y")
    shape = tuple(map(int, re.findall(rb"[0-9]{1,18}", fields[b"shape"])))
    start = match.start(1) + int.from_bytes(content[8 : match.start(1)], "little")
    try:
        dtype = np.dtype(descr)
        if start + math.prod(shape) * dtype.itemsize != len(content):
            raise ValueError
        flat = np.frombuffer(content[start:], dtype)
        if dtype.kind == "U" and flat.view(f"{dtype.byteorder}u4").max(initial=0) > sys.maxunicode:
            raise ValueError
        array = flat.reshape(shape, order="F" if fields[b"fortran_order"] == b"True" else "C")
    except (TypeError, ValueError):
        raise _damaged(name) from None
    context.check_bytes(8 * array.size, f"{quote(name)}, as float64,")
    # BLAS cannot use numbers that straddle their natural boundaries.
    return array if array.flags.aligned else array.copy(order="K")


def _damaged(name: str) -> InputError:
    return InputError(
        f"Array {quote(name)} is damaged, cut short or has named fields. "
        "Save plain arrays with numpy.savez."
    )


def _not_real(name: str, dtype: str, is_labels: bool) -> InputError:
    remedy = "labels as y.astype(str)" if is_labels else "real numbers, such as X.astype(float)"
    classes = f" {CLASSES_REMEDY}" if name == "y" and dtype[1:2] in ("S", "U") else ""
    return InputError(
        f"Array {quote(name)} has type {quote(dtype)}. Save {remedy}; "
        f"objects are never unpickled.{classes}"
    )
