"""Find the markup of a sheet in an OpenDocument file."""

import io
from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from sketchcore.sheet_process.markup import Formula, Markup

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"


def ods_markups(archive: ZipFile, names: list[str]) -> dict[str, Markup]:
    """Return the merged cells and formulas of these sheets."""
    content, markups = archive.read("content.xml"), dict[str, Markup]()
    if b"-spanned=" not in content and b":formula=" not in content:
        return markups
    events = iterparse(io.BytesIO(content), ("start", "end"))
    for event, element in events:
        name = element.get(f"{_TABLE}name", "")
        if event == "end":
            element.clear()
        elif element.tag == f"{_TABLE}table" and name in names:
            markups[name] = markup = Markup()
            markup.add_formulas(_formulas(events, markup))
    return markups


def _formulas(events: Iterator[tuple[str, Element]], markup: Markup) -> Iterator[Formula]:
    """Yield the formulas up to the end of a sheet, and add its merged cells to `markup`."""
    row = 0
    for event, element in events:
        if event == "end" and element.tag == f"{_TABLE}table":
            return
        if event == "end" and element.tag == f"{_TABLE}table-row":
            column = 0
            for cell in element:
                height, width = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                if height * width > 1:
                    markup.merges.append((row, column, row + height - 1, column + width - 1))
                if text := cell.get(f"{_TABLE}formula"):
                    has_result = len(cell) or cell.get(f"{_OFFICE}value-type")
                    result = cell.get(f"{_OFFICE}value", "".join(cell.itertext()))
                    yield Formula(row, column, text, result if has_result else None)
                column += _count(cell, "columns-repeated")
            row += _count(element, "rows-repeated")
            element.clear()


def _count(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)
