"""`Origin`: what coded rows no longer show of the cells that they were read from."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import BaseModel

from sketchcore.errors import InputError
from sketchcore.features.cells import ColumnSpec
from sketchcore.features.columns import NamedColumn
from sketchcore.features.fixed.strict_columns import read_numbers
from sketchcore.io.names import quote
from sketchcore.io.table import Column, Mask
from sketchcore.io.text.numerals import BOOLEANS
from sketchcore.rows import Array


class Origin(BaseModel, frozen=True):
    """The columns that a first part left out, and those whose 1 and 0 stand for true and false."""

    left_out: tuple[str, ...] = ()  # as empty or text, and not by an option
    booleans: dict[str, bool] = {}  # by column: whether it never had a number beside them

    def followed_by(self, booleans: Mapping[str, bool]) -> "Origin":
        """Return the origin after a later part with these booleans."""
        names = self.booleans | dict(booleans)
        both = {name: self.booleans.get(name, False) & booleans.get(name, False) for name in names}
        return Origin(left_out=self.left_out, booleans=both)


def are_booleans(cells: Column, numbers: Array, kept: Mask) -> bool | None:
    """Return whether all kept cells are true or false, or None if none is."""
    if not (cells.has_booleans() or np.isin(numbers[kept], (0, 1)).all()):
        return None
    values, codes = cells.distinct()
    found = np.array([str(value).strip().lower() in BOOLEANS for value in values])[codes[kept]]
    return bool(found.all()) if found.any() else None


def check_left_out(columns: Sequence[NamedColumn], spec: ColumnSpec) -> None:
    """Raise `InputError` unless a first part would leave these columns out too."""
    for column in columns:
        try:
            numbers = read_numbers(column, spec, may_be_text=True)
            has_numbers = numbers is not None and not np.isnan(numbers).all()
        except InputError:  # numbers, and a few words
            has_numbers = True
        if has_numbers:
            raise InputError(
                f"Column {quote(column.name)} has numbers, but the first part left it out as empty "
                "or text. To do without it, name it in ignore. To use it, upload the rows in one "
                "piece, or name it in features or categorical with the first part."
            )
