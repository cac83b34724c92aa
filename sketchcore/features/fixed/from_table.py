"""Encode a table under a fixed layout: read numbers, drop incomplete rows, expand categories."""

from collections.abc import Mapping, Sequence

import numpy as np

from sketchcore.errors import InputError
from sketchcore.features.cells import column_spec
from sketchcore.features.columns import Levels, NamedColumn, looks_like_dates
from sketchcore.features.date_order import DateOrders
from sketchcore.features.decimal_mark import mark_of_table
from sketchcore.features.fixed.from_arrays import array_inputs, array_rows
from sketchcore.features.fixed.matching import match_roles
from sketchcore.features.fixed.onehot import checked_levels, choose_levels, encode
from sketchcore.features.fixed.origin import Origin, are_booleans, check_left_out
from sketchcore.features.fixed.strict_columns import (
    is_unused,
    number_spec,
    read_levels,
    read_numbers,
    text_advice,
)
from sketchcore.features.layouts.fixed import Layout, encoded_names, group_spec, new_layout
from sketchcore.features.lookalikes import category_warning, is_category
from sketchcore.features.results import OPEN_KEEPS_GAPS, Batch, Inputs
from sketchcore.features.roles import Roles, choose_roles
from sketchcore.features.row_filter import RowFilter
from sketchcore.features.spellings import spelling_warning
from sketchcore.features.totals import unlabelled_total, without_totals
from sketchcore.io.context import Context
from sketchcore.io.names import Finder, count, first_repeat, listing, quote
from sketchcore.io.parsers.json_records import record_table
from sketchcore.io.table import Arrays, Mask, Records, Source, Table
from sketchcore.io.text.charsets import encoding_warning
from sketchcore.rows import Array, Matrix, Rows

_REMEDY = "missing=drop or schema=open"
_MOST_ADVISED = 20


def fixed_rows(
    source: Source,
    layout: Layout | None,
    context: Context,
    levels: Mapping[str, Sequence[str]] | None = None,
) -> Batch:
    """Return a batch's rows to learn from. Without a `layout` it infers one, with these levels."""
    if isinstance(source, Arrays):
        return array_rows(source, layout, context, levels or {})
    data, kept = _to_learn_from(source, layout, context, levels or {})
    layout = data.dates.kept_in(layout or data.infer_layout(kept))
    rows = data.rows(kept, data.matrix(kept, layout)) if kept.any() else None
    return data.filter.batch(rows, layout, kept, data.warnings)


def coded_rows(
    source: Source, layout: Layout | None, origin: Origin, context: Context
) -> tuple[Batch, Origin]:
    """Return a part's rows as `coded.py` describes. The layout gains the levels that it lacks."""
    if isinstance(source, Arrays):
        batch = array_rows(source, layout, context, {})
        return batch, origin.followed_by({}) if batch.rows else origin
    data, kept = _to_learn_from(source, layout, context, {})
    if layout is None:
        layout = data.infer_layout(kept)
        origin = Origin(left_out=data.left_out, booleans=data.booleans(kept))
    else:
        data.check_left_out(origin.left_out)
        layout = data.grown_layout(kept, layout)
        origin = origin.followed_by(data.booleans(kept)) if kept.any() else origin
    rows = data.rows(kept, data.codes(kept, layout)) if kept.any() else None
    return data.filter.batch(rows, layout, kept, data.warnings), origin


def _to_learn_from(
    source: Table | Records,
    layout: Layout | None,
    context: Context,
    levels: Mapping[str, Sequence[str]],
) -> tuple["_Data", Mask]:
    """Return a batch's columns, and which of its rows are complete."""
    table = record_table(source, context) if isinstance(source, Records) else source
    if layout is None:
        roles = choose_roles(table, context.options, levels)
    else:
        roles = match_roles(table, layout, context)
    data = _Data(table, roles, layout, context)
    kept = data.rows_to_learn_from()
    if not kept.any() and layout is None:
        raise InputError(
            f"Every row has a missing cell ({data.filter.describe_gaps()}). Send complete rows, or "
            "name the columns that are seldom filled in ignore. " + OPEN_KEEPS_GAPS
        )
    data.warn_of_gaps("Dropped", data.filter.n_dropped(kept))
    return data, kept


