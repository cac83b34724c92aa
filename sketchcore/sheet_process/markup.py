"""What a sheet says beside its values: merged cells, totals, and formulas without a result."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple, TypeAlias

Area: TypeAlias = tuple[int, int, int, int]  # top, left, bottom and right, from 0 and inclusive

_AGGREGATE = re.compile(  # of a run of cells in one column
    r"(?:SUM|SUBTOTAL|AGGREGATE|AVERAGE|MEDIAN|MIN|MAX|COUNTA?|STDEV[.A-Z]{0,2})"
    r"\((?:\d{1,3}[,;]){0,2}\[?\.?\$?([A-Z]{1,3})\$?\d{1,7}:\.?\$?\1\$?(\d{1,7})\]?\)"
)


class Formula(NamedTuple):
    """A cell with a formula. `result` is as the file spells it, or None if it has none."""

    row: int
    column: int
    text: str
    result: str | None


@dataclass
class Markup:
    """A sheet's merged cells, and what its formulas show."""

    merges: list[Area] = field(default_factory=list)
    totals: list[Area] = field(default_factory=list)  # the rows that tables declare as such
    sums: dict[int, set[int]] = field(default_factory=dict)  # see `add_formulas`
    uncalculated: dict[int, list[int]] = field(default_factory=dict)  # the rows, by column
    zeros: list[int] = field(default_factory=list)  # the columns whose formulas all give 0

    def add_formulas(self, formulas: Iterable[Formula], *, may_be_stale: bool = False) -> None:
        """Look through a sheet's formulas, which come row by row.

        `sums` gets each row in which one sums up the cells above it, with the columns of its
        formulas. If results `may_be_stale`, a column of zeros is taken for placeholders.
        """
        zeros, calculated = defaultdict[int, list[int]](list), set[int]()
        for row, group in groupby(formulas, itemgetter(0)):
            cells = list(group)
            if any(map(_sums_up, cells)):
                self.sums[row] = {cell.column for cell in cells}
            for _, column, _, result in cells:
                if result is None:
                    self.uncalculated.setdefault(column, []).append(row)
                elif result not in ("0", ""):
                    calculated.add(column)
                elif result and column not in calculated:
                    zeros[column].append(row)
        for column in zeros.keys() - calculated:
            if may_be_stale:
                self.uncalculated.setdefault(column, []).extend(zeros[column])
            elif len(zeros[column]) > 1:
                self.zeros.append(column)


def may_sum_up(formula: str) -> bool:
    """Return False if a formula is no total, wherever it stands."""
    return "SUBTOTAL(" in formula or (":" in formula and _AGGREGATE.search(formula) is not None)


def _sums_up(cell: Formula) -> bool:
    if cell.text.removeprefix("of:=").startswith("SUBTOTAL("):  # as in a table's row of totals
        return True
    match = _AGGREGATE.search(cell.text) if ":" in cell.text else None
    return bool(match and column_number(match[1]) == cell.column and int(match[2]) <= cell.row)


@lru_cache(maxsize=2**14)
def column_number(letters: str) -> int:
    """Return 0 for A, and 26 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
