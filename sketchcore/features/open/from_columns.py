"""Read a batch of any size for an open model, a column at a time."""

from collections.abc import Iterable

import numpy as np

from sketchcore.errors import InputError
from sketchcore.features.cells import CellReader, Treatment, cell_reader
from sketchcore.features.date_order import DateOrders, changed
from sketchcore.features.layouts.open import OpenLayout
from sketchcore.features.open.decimal_marks import decimal_marks
from sketchcore.features.open.matrix import check_names, encode_column, side_by_side
from sketchcore.features.results import Batch, Inputs
from sketchcore.features.time_and_group import read_groups, read_times
from sketchcore.features.totals import unlabelled_total, without_totals
from sketchcore.features.values import Levels, NamedColumn, describe_gaps, out_of_range
from sketchcore.io.context import Context
from sketchcore.io.names import count, quote
from sketchcore.io.table import Cells, Mask, Table
from sketchcore.io.text.numerals import BOOLEANS, Notation
from sketchcore.named_rows import NamedMatrix, NamedRows
from sketchcore.options import Mark
from sketchcore.rows import MAX_VALUE, MAX_WEIGHT, Array


class ColumnBatch:
    """A batch's flat columns, with their decimal marks and date orders settled.

    `layout` says how to read it. `kept_layout` is the model's, with what this batch taught it.
    """

    def __init__(
        self,
        columns: Iterable[NamedColumn],
        table: Table,
        layout: OpenLayout,
        kept_layout: OpenLayout,
        context: Context,
    ) -> None:
        self._table, self._context, self.layout = table, context, layout
        self.kept_layout = kept_layout
        self._columns = {column.name: column for column in columns}
        self.warnings = list(table.warnings)
        plain = [
            column
            for name, column in self._columns.items()
            if name == layout.time
            or (name != layout.group and layout.role(name).reader.treatment == "plain")
        ]
        self._settle_marks(plain)
        self._dates = DateOrders(context.options.date_format, layout, self.warnings)
        self._numbers = {column.name: self._only_numbers(column) for column in plain}
        self._dates.settle([column for column in plain if self._numbers[column.name] is None])
        self.kept_layout = self._dates.kept_in(self.kept_layout)

    def rows(self) -> Batch:
        """Return the rows that have their targets, weight, time and group."""
        layout, table, weight = self.layout, self._table, self.layout.weight
        numbers = {
            name: self._strict_numbers(name) for name in filter(None, (*layout.targets, weight))
        }
        filled = np.ones(table.n_rows, np.bool_) if table.blank is None else ~table.blank
        if table.is_report:
            filled = self._without_totals(filled, numbers[layout.targets[0]])
        missing = {name: np.isnan(values) for name, values in numbers.items()}
        times, are_dates, groups = None, False, self._groups()
        if layout.time:
            column = self._column(layout.time)
            times, are_dates = read_times(column, self._reader(layout.time, "plain"))
            times = self._spread(column, times, np.nan)
            missing[layout.time] = np.isnan(times)
        if layout.group and groups:
            missing[layout.group] = groups.codes < 0
        kept = filled & ~np.logical_or.reduce(list(missing.values()))
        if dropped := int((filled & ~kept).sum()):
            self._report_dropped(missing, filled, kept)
        rows = None
        if kept.any():
            y = [self._in_range(name, numbers[name], kept, -MAX_VALUE) for name in layout.targets]
            weights = self._in_range(weight, numbers[weight], kept, 0) if weight else None
            rows = NamedRows(self.matrix(kept), np.column_stack(y), weights)
        times, groups = None if times is None else times[kept], groups and groups.take(kept)
        return Batch(rows, self.kept_layout, dropped, self.warnings, times, are_dates, groups)

    def inputs(self) -> Inputs:
        """Return every row, to be predicted."""
        kept = np.ones(self._table.n_rows, np.bool_)
        return Inputs(self.matrix(kept), kept, self.warnings, self._groups())

    def matrix(self, kept: Mask) -> NamedMatrix:
        """Return the features of the `kept` rows."""
        encoded, n_names = [], 0
        for name, column in self._columns.items():
            if self.layout.role(name).is_feature:
                reader = self._reader(name)
                numbers = self._numbers.get(name) if reader.treatment == "plain" else None
                encoded.append(encode_column(column, reader, numbers, kept))
                n_names += len(encoded[-1].cells.names)
                check_names(n_names, name, self._context)
        return side_by_side(encoded, int(kept.sum()), self._context)

    def _settle_marks(self, columns: list[NamedColumn]) -> None:
        layout, form = self.kept_layout, self._table.delimiter or ""
        self._marks: dict[str, Mark] = {}
        shown, kept = self._context.options.decimal, layout.decimal_marks.get(form)
        if shown is None:
            self._marks, shown = decimal_marks(columns, self._table.delimiter, kept)
        self._mark = shown or kept or "."
        if shown and not kept:
            self.kept_layout = changed(layout, decimal_marks=layout.decimal_marks | {form: shown})

    def _reader(self, name: str, treatment: Treatment | None = None) -> CellReader:
        usual = self.layout.role(name).reader
        return cell_reader(
            self._context.na_values,
            treatment or usual.treatment,
            exact=usual.exact,
            mark=self._marks.get(name, self._mark),
            dates=self._dates.style(name),
            predicting=self._context.predicting,
        )

    def _only_numbers(self, column: NamedColumn) -> Array | None:
        """Return a column that holds only numbers and gaps (NaN), parsed at once, or else None."""
        reader = self._reader(column.name, "plain")
        if reader.dates.takes_numbers or column.cells.has_booleans():
            return None
        notation = Notation.of(reader.mark or ".", self._context.na_values)
        numbers = column.cells.numbers(notation)
        if numbers is not None and notation.na_numbers:
            return np.where(np.isin(numbers, notation.na_numbers), np.nan, numbers)
        return numbers

    def _column(self, name: str) -> NamedColumn:
        nowhere = np.empty(0, np.intp)
        return self._columns.get(name) or NamedColumn(name, Cells([]), self._table.place, nowhere)

    def _spread(self, column: NamedColumn, values: np.ndarray, gap: float) -> np.ndarray:
        """Return one value per row of the batch, with `gap` where the column has no cell."""
        if column.rows is None:
            return values
        spread = np.full(self._table.n_rows, gap, values.dtype)
        spread[column.rows] = values
        return spread

    def _strict_numbers(self, name: str) -> Array:
        """Read a target or weight, in which a word is a fault. NaN marks a missing cell."""
        column, numbers = self._column(name), self._numbers.get(name)
        if numbers is None:
            reader = cell_reader(self._context.na_values, mark=self._marks.get(name, self._mark))
            cells, codes = column.distinct
            values = []
            for code, cell in enumerate(cells):
                try:
                    values.append(strict_number(cell, reader))
                except InputError as error:
                    raise InputError(f"{column.where_is(code)}: {error}") from None
            numbers = np.array(values, np.float64)[codes]
        return self._spread(column, numbers, np.nan)

    def _in_range(self, name: str, values: Array, kept: Mask, low: float) -> Array:
        high = MAX_VALUE if low else MAX_WEIGHT
        if (outside := kept & ((values < low) | (values > high))).any():
            row = int(outside.argmax())
            cell = f"{self._table.place(row)}, column {quote(name)}"
            raise out_of_range(cell, float(values[row]), high)
        return values[kept]

    def _groups(self) -> Levels | None:
        if not (name := self.layout.group):
            return None
        column = self._column(name)
        groups = read_groups(column, self._reader(name, "categorical"))
        return Levels(groups.names, self._spread(column, groups.codes, -1))

    def _without_totals(self, filled: Mask, target: Array) -> Mask:
        filled, warnings = without_totals(self._table, filled, target, (), strict=True)
        numbers = [v for v in self._numbers.values() if v is not None and len(v) == len(filled)]
        self.warnings += warnings + unlabelled_total(self._table, filled, numbers, filled)
        return filled

    def _report_dropped(self, missing: dict[str, Mask], filled: Mask, kept: Mask) -> None:
        lost = filled & ~kept
        if self._context.missing == "error":
            row = int(lost.argmax())
            name = next(name for name, mask in missing.items() if mask[row])
            raise InputError(
                f"{self._table.place(row)}, column {quote(name)} is missing. Fill it in, or use "
                "missing=drop."
            )
        self.warnings.append(
            f"Dropped {count(int(lost.sum()), 'row')} that lacked a target, weight, time or group "
            f"({describe_gaps(missing, filled)})."
        )


def strict_number(cell: object, reader: CellReader) -> float | None:
    """Return a target or weight, or None if it is missing. True and false are 1 and 0."""
    value = "" if type(cell) in (list, dict) else reader.value(cell)
    if value is None or isinstance(value, float):
        return value
    if isinstance(value, str) and value in BOOLEANS:
        return BOOLEANS[value]
    raise InputError(
        f"{quote(cell)} is not a number, as a target or weight must be. Correct the cell, or add "
        "it to na_values if it means missing."
    )
