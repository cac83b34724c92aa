"""Parse multipart/form-data: one part named file, or X with y and weights, in any format."""

from typing import Any

import numpy as np
from python_multipart.multipart import MultipartParser, parse_options_header

from sketchcore.errors import InputError
from sketchcore.io import formats
from sketchcore.io.context import Context, Hints
from sketchcore.io.names import listing, quote
from sketchcore.io.parsers.json_records import record_table
from sketchcore.io.parsers.named_arrays import join
from sketchcore.io.payload import Payload
from sketchcore.io.table import Arrays, Records, Source, Table
from sketchcore.options import ModelOptions

_USAGE = "Send one part named file, or X and y (and weights); options go in the query string."
_MOST_PARTS = 16


def parse(data: bytes, context: Context) -> Source:
    """Return the part named file, or else X joined with y and weights."""
    parts = _Parts(data, context.content_type or "").by_name()
    if parts.keys() == {"file"}:
        return formats.parse_file(Payload(parts["file"]), context)
    if "file" in parts and "X" not in parts:
        parts["X"] = parts.pop("file")
    if "X" not in parts or not parts.keys() <= {"X", "y", "weights"}:
        raise InputError(f"The form has {listing(list(parts)) or 'no parts'}. {_USAGE}")
    X = _part("X", parts["X"], context)
    if context.predicting or len(parts) == 1:
        return X
    y, weights = (_side(name, parts.get(name), context) for name in ("y", "weights"))
    if isinstance(X, Table):
        return join(X, y, weights, context)
    if X.y is not None and y is not None:
        raise InputError("Part X holds targets of its own. Leave out part y.")
    X.y = X.y if y is None else y
    if weights is not None:
        is_column = not isinstance(weights, Table) and weights.shape[1:] == (1,)
        X.weights = weights[:, 0] if is_column else weights
    return X


def _part(name: str, data: bytes, context: Context) -> Arrays | Table:
    try:
        source = formats.parse_file(Payload(data), context)
        return record_table(source, context) if isinstance(source, Records) else source
    except InputError as error:
        raise error.reworded(f"In part {name}: {error}") from None


def _side(name: str, data: bytes | None, context: Context) -> Any:
    """Return y or weights as a table or a dense array. Empty lines count, to keep rows aligned."""
    if data is None:
        return None
    given = context.options
    task = {"task": "classification"} if context.has_classes and name == "y" else {}
    options = ModelOptions(na_values=context.na_values, encoding=given.encoding, **task)
    side = _part(name, data, Context(options, Hints(), None, context.limits, predicting=True))
    if isinstance(side, Table):
        return side
    if not isinstance(side.X, np.ndarray):
        context.check_table(*side.X.shape)
        return side.X.toarray()
    return side.X


class _Parts:
    """A collector of what the parser reports."""

    def __init__(self, data: bytes, content_type: str) -> None:
        self._parts: list[tuple[bytearray, bytearray]] = []  # headers and content
        self._ended = False
        try:
            boundary = parse_options_header(content_type)[1][b"boundary"]
            MultipartParser(
                boundary,
                {
                    "on_part_begin": self._begin,
                    "on_header_value": lambda d, i, j: self._parts[-1][0].extend(d[i:j]),
                    "on_header_end": lambda: self._parts[-1][0].extend(b"\n"),
                    "on_part_data": lambda d, i, j: self._parts[-1][1].extend(memoryview(d)[i:j]),
                    "on_end": self._end,
                },
            ).write(data)
        except InputError:
            raise
        except (KeyError, ValueError):
            self._ended = False
        if not self._ended:
            raise InputError(
                "The form is cut short, or does not match the boundary in its Content-Type. "
                "Let the HTTP client set that header (with curl: -F file=@rows.csv)."
            )

    def by_name(self) -> dict[str, bytes]:
        parts: dict[str, bytes] = {}
        for headers, content in self._parts:
            values = (parse_options_header(line[:1024]) for line in bytes(headers).splitlines())
            given = next((v[b"name"] for _, v in values if b"name" in v), b"")
            name = given.decode(errors="replace")
            name = {"x": "X", "Y": "y"}.get(name, name)
            if name in parts:
                raise InputError(f"The form has two parts named {quote(name)}. {_USAGE}")
            if content or len(self._parts) == 1:  # a browser also sends the inputs left unused
                parts[name] = bytes(content)
        return parts

    def _begin(self) -> None:
        if len(self._parts) == _MOST_PARTS:
            raise InputError(f"The form has over {_MOST_PARTS} parts. {_USAGE}")
        self._parts.append((bytearray(), bytearray()))

    def _end(self) -> None:
        self._ended = True
