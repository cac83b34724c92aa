"""Parse svmlight (libsvm) text: a target, then index:value for each feature that is not zero."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.names import Finder, quote
from sketchcore.io.table import Arrays, Mask
from sketchcore.io.text.numerals import PLAIN_NUMBER
from sketchcore.io.text.records import line_number
from sketchcore.rows import MAX_VALUE, Array

_ROW = re.compile(rb"#[^\r\n]*+|([^#\s][^#\r\n]*+)")
_SOUND = re.compile(
    rb"(?:(%b)(?:[ \t]++|\Z))?(?>qid:[0-9]++(?:[ \t]++|\Z))?+((?>[0-9]{1,15}+:%b(?:[ \t]++|\Z))*+)"
    % (PLAIN_NUMBER, PLAIN_NUMBER)
)
# The first is scikit-learn's comment, the second our own on the pieces of a large file.
_BASE = re.compile(rb"^# Column indices are (zero|one)-based", re.MULTILINE)
_WIDTH = re.compile(rb"^# Largest index: ([0-9]{1,15})\b", re.MULTILINE)


@dataclass(frozen=True)
class Entries:
    """The rows as written, with the offset of each in the text."""

    offsets: list[int]
    targets: Array | None
    indptr: Any
    indices: Any
    values: Array


def parse(data: bytes, context: Context) -> Arrays:
    """Return X as CSR, and y."""
    entries = read_entries(data, context)
    if not entries.offsets:
        raise InputError("The batch has no rows. Send at least one.")
    largest = int(entries.indices.max(initial=0))
    if stated := _WIDTH.search(data[:1024]):
        largest = max(largest, int(stated[1]))
    width = _known_width(context)
    base, warnings = _index_base(data, entries, largest, width, context)
    width = width or max(largest + 1 - base, 1)
    context.check_shape(len(entries.offsets), width)
    unknown = None
    if context.predicting and context.earlier and (entries.indices >= width + base).any():
        entries, unknown, warning = _without_unlearned(entries, width + base - 1)
        warnings.append(warning)
    outside = (entries.indices < base) | (entries.indices >= width + base)
    if outside.any():
        at = int(outside.argmax())
        raise InputError(
            f"{_place(data, entries, at)} has index {entries.indices[at]}, but the features run "
            f"from {base} to {width + base - 1}. A model's first batch settles that, so give it "
            "n_features and index_base."
        )
    _check_range(data, entries)
    shape = len(entries.offsets), width
    X = sparse.csr_array((entries.values, entries.indices - base, entries.indptr), shape)
    if not X.has_canonical_format:
        _check_once(data, entries)
    return Arrays(
        X, entries.targets, index_base=base, has_unknown_column=unknown, warnings=warnings
    )


def hint(base: int | None, largest: int) -> bytes:
    """Return the comment that gives a piece of a file the whole file's index base and width."""
    based = b"" if base is None else b"# Column indices are %b-based\n" % (b"zero", b"one")[base]
    return based + b"# Largest index: %d\n" % largest


def stated_base(data: bytes) -> int | None:
    """Return the index base that a comment at the top states, or None."""
    stated = _BASE.search(data[:1024])
    return None if stated is None else int(stated[1] == b"one")


def read_entries(data: bytes, context: Context) -> Entries:
    """Return the rows as they are written. Refuses a line that is not svmlight."""
    lines = line_number(data, len(data)) - 1
    context.check_shape(lines)
    context.check_bytes(32 * data.count(b":") + 64 * lines, "The sparse matrix")
    offsets: list[int] = []
    counts, targets, pairs = [0], bytearray(), bytearray()
    for line in _ROW.finditer(data):
        if line[1] is None:
            continue
        row = _SOUND.match(line[1])
        if row is None or row.end() < len(line[1]):
            raise _bad_row(data, line.start(), len(offsets), line[1][row.end() if row else 0 :])
        if row[1] is None and not context.predicting:
            raise _bad_row(data, line.start(), len(offsets), line[1])
        offsets.append(line.start())
        counts.append(row[2].count(b":"))
        targets += (row[1] or b"0") + b" "
        pairs += row[2] + b" "
    numbers = _numbers(pairs.replace(b":", b" "))
    y = None if context.predicting else _numbers(targets)
    indices = numbers[::2].astype(np.int64)
    return Entries(offsets, y, np.cumsum(counts), indices, numbers[1::2].copy())


