"""Decode JSON and JSON Lines, and refuse what a parser would pass over, such as a repeated key."""

import json
import re
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from sketchcore import fast_json
from sketchcore.errors import InputError, LimitError
from sketchcore.io.context import Context
from sketchcore.io.names import first_repeat, quote
from sketchcore.io.text.records import line_number
from sketchcore.limits import MIB

# What a value and a container take as Python objects, with the parser's own tables.
_VALUE_BYTES, _CONTAINER_BYTES = 48, 200
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_LONG_INTEGER = re.compile(rb"[-:,\[\s]0{19}")
_SPACE = re.compile(r"[\s\x1e]*+")
_LINE = re.compile(rb"\S[^\r\n]*+")


def load(data: bytes, context: Context) -> tuple[list[Any], Callable[[int], int]]:
    """Return the documents in `data`, and a function that gives the line on which one begins."""
    _check_size(data, context)
    if context.exact_cells and _has_long_integer(data):
        return _load_carefully(data, longest_integer=300)
    try:
        documents = [fast_json.loads(data)]
    except fast_json.JSONDecodeError:
        try:
            documents = [fast_json.loads(line[0]) for line in _LINE.finditer(data)]
        except fast_json.JSONDecodeError:
            return _load_carefully(data)
    if _may_repeat_a_key(data, documents):
        _load_carefully(data)
    return documents, lambda n: line_number(
        data, next(islice(_LINE.finditer(data), n, None)).start()
    )


def _has_long_integer(data: bytes) -> bool:
    """Return whether an integer may exceed 64 bits. orjson would round two such ids into one."""
    masked = data.translate(_DIGITS_AS_ZEROS)
    return b"0" * 19 in masked and _LONG_INTEGER.search(masked) is not None


def _check_size(data: bytes, context: Context) -> None:
    limits = context.limits
    containers = data.count(b"[") + data.count(b"{")
    if len(data) * _CONTAINER_BYTES > limits.max_decoded_bytes:
        values = data.count(b",") + data.count(b":") + line_number(data, len(data))
        size = _VALUE_BYTES * values + _CONTAINER_BYTES * containers
        context.check_bytes(size, "The JSON, once parsed,")
    if containers > limits.max_nesting and _depth(data) > limits.max_nesting:
        raise LimitError(
            f"The JSON is nested more than {limits.max_nesting} deep. "
            "Send rows of numbers or flat records, or raise max_nesting."
        )


def _depth(data: bytes) -> int:
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(data.translate(None, _NOT_STRUCTURE), np.uint8)
    deepest = depth = quotes = 0
    for start in range(0, len(marks), MIB):
        block = marks[start : start + MIB]
        seen = np.cumsum(block == ord('"')) + quotes
        steps = np.isin(block, list(b"[{")).astype(np.int8) - np.isin(block, list(b"]}"))
        depths = np.cumsum(np.where(seen % 2, 0, steps)) + depth
        deepest, depth, quotes = max(deepest, int(depths.max())), int(depths[-1]), int(seen[-1])
    return deepest


def _may_repeat_a_key(data: bytes, documents: list[Any]) -> bool:
    """Return whether a colon got lost in parsing, as when orjson drops one of two equal keys."""
    colons = data.count(b":")
    if len(documents) == 1 and type(documents[0]) is dict and len(documents[0]) == colons:
        return False
    try:
        return b"\\u003" in data or (
            colons > 0 and fast_json.dumps(documents).count(b":") != colons
        )
    except fast_json.JSONEncodeError:  # nested deeper than it writes
        return True


def _load_carefully(
    data: bytes, longest_integer: int = 18
) -> tuple[list[Any], Callable[[int], int]]:
    """Do `load` with the slower standard parser, which takes NaN and keeps long integers."""
    text = data.decode(errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    decoder = json.JSONDecoder(
        object_pairs_hook=_object,
        parse_int=lambda digits: int(digits) if len(digits) <= longest_integer else float(digits),
    )
    documents, starts, at = [], [], 0
    try:
        while (gap := _SPACE.match(text, at)) and gap.end() < len(text):
            document, at = decoder.raw_decode(text, gap.end())
            documents.append(document)
            starts.append(gap.end())
            if not isinstance(document, dict | list):
                raise json.JSONDecodeError("Expecting an object or a list", text, gap.end())
    except json.JSONDecodeError as error:
        raise InputError(
            f"The JSON is not valid at line {error.lineno}, character {error.colno}: {error.msg}. "
            "Correct it, or leave out the Content-Type if the batch is not JSON."
        ) from None
    except RecursionError:
        raise LimitError("The JSON is nested too deep. Send rows or flat records.") from None
    except _RepeatedKeyError as error:
        raise InputError(
            f"{_place_of_repeat(data, error.args[0])} has the key {quote(error.args[0])} twice. "
            "Give each key once."
        ) from None
    if re.search(rb"\\u[dD][89a-fA-F]", data):
        _check_surrogates(documents)
    return documents, lambda n: text.count("\n", 0, starts[n]) + 1


class _RepeatedKeyError(Exception):
    """Raised from inside the parser, which knows nothing of rows."""


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        raise _RepeatedKeyError(first_repeat(key for key, _ in pairs))
    return result


def _place_of_repeat(data: bytes, key: str) -> str:
    """Return the place of the flat object that repeats a key."""
    spelled = json.dumps(key, ensure_ascii=not key.isprintable())[:-1].encode() + b'"'
    twice = re.compile(rb"%b\s*+:" % re.escape(spelled))
    for row, record in enumerate(re.finditer(rb"\{[^{}]*+\}", data)):
        if len(twice.findall(record[0])) > 1 and b"[" not in record[0]:
            return f"Row {row + 1} (line {line_number(data, record.start())})"
    return "An object in the JSON"


def _check_surrogates(documents: list[Any]) -> None:
    try:
        json.dumps(documents, ensure_ascii=False).encode()
    except UnicodeEncodeError:
        raise InputError(
            "The JSON has half of a surrogate pair in a \\u escape. Send valid Unicode."
        ) from None
