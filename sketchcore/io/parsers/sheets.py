"""A workbook's sheet as rows of cells, with what its merged cells and totals mean for a table."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import Any

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.names import name_key, quote
from sketchcore.io.text.header import HEAD_ROWS, UNIT
from sketchcore.io.text.numerals import is_number, is_word, level_name
from sketchcore.sheet_process.markup import Area

_MOST_LEVELS = 8


@dataclass
class Sheet:
    """A sheet's cells. An empty one is "", and a formula that was never calculated is None."""

    name: str
    top: int  # the rows above `rows`, which are empty or were skipped
    rows: list[list[Any]]
    merges: list[Area]  # sorted
    totals: list[Area]  # each a part of one row
    zeros: list[int]  # the columns whose formulas all give 0

    def __post_init__(self) -> None:
        cells = sum((r1 - r0 + 1) * (c1 - c0 + 1) for r0, c0, r1, c1 in self.merges)
        if cells > len(self.rows) * len(self.rows[0]):
            raise InputError(
                f"Sheet {quote(self.name)} has merged cells that overlap. Unmerge them."
            )

    def skip(self, n_rows: int) -> None:
        """Drop the first rows."""
        self.top, self.rows = self.top + n_rows, self.rows[n_rows:]
        self.merges, self.totals = (
            [(max(r0 - n_rows, 0), c0, r1 - n_rows, c1) for r0, c0, r1, c1 in areas if r1 >= n_rows]
            for areas in (self.merges, self.totals)
        )

    def head(self) -> dict[int, list[str]]:
        """Return the first rows that hold anything, as text, by their index."""
        filled = (index for index, row in enumerate(self.rows) if not is_blank(row))
        return {index: texts(self.rows[index]) for index in islice(filled, HEAD_ROWS)}

    def clear_totals(self, first: int) -> list[int]:
        """Empty the totals from the row `first` on, and return their rows."""
        totals = [area for area in self.totals if area[0] >= first]
        for row, left, _, right in totals:
            self.rows[row][left : right + 1] = [""] * (right - left + 1)
        return sorted({area[0] for area in totals})

    def fill_merged(self, first: int) -> bool:
        """Give a merged cell's value to all its rows, from `first` on. Returns whether any changed.

        Only a number also goes to all its columns. Words that span columns are a label or a note.
        """
        has_changed, rows = False, self.rows
        for top, left, bottom, right in self.merges:
            value = rows[top][left] if top >= first else ""
            end = left if isinstance(value, str) else right
            for row in rows[top : bottom + 1] if value != "" else ():
                for at in range(left, end + 1):
                    if row[at] == "":
                        row[at], has_changed = value, True
        return has_changed

    def join_header_levels(self, context: Context) -> None:
        """Make one row of a header with several levels, whose upper cells span their groups."""
        head = self.head() if self.merges else {}
        for top, row in head.items():
            if self._has_level_below(top, head):
                break
            if any(map(is_number, row)) and sum(map(bool, row)) > len(row) / 2:
                return  # the data has begun
        else:
            return
        last = top + 1
        while last - top < _MOST_LEVELS and self._has_level_below(last, head):
            last += 1
        names = _names(self._paths(top, last, head), self._groups(top), context)
        # pandas writes the names of an index in a row of their own, left of the groups.
        width, below = min(left for left, _ in self._groups(top)), head.get(last + 1, [])
        is_named = any(map(context.expects, names[:width])) or any(
            top <= r0 < r1 <= last and c0 < width for r0, c0, r1, _ in self.merges
        )
        if below and not (is_named or any(below[width:]) or any(map(is_number, below))):
            last, names[:width] = last + 1, below[:width]
        self.rows[top:last] = [[""] * len(names) for _ in range(top, last)]
        self.rows[last] = names

    def _groups(self, row: int) -> list[tuple[int, int]]:
        """Return the first and last column of each named cell in a row that spans columns."""
        spans = ((c0, c1) for r0, c0, r1, c1 in self.merges if r0 == r1 == row and c1 > c0)
        return [(left, right) for left, right in spans if self.rows[row][left] != ""]

    def _has_level_below(self, row: int, head: dict[int, list[str]]) -> bool:
        """Return whether the next row names the columns of this one's groups, and is no data."""
        upper, lower, data = head[row], head.get(row + 1), head[max(head)]
        groups = self._groups(row) if lower and row + 1 < max(head) else []
        if not lower or not any(sum(map(bool, lower[c0 : c1 + 1])) > 1 for c0, c1 in groups):
            return False
        grouped = {at for left, right in groups for at in range(left, right + 1)}
        others = [at for at, cell in enumerate(lower) if cell and at not in grouped]
        if sum(map(bool, upper)) == 1 and not others:
            return False  # a title
        if any(is_number(lower[at]) for at in others):
            return False
        numbers = [lower[at] for at in grouped if is_number(lower[at])]
        is_above_numbers = any(map(lambda a, b: is_word(a) and is_number(b), lower, data))
        return all(map(str.isdigit, numbers)) and (is_above_numbers or not others)

    def _paths(self, top: int, last: int, head: dict[int, list[str]]) -> list[list[str]]:
        """Return each column's names, from its group's down to its own."""
        levels = [list(head[row]) for row in range(top, last + 1)]
        for row, level in enumerate(levels[:-1], top):
            for left, right in self._groups(row):
                for at in range(left, right + 1):
                    level[at] = head[row][left] if head[last][at] else ""
        return [
            [name for name in map(str.strip, path) if name] for path in zip(*levels, strict=True)
        ]


def _names(paths: list[list[str]], groups: list[tuple[int, int]], context: Context) -> list[str]:
    """Return a name for each column: the one that is expected, or else the shortest unique one."""
    grouped = {at for left, right in groups for at in range(left, right + 1)}
    for at, path in enumerate(paths):
        if at not in grouped and len(path) > 1 and UNIT.fullmatch(path[-1]):
            path.pop()
    own = Counter(name_key(path[-1]) for path in paths if path)
    names = []
    for path in paths:
        whole = ".".join(path)
        is_clear = path and own[name_key(path[-1])] == 1 and not UNIT.fullmatch(path[-1])
        names.append(path[-1] if is_clear and not context.expects(whole) else whole)
    for left, _ in groups:  # a model may have learned a group's first column by the group's name
        for group in paths[left][:1] if context.earlier else ():
            if context.expects(group) and not context.expects(names[left]):
                names[left] = group
    return names


def is_blank(row: list[Any]) -> bool:
    """Return whether a row holds nothing."""
    return all(isinstance(cell, str) and not cell.strip() for cell in row)


def texts(row: list[Any]) -> list[str]:
    """Return a row as text. A formula without a result stands as a number."""
    return [
        cell if isinstance(cell, str) else level_name(0 if cell is None else cell) for cell in row
    ]
