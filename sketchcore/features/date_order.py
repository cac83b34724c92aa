"""Decide whether dates such as 01/02/2026 have the day or the month first."""

import re
from collections.abc import Mapping, Sequence
from typing import TypeVar

from sketchcore.dates import DateStyle, Readings, day_first_in, parse_date
from sketchcore.errors import InputError
from sketchcore.features.columns import NamedColumn
from sketchcore.features.layouts.base import BaseLayout
from sketchcore.io.names import quote

_CANDIDATE = re.compile(r"(?<!\d)\d\d?([-/.]) ?\d\d?\1 ?\d\d")
_FIRST = {True: "day", False: "month"}

L = TypeVar("L", bound=BaseLayout)


class DateOrders:
    """Each column's order in one batch: as given, as kept, or as a cell such as 31/12 shows."""

    def __init__(self, given: str | None, layout: BaseLayout | None, warnings: list[str]) -> None:
        self._given, self._warnings = given, warnings
        self._format = given or (layout.date_format if layout else None)
        self._kept = layout.day_first if layout else {}
        self._layout = layout
        self._found: dict[str, bool] = {}
        # Columns with dates such as 01.02.2026, and with dates that go against the order of those.
        self.dotted: list[tuple[str, bool]] = []

    def style(self, column: str) -> DateStyle:
        """Return how to read a column, once `infer` has seen it."""
        known = self._known(column)
        day_first = self._found.get(column) if known is None else known
        # Only a fixed model's first batch has no layout, and it reads dates only as its times.
        usual = self._layout.date_style(column) if self._layout else DateStyle(is_time=True)
        if (usual.format, usual.day_first) == (self._format, day_first):
            return usual
        return usual._replace(format=self._format, day_first=day_first)

    def infer(self, columns: Sequence[NamedColumn]) -> None:
        """Look at these columns' text. Raises `InputError` if a date could be read both ways."""
        evidence = [(column, _evidence(column, self.style(column.name))) for column in columns]
        shown = {order for _, found in evidence for dotted, order in found if not dotted}
        shown = (shown | set(self._kept.values())) - {None}
        for column, found in evidence:
            usual = self.style(column.name).dotted_day_first
            self._check(column, found, True, usual)
            if (True, None) in found or (True, not usual) in found:
                self.dotted.append((column.name, usual == ((True, None) in found)))
            own = {order for dotted, order in found if not dotted}
            if own and self._known(column.name) is None:
                orders = own - {None} or shown
                if len(orders) == 1:
                    self._found[column.name] = True in orders
            self._check(column, found, False, self.style(column.name).day_first)

    def kept_in(self, layout: L) -> L:
        """Return the layout with what this batch taught it, or the same object if nothing."""
        if not self._found and (self._given is None or layout.date_format is not None):
            return layout
        day_first = {**layout.day_first, **self._found}
        return layout.changed(date_format=layout.date_format or self._given, day_first=day_first)

    def _known(self, column: str) -> bool | None:
        given = day_first_in(self._given)
        return self._kept.get(column, day_first_in(self._format)) if given is None else given

    def _check(
        self,
        column: NamedColumn,
        found: Mapping[tuple[bool, bool | None], int],
        dotted: bool,
        day_first: bool | None,
    ) -> None:
        """Refuse a doubtful date unless the order is known and no cell goes against it."""
        cells = column.distinct[0] if found else ()
        doubtful = found.get((dotted, None))
        against = None if day_first is None else found.get((dotted, not day_first))
        if doubtful is not None and (day_first is None or against is not None):
            reason = ""
            if against is not None:
                reason = (
                    f" The {_FIRST[bool(day_first)]} was expected first, but "
                    f"{quote(cells[against])} has it second."
                )
            raise InputError(
                f"{column.where_is(doubtful)}: in {quote(cells[doubtful])}, day and month cannot "
                f"be told apart.{reason} Say which is first with date_format=dmy or "
                "date_format=mdy, or give a pattern such as %d/%m/%Y. A column that holds no "
                "dates belongs in categorical."
            )
        if against is not None:
            self._warnings.append(
                f"{column.where_is(against)}: {quote(cells[against])} has the "
                f"{_FIRST[not day_first]} first, unlike the column's other dates. Write them all "
                "one way, or send date_format with each batch."
            )


def _evidence(column: NamedColumn, style: DateStyle) -> dict[tuple[bool, bool | None], int]:
    """Return the first distinct cell for each (is dotted, has the day first) that occurs.

    The second is None for a date that can be read both ways.
    """
    found: dict[tuple[bool, bool | None], int] = {}
    unformatted = style._replace(format="ymd" if style.format == "ymd" else None)
    for code, cell in enumerate(column.distinct[0]):
        if type(cell) is not str or not _CANDIDATE.search(cell, 0, 24):
            continue
        read = parse_date(cell.strip(), unformatted)
        if not isinstance(read, Readings) or (
            style.pattern and style.day_first is None and parse_date(cell.strip(), style) != read
        ):
            continue
        order = None if read.day_first and read.month_first else read.day_first is not None
        found.setdefault((read.is_dotted, order), code)
    return found
