"""Take nested input apart into flat columns: the key `age` in `user` is the column `user.age`."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np

from sketchcore import fast_json
from sketchcore.errors import InputError, LimitError
from sketchcore.features.columns import NamedColumn
from sketchcore.features.layouts.open import ColumnRole, OpenLayout
from sketchcore.features.open.matrix import check_values
from sketchcore.features.open.vectors import item_names
from sketchcore.io.context import Context
from sketchcore.io.names import quote
from sketchcore.io.python_values import plain_value
from sketchcore.io.spark_vectors import vector_items
from sketchcore.io.table import Cells, Column, Records, Table, spells_object

_LONGEST_LITERAL = 20_000
_MOST_NESTING = 32
_WORDS = {"True": "true", "False": "false", "None": "null", "nan": "null", "NaN": "null"}
_TOKEN = re.compile(
    r"""(?:"(?P<double>(?>[^"\\]++|\\.)*+)(?:"|\Z)|'(?P<single>(?>[^'\\]++|\\.)*+)(?:'|\Z))"""
    rf"""(?P<gap>\s++(?=['"]))?|(?P<word>{"|".join(_WORDS)})""",
    re.DOTALL,
)


def unpacked(text: str) -> Any:
    """Return the list or object that a cell spells in JSON or Python, as CSV files hold them.

    Any other text is returned as it is.
    """
    if not spells_object(text) or len(text) > _LONGEST_LITERAL:
        return text
    try:
        return plain_value(fast_json.loads(_TOKEN.sub(_as_json, text)))
    except (fast_json.JSONDecodeError, InputError):
        return text


def _as_json(token: re.Match[str]) -> str:
    """Respell a piece of a Python literal. numpy prints no commas between the items of a list."""
    if token["word"]:
        return _WORDS[token["word"]]
    inside = token["double"]
    if inside is None:
        inside = token["single"].replace("\\'", "'").replace('"', '\\"')
    return f'"{inside}"' + ("," if token["gap"] else "")


def flat_columns(
    source: Records | Table, names: Sequence[str], layout: OpenLayout, context: Context
) -> list[NamedColumn]:
    """Return the columns that a model needs, of records or of a table that has these `names`."""
    flat = _Flattener(layout, source.place, context)
    if isinstance(source, Table):
        flat.add_table(source, names)
        return list(flat.columns(source.n_rows))
    for row, record in enumerate(source.rows):
        flat.add_cells(row, record.items(), 0)
    return list(flat.columns(len(source.rows)))


class _Flattener:
    """A collector of the columns of a batch that a model needs, by the model's names for them."""

    def __init__(self, layout: OpenLayout, place: Callable[[int], str], context: Context) -> None:
        self._layout, self._place, self._context = layout, place, context
        self._whole: dict[str, Column] = {}
        self._scattered: dict[str, tuple[list[int], list[Any]]] = {}
        self._n_items = 0

    def add_table(self, table: Table, names: Sequence[str]) -> None:
        """Add a table's columns. Only those that hold objects are gone through cell by cell."""
        for index, key in enumerate(names):
            role = self._layout.role(key)
            if not role.is_needed:
                continue
            column = table.column(index)
            if (
                role.name in self._whole
                or (role.spec.openers and column.may_hold_objects())
                or (isinstance(column, Cells) and dict in column.types)
            ):
                self._scatter(key, column)
            else:
                self._whole[role.name] = column

    def columns(self, n_rows: int) -> Iterator[NamedColumn]:
        """Yield the flat columns. Raises `InputError` if a row has two values for one of them."""
        for name in self._whole.keys() & self._scattered.keys():
            self._scatter(name, self._whole.pop(name))
        for name, column in self._whole.items():
            yield NamedColumn(name, column, self._place)
        for name, (listed, cells) in self._scattered.items():
            rows = np.array(listed, np.intp)
            if (rows[1:] <= rows[:-1]).any():
                once = self._one_per_row(name, listed, cells)
                rows, cells = np.array(list(once), np.intp), list(once.values())
            yield NamedColumn(
                name, Cells(cells), self._place, None if len(rows) == n_rows else rows
            )

    def _scatter(self, key: str, column: Column) -> None:
        values, codes = (column.values, None) if isinstance(column, Cells) else column.distinct()
        for row, cell in enumerate(values if codes is None else map(values.__getitem__, codes)):
            self.add_cells(row, ((key, cell),), 0)

    def add_cells(self, row: int, cells: Collection[tuple[str, Any]], depth: int) -> None:
        """Add one row's cells by their keys, and the cells of any object among them."""
        layout, scattered = self._layout, self._scattered
        if depth > _MOST_NESTING:
            raise LimitError(f"{self._place(row)} is nested over {_MOST_NESTING} deep. Flatten it.")
        if len(cells) > self._context.limits.max_columns:
            self._context.check_table(0, len(cells))
        for key, cell in cells:
            role = layout.roles.get(key) or layout.role(key)
            if cell is None or not role.is_needed:
                continue
            if type(cell) is str and cell.startswith(role.spec.openers):
                cell = unpacked(cell)
            if type(cell) is dict and (cell := self._opened(row, role, cell, depth)) is None:
                continue
            if found := scattered.get(role.name):
                found[0].append(row)
                found[1].append(cell)
            else:
                scattered[role.name] = [row], [cell]
                self._context.check_table(0, len(scattered) + len(self._whole))

    def _opened(self, row: int, role: ColumnRole, cell: dict[str, Any], depth: int) -> Any:
        """Add an object's cells and return None, or return the one cell that it stands for."""
        items = self._spark_items(row, role.name, cell)
        if items is not None and role.spec.role == "vector":
            return items
        if items is not None:
            keys = item_names(role.name, len(items))[0]
            self.add_cells(row, list(zip(keys, items, strict=True)), depth + 1)
        elif role.special is None:
            self.add_cells(row, [(f"{role.name}.{k}", v) for k, v in cell.items()], depth + 1)
        else:
            return cell
        return None

    def _spark_items(self, row: int, name: str, cell: dict[str, Any]) -> list[Any] | None:
        """Return the items of an object that is one of Spark's vectors, or else None."""
        try:
            items = vector_items(cell) if self._layout.rules_version > 2 else None
        except InputError as error:
            raise error.reworded(f"{self._place(row)}, column {quote(name)}: {error}") from None
        self._n_items += len(items or ())  # a sparse vector is far larger than its text
        check_values(self._n_items, self._context)
        return items

    def _one_per_row(self, name: str, rows: list[int], cells: list[Any]) -> dict[int, Any]:
        """Join a column that came under two keys, such as `a.b` and `b` inside `a`."""
        gaps, once = self._layout.spec(name).gaps, dict[int, Any]()
        for row, cell in zip(rows, cells, strict=True):
            if cell != cell or (type(cell) is str and cell.strip().casefold() in gaps):
                continue
            if once.setdefault(row, cell) != cell:
                raise InputError(
                    f"{self._place(row)} has two values for the column {quote(name)}: "
                    f"{quote(once[row])} and {quote(cell)}. Rename one of the two keys."
                )
        return dict(sorted(once.items()))