def fixed_inputs(source: Source, layout: Layout, context: Context) -> Inputs:
    """Return a batch's complete rows, to be predicted."""
    if isinstance(source, Arrays):
        return array_inputs(source, layout, context)
    table = record_table(source, context) if isinstance(source, Records) else source
    data = _Data(table, match_roles(table, layout, context), layout, context)
    kept = data.filter.complete(context.options.missing, _REMEDY)
    data.warn_of_gaps("No prediction for", int((~kept).sum()))
    X = data.matrix(kept, layout) if kept.any() else None
    weights = None
    if (at := data.roles.weight) is not None:
        weights = data.filter.weights_or_ones(data.roles.names[at], data.numbers[at], kept)
    return Inputs(X, kept, data.warnings, data.filter.groups(kept), weights, data.has_unknown_level)


class _Data:
    """A table's columns as numbers and levels. A first batch leaves out text and empty ones."""

    def __init__(self, table: Table, roles: Roles, layout: Layout | None, context: Context) -> None:
        self.table, self.roles, self.context = table, roles, context
        self.warnings = table.warnings  # the same list, since making a column may add to it
        self.warnings += roles.warnings
        self.filter = RowFilter(table)
        if not self.filter.filled.any():
            raise InputError("The table has no rows. Send at least one below the header.")
        context.check_shape(table.n_rows, 0, len(roles.targets))
        used = roles.inputs + roles.targets + ([] if roles.weight is None else [roles.weight])
        columns = {i: NamedColumn(roles.names[i], table.column(i), table.place) for i in used}
        numeric = [column for i, column in columns.items() if i not in roles.categorical]
        self.mark = mark_of_table(table, numeric, context, layout.decimal if layout else None)
        self.numbers: dict[int, Array] = {}
        self.levels: dict[int, Levels] = {}
        self.has_unknown_level: Mask | None = None  # of the rows in the matrix
        self.left_out: tuple[str, ...] = ()
        self._read(columns)
        self.dates = DateOrders(context.options.date_format, layout, self.warnings)
        self._read_time_and_group(layout)

    def _read(self, columns: Mapping[int, NamedColumn]) -> None:
        roles, na_values = self.roles, self.context.na_values
        optional = set(roles.inputs if roles.open_ended else ())
        spec, text, empty = number_spec(na_values, self.mark), [], []
        for index, column in columns.items():
            if (known := roles.categorical.get(index)) is not None:
                self.levels[index] = read_levels(column, known, na_values, self.mark)
                continue
            is_optional, is_target = index in optional, index in roles.targets
            numbers = read_numbers(column, spec, may_be_text=is_optional, is_target=is_target)
            if numbers is None:
                text.append(column)
            elif is_optional and is_unused(column, numbers):
                empty.append(column.name)
            else:
                self.numbers[index] = numbers
                if not (self.context.predicting and index == roles.weight):
                    self.filter.require(column.name, np.isnan(numbers))
                if is_optional and is_category(column):
                    self.warnings.append(category_warning(column.name))
        for index, levels in self.levels.items():
            self.filter.require(roles.names[index], levels.codes < 0)
        self._leave_out(text, empty)
        self._point_out_dates(sorted(optional & self.numbers.keys()))

    def _read_time_and_group(self, layout: Layout | None) -> None:
        na_values, learning = self.context.na_values, not self.context.predicting
        if learning and (time := self._column(self.roles.time, layout.time if layout else None)):
            self.dates.infer([time])
            style = self.dates.style(time.name)
            self.filter.read_times(time, column_spec(na_values, mark=self.mark or ".", dates=style))
        if group := self._column(self.roles.group, layout.group if layout else None):
            self.filter.read_groups(group, group_spec(na_values), needed=learning)

    def _column(self, index: int | None, kept: str | None) -> NamedColumn | None:
        """Return the column at `index`, or an empty one if only the model has it, named `kept`."""
        if index is None:
            return NamedColumn.absent(kept) if kept else None
        table = self.table
        return NamedColumn(kept or self.roles.names[index], table.column(index), table.place)

    def _point_out_dates(self, indexes: list[int]) -> None:
        names = self.roles.names
        if dates := [names[i] for i in indexes if looks_like_dates(names[i], self.numbers[i])]:
            self.warnings.append(
                f"Used as numbers, though they may be dates: {listing(dates)}. To leave such a "
                "column out, name it in ignore with a model's first batch."
            )

    def _leave_out(self, text: list[NamedColumn], empty: list[str]) -> None:
        roles = self.roles
        roles.inputs = [i for i in roles.inputs if i in self.numbers or i in self.levels]
        self.left_out = (*(column.name for column in text), *empty)
        if names := [column.name for column in text]:
            found = ((column.name, text_advice(column)) for column in text[:_MOST_ADVISED])
            self.warnings.append(
                f"Left out as text or dates: {listing(names, 50)}. To use such a column, name it "
                "in categorical with a model's first batch. A model with schema=open uses them all."
                + "".join(f" Column {quote(name)}: {advice}" for name, advice in found if advice)
            )
        if empty:
            self.warnings.append(
                f"Left out as empty: {listing(empty, 50)}. A model with schema=open uses a "
                "column once it has values."
            )
        if not roles.inputs:
            raise InputError(
                " ".join(
                    ["The table has no column of numbers to use as a feature.", *self.warnings]
                )
            )

    def check_left_out(self, names: Sequence[str]) -> None:
        """Refuse numbers in these columns, unless the options ignore them."""
        columns = Finder(self.roles.names, by_position=self.table.names is None)
        ignored = set(map(columns.find, columns.expand(self.context.options.ignore)))
        found = (self._column(at, None) for at in map(columns.find, names) if at not in ignored)
        check_left_out(list(filter(None, found)), number_spec(self.context.na_values, self.mark))

    def booleans(self, kept: Mask) -> dict[str, bool]:
        """Return the inputs that hold true or false, each with whether it holds nothing else."""
        found = {
            self.roles.names[at]: are_booleans(self.table.column(at), self.numbers[at], kept)
            for at in self.roles.inputs
            if at in self.numbers
        }
        return {name: only for name, only in found.items() if only is not None}

    def rows_to_learn_from(self) -> Mask:
        table, rows = self.table, self.filter
        if not table.is_report:
            return rows.complete(self.context.missing, _REMEDY)
        target = self.numbers[self.roles.targets[0]]
        rows.filled, warnings = without_totals(table, rows.filled, target, self.numbers)
        kept = rows.complete(self.context.missing, _REMEDY)
        self.warnings += warnings
        self.warnings += unlabelled_total(table, kept, list(self.numbers.values()), rows.filled)
        return kept

    def warn_of_gaps(self, outcome: str, n_rows: int) -> None:
        if n_rows:
            self.warnings.append(
                f"{outcome} {count(n_rows, 'row')} with missing cells "
                f"({self.filter.describe_gaps()}). {OPEN_KEEPS_GAPS}"
            )

    def infer_layout(self, kept: Mask) -> Layout:
        table, roles, options = self.table, self.roles, self.context.options
        names, drop_first = roles.names, bool(options.drop_first)
        levels = {
            names[index]: choose_levels(
                names[index], found, kept, roles.categorical[index], self.context
            )
            for index, found in self.levels.items()
        }
        inputs, targets = (tuple(names[i] for i in part) for part in (roles.inputs, roles.targets))
        features = encoded_names(inputs, levels, drop_first)
        self.context.check_shape(0, len(features))
        if (twice := first_repeat(features + targets)) is not None:
            raise InputError(f"Two features would be named {quote(twice)}. Rename a column.")
        for name, known in levels.items():
            self.warnings += spelling_warning(
                name, known, " A model with schema=open ignores letter case."
            )
        if self.context.encoding and not options.encoding:
            self.warnings += encoding_warning(self.context.encoding, features + targets)
        used = {*self.numbers, *self.levels, roles.time, roles.group}
        return new_layout(
            features=features,
            targets=targets,
            named=roles.named,
            weight=None if roles.weight in (None, table.weight) else names[roles.weight or 0],
            levels=levels,
            drop_first=drop_first,
            ignored=tuple(name for i, name in enumerate(names) if name and i not in used),
            order=tuple(names) if table.ordered and tuple(names) != inputs + targets else (),
            missing=options.missing,
            na_values=options.na_values,
            decimal=self.mark,
            delimiter=table.delimiter,
            header=table.names is not None if table.ordered else None,
            encoding=self.context.encoding,
            sheet=table.sheet,
            time=None if roles.time is None else names[roles.time],
            group=None if roles.group is None else names[roles.group],
        )

    def grown_layout(self, kept: Mask, layout: Layout) -> Layout:
        """Return the layout with new levels after its own, and the decimal mark if it had none."""
        levels = dict(layout.levels)
        for index, found in self.levels.items():
            name = self.roles.names[index]
            both = [*levels[name], *(found.names[code] for code in np.unique(found.codes[kept]))]
            levels[name] = checked_levels(name, list(dict.fromkeys(both)), self.context)
            if levels[name] != layout.levels[name]:
                told = spelling_warning(name, layout.levels[name], "")
                self.warnings += [
                    w for w in spelling_warning(name, levels[name], "") if w not in told
                ]
        same_form = self.table.delimiter == layout.delimiter
        decimal = layout.decimal or (self.mark if same_form else None)
        if (levels, decimal) == (layout.levels, layout.decimal):
            return layout
        features = encoded_names(layout.inputs, levels, layout.drop_first)
        self.context.check_shape(0, len(features))
        changes = {"features": features, "levels": levels, "decimal": decimal}
        return new_layout(**layout.model_dump() | changes)

    def rows(self, kept: Mask, X: Matrix) -> Rows:
        roles, weights = self.roles, None
        if roles.weight is not None:
            weights = self.filter.weights(
                roles.names[roles.weight], self.numbers[roles.weight], kept
            )
        return Rows(X, self._block(roles.targets, kept), weights)

    def matrix(self, kept: Mask, layout: Layout) -> Matrix:
        numbers = self._block([i for i in self.roles.inputs if i in self.numbers], kept)
        if not self.levels:
            return numbers
        columns = {
            self.roles.names[index]: Levels(levels.names, levels.codes[kept])
            for index, levels in self.levels.items()
        }
        X, warnings, self.has_unknown_level = encode(numbers, columns, layout, self.context)
        self.warnings += warnings
        return X

    def codes(self, kept: Mask, layout: Layout) -> Array:
        """Return a column per input: its numbers, or the positions of its levels in the layout."""
        columns = {}
        for index in self.roles.inputs:
            name = self.roles.names[index]
            if (found := self.levels.get(index)) is None:
                columns[name] = self.numbers[index]
            else:
                known = {level: at for at, level in enumerate(layout.levels[name])}
                positions = np.array([known.get(level, -1) for level in found.names], float)
                columns[name] = positions[found.codes]
        return self.filter.block(columns, kept)

    def _block(self, indexes: list[int], kept: Mask) -> Array:
        return self.filter.block({self.roles.names[i]: self.numbers[i] for i in indexes}, kept)
