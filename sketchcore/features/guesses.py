"""Find where batches or models that were read apart have read the same cells differently."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

from sketchcore.errors import MismatchError
from sketchcore.features.layouts.open import OpenLayout
from sketchcore.features.results import AnyLayout
from sketchcore.io.names import listing, quote

Way: TypeAlias = Literal[".", ",", True, False]  # a decimal mark, or whether the day is first

_OPPOSITE: dict[Way, Way] = {".": ",", ",": ".", True: False, False: True}
_WORDS: dict[Way, str] = {
    ".": "a decimal point",
    ",": "a decimal comma",
    True: "the day first",
    False: "the month first",
}


class Guess(NamedTuple):
    """How a batch read a column. A mark is doubtful if all cells with one are such as 1.234."""

    column: str
    way: Way
    is_doubtful: bool = False


def check_partitions(guesses: Mapping[Guess, int]) -> None:
    """Raise `MismatchError` unless a table's partitions agree. Each guess has its first one."""
    proven = {guess.way: guess for guess in reversed(list(guesses)) if not guess.is_doubtful}
    for guess, partition in guesses.items():
        opposite = _OPPOSITE[guess.way]
        rivals = [Guess(guess.column, opposite, is_doubtful) for is_doubtful in (False, True)]
        if guess.way not in proven and opposite in proven:  # in the whole table it would decide
            rivals.append(proven[opposite])
        if rival := next(filter(guesses.__contains__, rivals), None):
            remedy = (
                "Convert the text to numbers first, as read_csv does with decimal and thousands."
                if isinstance(guess.way, str)
                else "Write all dates one way, or give date_format."
            )
            raise MismatchError(
                f"Partition {partition} reads column {quote(guess.column)} with "
                f"{_WORDS[guess.way]}, but partition {guesses[rival]} reads {quote(rival.column)} "
                f"with {_WORDS[opposite]}. {remedy}"
            )


def merge_warnings(ours: AnyLayout, theirs: AnyLayout) -> list[str]:
    """Return a warning for each way in which two models read the same cell differently."""
    warnings = []
    our_marks, their_marks = _marks(ours), _marks(theirs)
    if any(their_marks.get(form, mark) != mark for form, mark in our_marks.items()):
        warnings.append(
            "Only one of the merged models read numbers with a decimal comma, so a cell such as "
            "1.234 was a thousand times larger in it. If both have rows of one source, learn them "
            "again as numbers, or with decimal=comma."
        )
    orders = {
        column: {layout.date_style(column).day_first for layout in (ours, theirs)}
        for column in ours.day_first | theirs.day_first
    }
    if columns := [column for column, found in orders.items() if found == {True, False}]:
        warnings.append(
            f"The merged models differ in whether {listing(columns)} has the day or the month "
            "first. Later rows are read as in the model that was merged into. If both have rows "
            "of one source, learn them again with date_format."
        )
    for name, own, other in (
        ("date_format", ours.date_format, theirs.date_format),
        ("na_values", sorted(set(ours.na_values)), sorted(set(theirs.na_values))),
    ):
        if other and own != other:
            warnings.append(
                f"The merged rows were read with {name}={other!r:.80}, but later rows are read "
                f"with {own or None!r:.80}. Give both models the same {name}."
            )
    return warnings


def _marks(layout: AnyLayout) -> Mapping[str, str]:
    """Return the mark with which a model has read cells such as 1.234, by delimiter."""
    form = layout.delimiter or ""
    if isinstance(layout, OpenLayout):  # which keeps no point that it has only assumed
        return layout.decimal_marks if form == ";" else {form: ".", **layout.decimal_marks}
    return {form: layout.decimal} if layout.decimal else {}