def _numbers(text: bytearray) -> Array:
    return np.fromstring(bytes(text), sep=" ") if text.strip() else np.empty(0)


def _known_width(context: Context) -> int | None:
    options = context.options
    if context.earlier:
        return len(context.earlier.feature_names or ())
    return options.n_features or len(Finder(()).expand(options.features)) or None


def _index_base(
    data: bytes, entries: Entries, largest: int, width: int | None, context: Context
) -> tuple[int, list[str]]:
    earlier = context.earlier
    if context.options.index_base is not None:
        return context.options.index_base, []
    if (stated := stated_base(data)) is not None:
        return stated, []
    if earlier and earlier.index_base is not None:
        return earlier.index_base, []
    if (entries.indices == 0).any():
        return 0, []
    if earlier is None or largest in (0, width):
        return 1, []
    doubt = "The indices may count from 0 or from 1, and the model's first batch did not say."
    if context.predicting:
        return 1, [f"{doubt} They were read as from 1; set index_base=0 if that is wrong."]
    raise InputError(f"{doubt} Set index_base=1 or index_base=0.")


def _without_unlearned(entries: Entries, last: int) -> tuple[Entries, Mask, str]:
    """Return the rows without the indices above `last`, which rows had any, and a warning."""
    kept = entries.indices <= last
    unlearned = np.unique(entries.indices[~kept])
    named = ", ".join(map(str, unlearned[:10])) + ", ..." * (len(unlearned) > 10)
    indptr = np.append(0, np.cumsum(kept))[entries.indptr]
    rest = replace(
        entries, indptr=indptr, indices=entries.indices[kept], values=entries.values[kept]
    )
    warning = (
        f"Predicted without index {named}: the model's last index is {last}. To learn more "
        "features, give a new model n_features."
    )
    return rest, np.diff(indptr) < np.diff(entries.indptr), warning


def _check_range(data: bytes, entries: Entries) -> None:
    """Refuse a number that is too large, by its line."""
    rows = np.searchsorted(entries.indptr, np.flatnonzero(abs(entries.values) > MAX_VALUE), "right")
    rows = rows - 1
    if entries.targets is not None:
        rows = np.append(rows, np.flatnonzero(abs(entries.targets) > MAX_VALUE))
    if len(rows):
        row = int(rows.min())
        raise InputError(
            f"Row {row + 1} (line {line_number(data, entries.offsets[row])}) has a number so large "
            f"that sums of squares could overflow. Rescale it to at most {MAX_VALUE:g} in size."
        )


def _check_once(data: bytes, entries: Entries) -> None:
    rows = np.repeat(np.arange(len(entries.offsets)), np.diff(entries.indptr))
    order = np.lexsort((entries.indices, rows))
    twice = (np.diff(rows) == 0) & (np.diff(entries.indices[order]) == 0)
    if twice.any():
        at = int(order[twice.argmax()])
        raise InputError(
            f"{_place(data, entries, at)} has index {entries.indices[at]} twice. Give it once."
        )


def _place(data: bytes, entries: Entries, at: int) -> str:
    row = int(np.searchsorted(entries.indptr, at, side="right")) - 1
    return f"Row {row + 1} (line {line_number(data, entries.offsets[row])})"


def _bad_row(data: bytes, offset: int, row: int, rest: bytes) -> InputError:
    word = rest[:80].split(b" ")[0].decode(errors="replace")
    return InputError(
        f"Row {row + 1} (line {line_number(data, offset)}) has {quote(word)}, which does not fit "
        "svmlight. Write one target, then pairs of index and finite value: 2.5 1:0.5 7:-3."
    )
