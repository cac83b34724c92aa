"""Read the time and the group of each row in a fixed model's table. Neither is a feature."""

import numpy as np

from sketchcore.features.cells import cell_reader
from sketchcore.features.date_order import DateOrders
from sketchcore.features.layouts.fixed import Layout
from sketchcore.features.roles import Roles
from sketchcore.features.time_and_group import fixed_group_reader, read_groups, read_times
from sketchcore.features.values import Levels, NamedColumn
from sketchcore.io.context import Context
from sketchcore.io.table import Cells, Mask, Table
from sketchcore.options import Mark
from sketchcore.rows import Array


class RowLabels:
    """The times and groups of a table's rows, each None if the model has no such column.

    `missing` has, for each of the two columns, the rows that cannot be learned for want of it.
    """

    def __init__(
        self, table: Table, roles: Roles, layout: Layout | None, mark: Mark, context: Context
    ) -> None:
        self.warnings: list[str] = []
        self.dates = DateOrders(context.options.date_format, layout, self.warnings)
        self.times: Array | None = None
        self.times_are_dates = False
        self.missing: dict[str, Mask] = {}
        self._groups: Levels | None = None
        time = _column(table, roles, roles.time, layout.time if layout else None)
        if time and not context.predicting:
            self.dates.settle([time])
            reader = cell_reader(context.na_values, mark=mark, dates=self.dates.style(time.name))
            self.times, self.times_are_dates = read_times(time, reader)
            self.missing[time.name] = np.isnan(self.times)
        if group := _column(table, roles, roles.group, layout.group if layout else None):
            self._groups = read_groups(group, fixed_group_reader(context.na_values))
            if not context.predicting:
                self.missing[group.name] = self._groups.codes < 0

    def groups_of(self, rows: Mask) -> Levels | None:
        """Return the groups of the chosen rows."""
        return None if self._groups is None else self._groups.take(rows)


def _column(table: Table, roles: Roles, index: int | None, kept: str | None) -> NamedColumn | None:
    """Return the column at `index`, or an empty one if only the model has it, named `kept`."""
    if index is not None:
        return NamedColumn(kept or roles.names[index], table.column(index), table.place)
    return NamedColumn(kept, Cells([None] * table.n_rows), table.place) if kept else None
