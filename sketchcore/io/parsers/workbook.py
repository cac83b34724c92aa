"""Parse workbooks: xlsx, xls, xlsb and ods."""

import signal
import subprocess
import sys
from typing import Any

import numpy as np

from sketchcore import fast_json
from sketchcore.errors import InputError, LimitError
from sketchcore.io.context import Context
from sketchcore.io.names import listing, name_key, quote
from sketchcore.io.parsers.archive import members
from sketchcore.io.parsers.sheets import Sheet, is_blank, texts
from sketchcore.io.table import Cells, Table
from sketchcore.io.text.header import HeaderFinder, is_note
from sketchcore.sheet_process import TOO_LARGE

_MOST_MEMBERS = 10_000
_MOST_SECONDS = 300
_NUMBERS = int, float, type(None)
_CALCULATE = (
    "Open the workbook in Excel and save it. In LibreOffice, press Ctrl+Shift+F9 before saving."
)


def parse(data: bytes, context: Context) -> Table:
    """Return the table on one sheet, without any title above it or notes below it."""
    finder = HeaderFinder(context)
    sheet, warnings = _choose(_load(data, context), finder, context)
    head = sheet.head()
    start = finder.start(list(head.values()), len(sheet.rows[0]))
    first = list(head)[start.last] + (start.names is not None)
    if start.names is not None and None in sheet.rows[list(head)[start.row]]:
        raise InputError(f"The header has a formula that was never calculated. {_CALCULATE}")
    if sheet.fill_merged(first) and context.is_old_model:
        warnings.append("Merged cells now count in each of their rows, where this model saw gaps.")
    if totals := sheet.clear_totals(first):
        numbers = ", ".join(str(sheet.top + row + 1) for row in totals[:10])
        warnings.append(f"Left out as totals: row {numbers}{', ...' * (len(totals) > 10)}.")
    rows = sheet.rows[first:]
    if not context.keeps_word_rows and (end := _notes_row(rows)) is not None:
        warnings.append(f"The notes below row {sheet.top + first + end + 1} were skipped.")
        del rows[end:]
    while rows and is_blank(rows[-1]):
        rows.pop()
    if start.row and start.names is None:
        warnings.append(f"What is above row {sheet.top + first + 1} of the sheet was skipped.")
    # Columns that hold nothing, or only a title, are no part of the table.
    used = [
        at
        for at in range(len(sheet.rows[0]))
        if (start.names and start.names[at]) or any(row[at] != "" for row in rows)
    ]
    if used and start.names is None:  # the columns go by position, so gaps must stay
        used = list(range(used[0], used[-1] + 1))
    context.check_table(len(rows), len(used))

    names, zeros = start.names and [start.names[at] for at in used], set(sheet.zeros)
    unread = set(map(name_key, context.targets if context.predicting else ())) | {""}

    def place(row: int) -> str:
        return f"Row {sheet.top + first + row + 1} of sheet {quote(sheet.name)}"

    def column(index: int) -> Cells:
        at, name = used[index], names[index] if names else f"x{index}"
        cells = [row[at] for row in rows]
        if name_key(name) not in unread:
            if None in cells:
                raise InputError(
                    f"{place(cells.index(None))} has a formula in column {quote(name)} that was "
                    f"never calculated. {_CALCULATE}"
                )
            if at in zeros:
                table.warn(
                    f"All formulas in column {quote(name)} give 0, so they may never have been "
                    f"calculated. {_CALCULATE}"
                )
        return Cells([None if cell == "" else cell for cell in cells], is_untyped=True)

    table = Table(
        names,
        len(used),
        len(rows),
        column,
        place=place,
        is_report=True,
        blank=np.array(list(map(is_blank, rows)), np.bool_),
        sheet=sheet.name[:100],
        warnings=warnings,
    )
    return table


def _load(data: bytes, context: Context) -> list[Sheet]:
    """Return the sheet that was asked for, or else the visible ones that hold anything."""
    if data.startswith(b"PK"):
        members(data, context, _MOST_MEMBERS)
    given = context.options.sheet
    wanted = (given or (context.earlier and context.earlier.sheet) or "").strip().casefold()
    request = fast_json.dumps({"sheet": wanted, "times": context.hints.sheet_times})
    answer = fast_json.loads(_run(request + b"\n" + data, context))
    if given and wanted not in [name.strip().casefold() for name in answer["names"]]:
        raise InputError(
            f"sheet names {quote(given)}, but the workbook has {listing(answer['names'])}. "
            "Name one of those."
        )
    sheets = [Sheet(**sheet) for sheet in answer["sheets"]]
    for sheet in sheets:
        sheet.skip(max((context.options.skip_rows or 0) - sheet.top, 0))
    return [sheet for sheet in sheets if not all(map(is_blank, sheet.rows))]


def _run(request: bytes, context: Context) -> bytes:
    limit = context.limits.max_decoded_bytes
    command = [sys.executable, "-P", "-m", "sketchcore.sheet_process", str(limit)]

    def run() -> subprocess.CompletedProcess[bytes]:
        return subprocess.run(command, input=request, capture_output=True, timeout=_MOST_SECONDS)

    try:
        done = run()
        if -done.returncode in (signal.SIGTERM, signal.SIGINT):  # meant for a service, which drains
            done = run()
    except subprocess.TimeoutExpired:
        raise LimitError(
            f"The workbook took over {_MOST_SECONDS} seconds to read. Save it as CSV."
        ) from None
    if done.returncode == 0:
        return done.stdout
    if done.returncode == TOO_LARGE or done.returncode < 0:
        raise LimitError(
            f"The workbook's cells would take more than the limit of {limit} bytes. Delete any "
            "stray cell far from the table, save it as CSV, or raise max_decoded_bytes."
        )
    reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    raise InputError(
        f"The workbook cannot be read: {quote(reason)}. Save it again, without a password."
    )


def _choose(sheets: list[Sheet], finder: HeaderFinder, context: Context) -> tuple[Sheet, list[str]]:
    """Return the first sheet with the expected names, or else with numbers, and any warning."""
    if not sheets:
        raise InputError("The workbook has no rows. Send at least one.")
    for sheet in sheets:
        context.check_table(len(sheet.rows), len(sheet.rows[0]))
        if context.options.header is not False:
            sheet.join_header_levels(context)
    numeric = [s for s in sheets if any(type(c) in _NUMBERS for r in s.rows[:200] for c in r)]
    named = [
        sheet
        for sheet in sheets
        if finder.named_row(list(sheet.head().values()), len(sheet.rows[0])) is not None
    ]
    both = {id(sheet) for sheet in numeric}
    first, *others = [sheet for sheet in named if id(sheet) in both] or named or numeric or sheets
    if not others:
        return first, []
    return first, [
        f"Only sheet {quote(first.name)} was read, not {listing([s.name for s in others])}. "
        "Choose another with sheet."
    ]


def _notes_row(rows: list[list[Any]]) -> int | None:
    """Return the empty row between the table and the notes below it, or None."""
    has_notes = False
    for at in range(len(rows) - 1, 0, -1):
        if not is_blank(rows[at]):
            if len(rows[at]) == 1 or not is_note(texts(rows[at])):
                break
            has_notes = True
        elif has_notes:
            return at
    return None
