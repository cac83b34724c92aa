"""Read a batch of any size for an open model, a column at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import starmap

import numpy as np

from sketchcore.errors import InputError
from sketchcore.feature_names import column_of
from sketchcore.features.cells import ColumnSpec, Role, column_spec
from sketchcore.features.columns import NamedColumn
from sketchcore.features.date_order import DateOrders
from sketchcore.features.decimal_mark import marks_by_column, marks_shown
from sketchcore.features.guesses import Guess
from sketchcore.features.labels import are_missing, coded, gap_advice, read_classes
from sketchcore.features.layouts.open import OpenLayout
from sketchcore.features.lookalikes import category_warning, is_category, target_advice
from sketchcore.features.open.matrix import (
    EncodedColumn,
    check_size,
    encode_column,
    of_distinct,
    side_by_side,
)
from sketchcore.features.open.numeric import quantity_number, read_numeric
from sketchcore.features.open.vectors import read_vectors
from sketchcore.features.results import Batch, Inputs
from sketchcore.features.row_filter import RowFilter
from sketchcore.features.totals import unlabelled_total, without_totals
from sketchcore.io.context import Context
from sketchcore.io.names import count, first_repeat, quote
from sketchcore.io.table import Mask, Table
from sketchcore.io.text.numerals import BOOLEANS
from sketchcore.named_rows import Indices, NamedMatrix
from sketchcore.options import Mark
from sketchcore.rows import Array

EMPTY_ROWS = "Each counts as a gap in every column. If that is a mistake, correct what sends them."


class ColumnBatch:
    """A batch's flat columns, with the decimal mark and the date order of each.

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
        self._units: dict[str, str] = {}
        self._lengths: dict[str, int] = {}
        self._filled_rows: list[Indices] = []  # of each feature column other than the time
        self._filter, self.warnings = RowFilter(table), list(table.warnings)
        plain = [
            column
            for name, column in self._columns.items()
            if name == layout.time or (name != layout.group and layout.spec(name).role == "plain")
        ]
        numeric = [c for c in self._columns.values() if layout.spec(c.name).role == "quantity"]
        for column in numeric:
            column.parse = quantity_number
        self._infer_marks(plain + numeric)
        self._dates = DateOrders(context.options.date_format, layout, self.warnings)
        self._numbers = {c.name: c.only_numbers(self._spec(c.name, "plain")) for c in plain}
        self._dates.infer([column for column in plain if self._numbers[column.name] is None])
        self.kept_layout = self._dates.kept_in(self.kept_layout)

    def rows(self) -> Batch:
        """Return the rows that have their targets, weight, time and group."""
        layout, weight, row_filter = self.layout, self.layout.weight, self._filter
        read_targets = self._read_numbers if layout.classes is None else self._read_classes
        targets_of = read_targets()
        if weight:
            row_filter.require(weight, np.isnan(numbers := self._target_numbers(weight)))
        if layout.time:
            row_filter.read_times(self._column(layout.time), self._spec(layout.time, "plain"))
        self._read_groups(needed=True)
        kept = row_filter.complete(self._context.missing, "missing=drop")
        if dropped := row_filter.n_dropped(kept):
            self.warnings.append(
                f"Dropped {count(dropped, 'row')} that lacked a target, weight, time or group "
                f"({row_filter.describe_gaps()})."
            )
        rows = None
        if kept.any():
            y = targets_of(kept)
            weights = row_filter.weights(weight, numbers, kept) if weight else None
            rows = self.kept_layout.rows(self.matrix(kept), y, weights)
            self._note_empty_rows(kept)
        return row_filter.batch(rows, self.kept_layout, kept, self.warnings)

    def inputs(self) -> Inputs:
        """Return every row, to be predicted."""
        kept = np.ones(self._table.n_rows, np.bool_)
        X = self.matrix(kept)
        self._read_groups(needed=False)
        weights, name = None, self.layout.weight
        if name and self._context.wants_weights:
            weights = self._filter.weights_or_ones(name, self._target_numbers(name), kept)
        return Inputs(X, kept, self.warnings, self._filter.groups(kept), weights)

    def matrix(self, kept: Mask) -> NamedMatrix:
        """Return the features of the `kept` rows."""
        encoded, n_names, n_values = dict[str, EncodedColumn](), 0, 0
        for name, column in self._columns.items():
            if self.layout.role(name).is_feature:
                encoded[name] = self._encode(column, kept)
                cells = encoded[name].cells
                n_names, n_values = n_names + len(cells.names), n_values + len(cells.values)
                check_size(n_names, n_values, name, self._context)
        if self._units or self._lengths:
            self.kept_layout = self.kept_layout.learning(self._units, self._lengths)
        X = side_by_side(list(encoded.values()), int(kept.sum()), self._context)
        if self._lengths and (twice := first_repeat(X.names)):
            raise InputError(
                f"The batch has the column {quote(column_of(twice))}, and a vector that gives it "
                "too. Rename one of the two."
            )
        encoded.pop(self.layout.time or "", None)
        self._filled_rows = [column.rows for column in encoded.values()]
        return X

    def _encode(self, column: NamedColumn, kept: Mask) -> EncodedColumn:
        spec, name = self._spec(column.name), column.name
        if spec.role == "vector":
            cells, codes, length = read_vectors(column, spec, column.in_rows(kept))
            self._lengths |= {name: length} if length else {}
            return of_distinct(cells, codes, column, kept)
        if spec.role == "quantity":
            return encode_column(column, spec, self._quantities(column, kept), kept)
        if spec.role != "plain":
            return encode_column(column, spec, None, kept)
        if not self._context.predicting and name != self.layout.time and is_category(column):
            self.warnings.append(category_warning(name))
            self.kept_layout = self.kept_layout.noting(self.warnings[-1:])  # no summary shows it
        return encode_column(column, spec, self._numbers.get(name), kept)

    def _quantities(self, column: NamedColumn, kept: Mask) -> Array:
        spec = self._spec(column.name)
        numbers, unit, warnings = read_numeric(column, spec, column.in_rows(kept))
        self._units |= {} if unit is None else {column.name: unit}
        self.warnings += warnings
        return numbers

    def _note_empty_rows(self, kept: Mask) -> None:
        """Warn of rows without any feature, unless the model's first batch had such rows."""
        is_empty = np.ones(np.count_nonzero(kept), np.bool_)
        for rows in self._filled_rows:
            if len(rows) == len(is_empty):
                return
            is_empty[rows] = False
        if is_empty.any() and self._context.earlier is None:
            self.kept_layout = self.kept_layout.changed(has_empty_rows=True)
        elif is_empty.any() and self.layout.expects_features:
            place = self._table.place(int(np.flatnonzero(kept)[is_empty.argmax()]))
            self.warnings.append(
                f"Learned {count(int(is_empty.sum()), 'row')} without a value for any feature, "
                f"such as {place.lower()}. {EMPTY_ROWS}"
            )

    def guesses(self) -> Iterator[Guess]:
        """Yield the date order and the decimal mark of each column whose cells needed one."""
        yield from starmap(Guess, [*self.kept_layout.day_first.items(), *self._dates.dotted])
        for name, column in self._columns.items():
            if self.layout.spec(name).role in ("plain", "quantity"):
                has_words = self._numbers.get(name) is None
                texts = column.distinct[0] if has_words else column.cells.texts()
                if shown := marks_shown(column, texts):
                    yield Guess(name, self._marks.get(name, self._mark), shown == {"either"})

    def _infer_marks(self, columns: list[NamedColumn]) -> None:
        layout, form = self.kept_layout, self._table.delimiter or ""
        self._marks: dict[str, Mark] = {}
        shown, kept = self._context.options.decimal, layout.decimal_marks.get(form)
        if shown is None:
            self._marks, shown = marks_by_column(
                columns, self._table.delimiter, kept, self.warnings
            )
        self._mark = shown or kept or "."
        if shown and not kept:
            self.kept_layout = layout.changed(decimal_marks=layout.decimal_marks | {form: shown})

    def _spec(self, name: str, role: Role | None = None) -> ColumnSpec:
        """Return a column's spec, with what this batch and its options add to the layout's."""
        usual = self.layout.spec(name)
        return column_spec(
            self._context.na_values,
            role or usual.role,
            spelling=usual.spelling,
            mark=self._marks.get(name, self._mark),
            dates=self._dates.style(name),
            predicting=self._context.predicting,
            unit=usual.unit,
            length=usual.length,
        )

    def _column(self, name: str) -> NamedColumn:
        return self._columns.get(name) or NamedColumn.absent(name)

    def _read_numbers(self) -> Callable[[Mask], Array]:
        """Require the targets of regression. Returns what gives them for the kept rows."""
        numbers = {name: self._target_numbers(name) for name in self.layout.targets}
        if self._table.is_report:
            self._drop_totals(numbers[self.layout.targets[0]])
        for name, values in numbers.items():
            self._filter.require(name, np.isnan(values))
        return lambda kept: np.column_stack(
            [self._filter.block({name: values}, kept)[:, 0] for name, values in numbers.items()]
        )

    def _read_classes(self) -> Callable[[Mask], Array]:
        """Require a class. Returns what learns those of the kept rows, and gives their places."""
        [name], n_rows = self.layout.targets, self._table.n_rows
        column, spec = self._column(name), self._spec(name)
        if self._table.is_report and (numbers := column.only_numbers(spec)) is not None:
            self._drop_totals(column.by_row(numbers, n_rows, np.nan))
        found, codes = read_classes(column, spec)
        is_missing = column.by_row(are_missing(found, codes), n_rows, True)
        self._filter.require(name, is_missing, gap_advice(column, found, spec))

        def of_kept(kept: Mask) -> Array:
            y, classes = coded(found, codes[column.in_rows(kept)], self.layout.classes or ())
            self.kept_layout = self.kept_layout.with_classes(classes)
            return y

        return of_kept

    def _target_numbers(self, name: str) -> Array:
        """Read a target or weight, in which a word is a fault. NaN marks a missing cell."""
        column, numbers = self._column(name), self._numbers.get(name)
        if self.layout.spec(name).role == "quantity":
            numbers = self._quantities(column, self._filter.filled)
        elif numbers is None:
            spec = column_spec(self._context.na_values, mark=self._marks.get(name, self._mark))
            cells, codes = column.distinct
            values, is_target = [], name in self.layout.targets
            for code, cell in enumerate(cells):
                try:
                    values.append(_target_number(cell, spec, cells if is_target else ()))
                except InputError as error:
                    raise error.reworded(f"{column.where_is(code)}: {error}") from None
            numbers = np.array(values, np.float64)[codes]
        return column.by_row(numbers, self._table.n_rows, np.nan)

    def _read_groups(self, *, needed: bool) -> None:
        if name := self.layout.group:
            spec = self._spec(name, "categorical")
            self._filter.read_groups(self._column(name), spec, needed=needed)

    def _drop_totals(self, target: Array) -> None:
        filled, warnings = without_totals(self._table, self._filter.filled, target, (), strict=True)
        numbers = [v for v in self._numbers.values() if v is not None and len(v) == len(filled)]
        self.warnings += warnings + unlabelled_total(self._table, filled, numbers, filled)
        self._filter.filled = filled


def _target_number(cell: object, spec: ColumnSpec, targets: Sequence[object]) -> float | None:
    """Return a target or weight, or None if it is missing. True and false are 1 and 0."""
    value = "" if type(cell) in (list, dict) else spec.value(cell)
    if value is None or isinstance(value, float):
        return value
    if isinstance(value, str) and value in BOOLEANS:
        return BOOLEANS[value]
    remedy = "Correct the cell, or add it to na_values if it means missing."
    raise InputError(
        f"{quote(cell)} is not a number, as a target or weight must be. "
        + (target_advice(targets) or remedy)
    )
