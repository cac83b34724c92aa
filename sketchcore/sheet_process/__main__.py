"""Convert a workbook on standard input to JSON on standard output."""

import io
import sys
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any
from zipfile import ZipFile

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from sketchcore import fast_json
from sketchcore.sheet_process import TOO_LARGE
from sketchcore.sheet_process.excel import xlsb_markups, xlsx_markups
from sketchcore.sheet_process.markup import Area, Markup
from sketchcore.sheet_process.ods import ods_markups

_CELL_BYTES = 48
_INTERPRETER_BYTES = 2**27


def _cap_memory(size: int) -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(ValueError, OSError):  # a lower cap is in force, or the system has none
            resource.setrlimit(resource.RLIMIT_AS, (size, size))


def _restore_times(rows: list[list[Any]]) -> None:
    """Give durations in days, and midnight back to timestamps, which calamine turns into dates."""
    timed = {at for row in rows for at, cell in enumerate(row) if type(cell) is datetime}
    for row in rows:
        for at, cell in enumerate(row):
            if type(cell) is date and at in timed:
                row[at] = datetime.combine(cell, time())
            elif type(cell) is timedelta:
                row[at] = cell / timedelta(days=1)


def _markups(file: io.BytesIO, names: list[str]) -> tuple[dict[str, Markup], bool]:
    """Return the markup of these sheets, and whether that includes their merged cells."""
    if bytes(file.getbuffer()[:2]) != b"PK":
        return {}, False
    archive = ZipFile(file)
    if "content.xml" in archive.namelist():
        return ods_markups(archive, names), True
    if "xl/workbook.bin" in archive.namelist():
        return xlsb_markups(archive, names), True
    return xlsx_markups(archive, names), False


def _padded(rows: list[list[Any]], inner: Area, outer: Area) -> list[list[Any]]:
    """Return the rows of the inner area, with empty cells around them up to the outer one."""
    if inner == outer:
        return rows
    above, before, below, after = (abs(a - b) for a, b in zip(inner, outer, strict=True))
    empty = [""] * len(rows[0])
    return [[""] * before + row + [""] * after for row in [empty] * above + rows + [empty] * below]


def _marked(rows: list[list[Any]], markup: Markup, whole: Area) -> dict[str, Any]:
    """Put None in place of uncalculated formulas. Returns the other markup, counted in `rows`."""
    top, left, bottom, right = whole
    for column, marked in markup.uncalculated.items():
        for row in marked:
            rows[row - top][column - left] = None
    sums = [
        (row, left, row, right)
        for row, formulas in markup.sums.items()
        if top <= row <= bottom
        and all(
            at in formulas or isinstance(cell, str) for at, cell in enumerate(rows[row - top], left)
        )
    ]
    is_recurrence = 2 * len(sums) > len(rows) > 10  # as in a moving average of a column's own cells

    def inside(areas: list[Area]) -> list[Area]:
        return sorted(
            (r0 - top, c0 - left, min(r1, bottom) - top, min(c1, right) - left)
            for r0, c0, r1, c1 in areas
            if top <= r0 <= min(r1, bottom) and left <= c0 <= min(c1, right)
        )

    return {
        "merges": inside(markup.merges),
        "totals": inside(markup.totals + ([] if is_recurrence else sums)),
        "zeros": [column - left for column in markup.zeros],
    }


def main(max_bytes: int) -> int:
    """Write the wanted sheets, and return the exit status."""
    request = fast_json.loads(sys.stdin.buffer.readline())
    file = io.BytesIO(sys.stdin.buffer.read())
    _cap_memory(_INTERPRETER_BYTES + 2 * file.getbuffer().nbytes + max_bytes)
    book = CalamineWorkbook.from_filelike(file)
    listed = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [s.name for s in listed if s.name.strip().casefold() == request["sheet"]]
    names = names or [s.name for s in listed if s.visible == SheetVisibleEnum.Visible]
    markups, has_merges = _markups(file, names)
    sheets, size = [], 0
    for name in names:
        sheet = book.get_sheet_by_name(name, load_merged_cells=not has_merges)
        markup = markups.get(name) or Markup()
        if sheet.start is None or sheet.end is None:
            continue
        areas = [(*sheet.start, *sheet.end)]  # and the formulas, which may be empty cells
        areas += [(min(rows), at, max(rows), at) for at, rows in markup.uncalculated.items()]
        tops, lefts, bottoms, rights = zip(*areas, strict=True)
        top, left, bottom, right = whole = min(tops), min(lefts), max(bottoms), max(rights)
        size += _CELL_BYTES * (bottom - top + 1) * (right - left + 1)
        if size > max_bytes:
            return TOO_LARGE
        rows = _padded(sheet.to_python(), areas[0], whole)
        if request["times"]:
            _restore_times(rows)
        if not has_merges:
            markup.merges += [(*start, *end) for start, end in sheet.merged_cell_ranges or ()]
        sheets.append({"name": name, "top": top, "rows": rows} | _marked(rows, markup, whole))
    answer = {"names": [sheet.name for sheet in listed], "sheets": sheets}
    sys.stdout.buffer.write(fast_json.dumps(answer, default=str))
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(int(sys.argv[1])))
    except MemoryError:
        sys.exit(TOO_LARGE)
    except Exception as error:
        sys.exit(TOO_LARGE if "limit exceeded" in str(error) else str(error))
