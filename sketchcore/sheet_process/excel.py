"""Find the markup of a sheet in an xlsx or xlsb file."""

import posixpath
import re
import struct
from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

from sketchcore.sheet_process.markup import Area, Formula, Markup, column_number, may_sum_up

_AREA = re.compile(r"([A-Z]{1,3})(\d{1,7}):([A-Z]{1,3})(\d{1,7})")
_PREFIX = re.compile(rb"<(\w{1,20}:|)sheetData")
_PLACE = re.compile(rb"""\sr=["']([A-Z]{1,3})(\d{1,7})""")
# The records of xlsb: BrtBundleSh, with a sheet's link and name; and a run of BrtMergeCell.
_SHEET_RECORD = rb"(?s)\x9c\x01.{9,10}[\x01-\x40]\0\0\0((?:[!-~]\0){1,64}?)%b"
_MERGE_RECORDS = re.compile(rb"(?s)\xb1\x01\x04.{4}((?:\xb0\x01\x10.{16})++)\xb2\x01\0")


class _Package:
    """A zip file of linked parts. One that is missing is empty, as calamine may not need it."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}

    def read(self, path: str) -> bytes:
        name = self._names.get(path.lower())
        return self._archive.read(name) if name else b""

    def tree(self, path: str) -> ElementTree.Element:
        return ElementTree.fromstring(self.read(path).lstrip() or b"<none/>")

    def links(self, path: str, kind: str) -> dict[str, str]:
        """Return the paths of the parts of one kind that a part links to, by the links' ids."""
        folder, name = posixpath.split(path)
        return {
            link.get("Id", ""): posixpath.normpath(
                posixpath.join(folder, link.get("Target", ""))
            ).lstrip("/")
            for link in self.tree(f"{folder}/_rels/{name}.rels")
            if link.get("Type", "").endswith(f"/{kind}")
        }


def xlsx_markups(archive: ZipFile, names: list[str]) -> dict[str, Markup]:
    """Return the totals and formulas of these sheets. calamine finds their merged cells."""
    package, markups = _Package(archive), {}
    book, paths = package.tree("xl/workbook.xml"), package.links("xl/workbook.xml", "worksheet")
    # A program that cannot calculate asks Excel to do so when the file is opened.
    stale = any(c.get("fullCalcOnLoad") in ("1", "true") for c in book.iterfind("{*}calcPr"))
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
        if (name := sheet.get("name", "")) in names and link in paths:
            tables = map(package.tree, set(package.links(paths[link], "table").values()))
            markups[name] = Markup(totals=[area for table in tables for area in _totals(table)])
            markups[name].add_formulas(_formulas(package.read(paths[link])), may_be_stale=stale)
    return markups


def _totals(table: ElementTree.Element) -> list[Area]:
    area = _AREA.fullmatch(table.get("ref", ""))
    if area is None or table.get("totalsRowCount") != "1":
        return []
    row = int(area[4]) - 1
    return [(row, column_number(area[1]), row, column_number(area[3]))]


def _formulas(sheet: bytes) -> Iterator[Formula]:
    """Yield a sheet's formulas, unless none is of interest. A search is faster than a parser."""
    root = _PREFIX.search(sheet)
    ns = root[1] if root else b""
    pattern = (
        rb"<%(ns)bf(?:\s[^<>]*?)?(?:/>|>([^<]*+)</%(ns)bf>)\s*+"
        rb"(?:(<%(ns)b(?:v|is)\b)[^<>]*+>([^<]*+))?"
    ) % {b"ns": ns}
    parts = (formula.groups(b"") for formula in re.finditer(pattern, sheet))
    if not any(v in (b"", b"0") or may_sum_up(text.decode("latin-1")) for text, _, v in parts):
        return
    after = 0
    for formula in re.finditer(pattern, sheet):
        start, after = sheet.rfind(b"<", after, formula.start()), formula.end()
        cell = sheet[start : formula.start()] if start >= 0 else b""
        result = (formula[3] or b"").strip()
        is_calculated = bool(result or (formula[2] and b"str" in cell.lower()))
        if place := _PLACE.search(cell):
            yield Formula(
                int(place[2]) - 1,
                column_number(place[1].decode()),
                (formula[1] or b"").decode(errors="replace"),
                result.decode(errors="replace") if is_calculated else None,
            )
        elif not is_calculated and cell.startswith(b"<%bc" % ns):
            raise ValueError("its formulas have not been calculated")


def xlsb_markups(archive: ZipFile, names: list[str]) -> dict[str, Markup]:
    """Return the merged cells of these sheets."""
    package, markups = _Package(archive), {}
    book, paths = package.read("xl/workbook.bin"), package.links("xl/workbook.bin", "worksheet")
    for name in names:
        spelled = name.encode("utf-16-le")
        counted = struct.pack("<I", len(spelled) // 2) + spelled
        link = re.search(_SHEET_RECORD % re.escape(counted), book)
        path = paths.get(link[1].decode("utf-16-le"), "") if link else ""
        if merges := _MERGE_RECORDS.search(package.read(path)):
            records = struct.iter_unpack("<3x4I", merges[1])
            markups[name] = Markup([(top, left, end, right) for top, end, left, right in records])
    return markups
