"""Carry out a child process's task: read or unpack the rows, and then pack or solve them."""

import hashlib
from collections.abc import Callable
from typing import TypeAlias

from pydantic import BaseModel

from app.batch.child_protocol import Frame, SolveLimits, Task, Upload, check_solvable
from app.batch.dataset_format import Columns, Contents, Part, pack, unpack
from app.batch.job_fits import pack_fits
from app.batch.wording import about, speaking_of
from sketchcore import fast_json
from sketchcore.batch import Progress, solve_rows, to_answer
from sketchcore.errors import InputError
from sketchcore.features import Layout
from sketchcore.features.fixed.coded import final_layout, in_level_order, one_hot, read_coded
from sketchcore.features.fixed.origin import Origin
from sketchcore.io import Payload
from sketchcore.limits import Limits
from sketchcore.rows import Rows

Send: TypeAlias = Callable[[Frame, bytes], None]


class Read(BaseModel, frozen=True):
    """The answer to an upload. The fingerprint is of the numbers, as a retry's bytes can differ."""

    contents: Contents
    fingerprint: str


def perform(
    task: Task, receive: Callable[[], bytes], send: Send, on_progress: Callable[[Progress], None]
) -> bytes:
    """Return a solve's answer, or an upload's `Read`. Packed rows and fits go to `send`."""
    with speaking_of("solve" if task.options else "dataset"):
        return _perform(task, receive, send, on_progress)


def _perform(
    task: Task, receive: Callable[[], bytes], send: Send, on_progress: Callable[[Progress], None]
) -> bytes:
    if isinstance(task.source, Contents):
        contents = task.source
        rows = unpack(receive(), contents.parts)
    else:
        read, contents = _read(receive(), task.source, task.limits)
        if task.options is None:
            return _pack(read, contents, task.source, task.limits, send)
        assert read is not None  # a first part with no rows left is refused
        rows = read
    assert task.options is not None
    rows, layout = _encoded(rows, contents, task.limits)
    check_solvable(contents, task.options, task.limits.max_coefficients)
    most = task.limits.max_solve_bytes
    result = solve_rows(rows, task.options, max_solve_bytes=most, on_progress=on_progress)
    if task.keeps_fits:
        for item in pack_fits(result, layout):
            send(Frame.CHUNK, item)
    answer = to_answer(
        result,
        contents.features,
        contents.targets,
        n_rows=contents.n_rows,
        rows_dropped=contents.rows_dropped,
        warnings=contents.warnings,
    )
    return fast_json.dumps(answer)


def _read(data: bytes, upload: Upload, limits: Limits) -> tuple[Rows | None, Contents]:
    """Return a body's coded rows, and their description as contents of one part."""
    payload = Payload(data, upload.content_type, upload.content_encoding)
    options, earlier = upload.options, upload.earlier
    drop_first = earlier.drop_first if earlier else bool(options.drop_first)
    before = earlier.coded_layout() if earlier else None
    if before and before.levels and options.drop_first not in (None, drop_first):
        raise InputError("drop_first differs from the dataset's first part. Leave it out.")
    origin = earlier.origin if earlier else Origin()
    batch, origin, is_float32 = read_coded(payload, options, before, origin, limits)
    rows, layout = batch.rows, batch.layout
    assert rows is None or isinstance(rows, Rows)
    assert isinstance(layout, Layout)
    if earlier and earlier.columns is None:
        batch.warnings.append(
            "An earlier release stored this dataset without the options of its upload, such as "
            "na_values and weight. Give them again with each part."
        )
    part = Part(
        n_rows=len(rows) if rows else 0,
        width=len(layout.inputs),
        n_targets=len(layout.targets),
        weighted=rows is not None and rows.weights is not None,
        nonzeros=getattr(rows.X, "nnz", None) if rows else None,
        is_float32=is_float32,
        rows_dropped=batch.dropped,
        n_levels=tuple(map(len, layout.levels.values())),
        warnings=tuple(about("dataset", w) if earlier else w for w in batch.warnings),
    )
    columns = Columns.of(layout, origin, drop_first)
    return rows, Contents.of([part], layout.inputs, layout.targets, columns)


def _pack(
    rows: Rows | None, contents: Contents, upload: Upload, limits: SolveLimits, send: Send
) -> bytes:
    (part,), fingerprint = contents.parts, hashlib.sha256()
    for chunk in pack(rows, part) if rows else ():
        send(Frame.CHUNK, chunk)
    named = contents.model_dump(exclude={"parts", "columns"})
    if upload.earlier:  # other parts may add features between two attempts
        named = part.model_dump(include={"n_rows", "weighted", "nonzeros", "rows_dropped"})
        coded = contents.coded_layout()
        if rows and coded.levels:  # and levels, which changes the codes of these rows
            rows, named["levels"] = in_level_order(rows, coded)
        if not upload.more:
            final_layout(coded, contents.drop_first, limits)
    elif rows and not upload.more:  # as in release 2, so that its keys hold
        rows = _encoded(rows, contents, limits)[0]
        named["nonzeros"] = getattr(rows.X, "nnz", None)
        part = part.model_copy(update={"nonzeros": named["nonzeros"]})
    for chunk in pack(rows, part.model_copy(update={"is_float32": False})) if rows else ():
        fingerprint.update(chunk)
    fingerprint.update(fast_json.dumps(named))
    return Read(contents=contents, fingerprint=fingerprint.hexdigest()).model_dump_json().encode()


def _encoded(rows: Rows, contents: Contents, limits: SolveLimits) -> tuple[Rows, Layout]:
    """Return the rows with their levels one-hot encoded, and the layout that gives such rows."""
    coded = contents.coded_layout()
    layout = final_layout(coded, contents.drop_first, limits)
    most = limits.max_decoded_bytes
    if len(contents.parts) > 1:  # together they may be far more than one batch
        most = max(most, limits.max_solve_bytes)
    return one_hot(rows, coded, layout, Limits(max_decoded_bytes=most)), layout
