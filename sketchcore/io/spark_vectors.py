"""Read Spark ML's vectors, each of which is an object that is either dense or sparse."""

from typing import Any

from sketchcore.errors import InputError, LimitError
from sketchcore.io.names import quote

FIELDS = ("type", "size", "indices", "values")
SPARSE, DENSE = 0, 1  # the values of `type`
_LONGEST = 131_072


def vector_items(cell: dict[str, Any]) -> list[Any] | None:
    """Return all items of a vector, as Spark's JSON and pandas hold it. None for other objects."""
    kind, size, indices, values = map(cell.get, FIELDS)
    if type(values) is not list or type(kind) is not int or not cell.keys() <= {*FIELDS}:
        return None
    if kind == DENSE and indices is None:
        return values if all(type(value) in (int, float) for value in values) else None
    if kind != SPARSE or type(indices) is not list or type(size) not in (int, float):
        return None
    if cell["size"] > _LONGEST:
        raise LimitError(f"A vector has over {_LONGEST} items. Save the rows as libsvm.")
    length = int(size) if size and size > 0 else 0
    is_inside = all(type(index) is int and 0 <= index < length for index in indices)
    if not is_inside or not len(indices) == len(set(indices)) == len(values):
        raise InputError(
            f"The vector {quote(cell)} is damaged. Give each value its own index, below the size."
        )
    items = [0.0] * length
    for index, value in zip(indices, values, strict=True):
        items[index] = value
    return items
