"""A classifier's classes: how they are told apart, and their order."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sketchcore.errors import LimitError
from sketchcore.rows import Array

Label: TypeAlias = bool | int | float | str

MOST_CLASSES = 100


class Class(NamedTuple):
    """One class: the `key` by which it is compared, as a level is, and its `label` as it came."""

    key: str
    label: Label


Classes: TypeAlias = tuple[Class, ...]


def union(*several: Iterable[Class]) -> Classes:
    """Return the distinct classes, each with its first label: numbers by size, and then words.

    Raises `LimitError` if there are too many.
    """
    found: dict[str, Class] = {}
    for classes in several:
        for one in classes:
            found.setdefault(one.key, one)
    if len(found) > MOST_CLASSES:
        raise LimitError(
            f"The target would have {len(found)} classes, and the limit is {MOST_CLASSES}, so it "
            "is likely an id or a continuous number. Name another target, group its rare classes, "
            "or predict it as a number, with task=regression."
        )
    return tuple(sorted(found.values(), key=lambda c: (isinstance(c.label, str), c.label, c.key)))


def positions(some: Iterable[Class], among: Sequence[Class]) -> NDArray[np.intp]:
    """Return where each of `some` stands `among` the classes, or -1."""
    places = {one.key: at for at, one in enumerate(among)}
    return np.array([places.get(one.key, -1) for one in some], np.intp)


def placed(values: Array, places: NDArray[np.integer[Any]], count: int) -> Array:
    """Return `values` with their last dimension at these `places` among `count`, and else 0."""
    result = np.zeros((*values.shape[:-1], count))
    result[..., places] = values
    return result
