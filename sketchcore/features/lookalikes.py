"""Find words that look like something else, and name the setting that would read them so."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from itertools import islice

from sketchcore.dates import DateStyle, date_advice
from sketchcore.features.columns import NamedColumn
from sketchcore.features.quantities import is_currency, parse_quantity, unit_key
from sketchcore.io.names import quote
from sketchcore.io.text.numerals import is_number, is_word, parse_number
from sketchcore.rows import CLASSES_REMEDY

VECTORS = "If the column holds lists of numbers, name it in vectors with a model's first batch."
NUMERIC = "If the column holds numbers with a unit, name it in numeric with a model's first batch."

_ANY_DATES = DateStyle()
_FIRST_JUDGED, _MOST_JUDGED = 6, 30
_DIGIT = re.compile(r"[0-9]")
_NUMBER_LIST = re.compile(r"[\[({]\s*(?:(?:np\.\w+\()?[-+.0-9e]+\)?(?:,\s*|\s+|[\])}]$)){2}")
_BIN = re.compile(r"\([^,]+,[^,]+\]|\[[^,(]+,[^,]+\)")  # such as (0, 10], of pd.cut
_ORDINAL = re.compile(r"[0-9]+(?:st|nd|rd|th)\b")


def advice(text: str, dates: DateStyle = _ANY_DATES) -> str:
    """Return how to have a word read as the date, number or vector that it looks like, or ""."""
    start = text.strip()[:200]
    return _advice(start, dates) if _DIGIT.search(start) else ""


@lru_cache(maxsize=4096)  # batch after batch has the same levels
def _advice(text: str, dates: DateStyle) -> str:
    if _NUMBER_LIST.match(text) and not _BIN.fullmatch(text):
        return VECTORS
    return date_advice(text, dates) or (NUMERIC if _unit_of(text) is not None else "")


def lookalike(words: Collection[str], dates: DateStyle = _ANY_DATES) -> tuple[str, str] | None:
    """Return one of a column's distinct words and its `advice`, if that suits most of them."""
    if not any(advice(word, dates) for word in islice(words, _FIRST_JUDGED)):
        return None  # as for most columns
    judged = _some(words)
    by_advice: dict[str, list[str]] = {}
    for word in judged:
        by_advice.setdefault(advice(word, dates), []).append(word)
    if alike := by_advice.pop(NUMERIC, None):
        by_advice[NUMERIC] = _amounts(alike)
    by_advice.pop("", None)
    most = [(alike[0], said) for said, alike in by_advice.items() if 2 * len(alike) >= len(judged)]
    return min(most, default=None)


def are_fractions(items: Collection[str]) -> bool:
    """Return whether the items of lists are numbers, and mostly not whole ones, as ids would be."""
    if not is_number(next(iter(items))):
        return False  # as for most lists
    numbers = [parse_number(item, ".") for item in _some(items)]
    fractions = [number for number in numbers if number is not None and not number.is_integer()]
    return None not in numbers and 2 * len(fractions) > len(numbers)


def is_category(column: NamedColumn) -> bool:
    """Return whether a column's type says that its cells are codes, and they are whole numbers."""
    cells = column.distinct[0] if column.cells.is_category else ()
    numbers = [cell for cell in cells if cell is not None]
    return bool(numbers) and all(type(n) in (int, float) and n % 1 == 0 for n in numbers)


def category_warning(column: str) -> str:
    """Return the warning for a category of whole numbers that is used as a number."""
    return (
        f"Column {quote(column)} is a category of whole numbers, and is used as one number. To "
        "give each its own level, name it in categorical with a model's first batch."
    )


def target_advice(cells: Sequence[object]) -> str:
    """Return the remedy for a target with these distinct cells, or "" for a stray word."""
    words = [cell for cell in cells if isinstance(cell, str) and is_word(cell)]
    if found := lookalike(words):
        return NUMERIC if found[1] == NUMERIC else ""
    has_numbers = any(cell is not None and is_number(str(cell)) for cell in cells)
    return CLASSES_REMEDY if words and not has_numbers else ""


def _some(words: Iterable[str]) -> list[str]:
    """Return a few of the words, spread evenly, and the same ones whatever their order."""
    ordered = sorted(words)
    return ordered[:: len(ordered) // _MOST_JUDGED + 1]


def _unit_of(text: str) -> str | None:
    """Return the key of a likely quantity's unit. `room 5` and `2nd` are more likely names."""
    found = parse_quantity(text, ".") or parse_quantity(text, ",")
    if not found or is_number(text) or _ORDINAL.match(text):
        return None
    unit, first = found[0].unit, re.split(r"[-+\s\d]", text, maxsplit=1)[0]
    is_name = first[:1].isalpha() and unit.startswith(first) and not is_currency(first)
    return None if is_name else unit_key(unit)


def _amounts(words: list[str]) -> list[str]:
    """Return the words with the two commonest units, unless they are like the codes 12a and 4wd."""
    units = {word: _unit_of(word) for word in words}
    usual = dict(Counter(units.values()).most_common(2))
    if sum(usual.values()) < 0.8 * len(words):
        return []
    is_sure = max(usual.values()) > 2 or words[0].lower().startswith("pt")  # as in PT5H
    return [word for word in words if units[word] in usual and (is_sure or not word.isalnum())]
