"""Make names from users' files harmless for a terminal or a spreadsheet."""

import re
import unicodedata

# Where a cell may begin: in many countries, spreadsheets split a CSV at semicolons.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-=+@\uff1d\uff0b\uff0d\uff20])""")
_NUMBER = re.compile(r"[-+][0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_JOINERS = "\u200c\u200d"  # which some scripts need to spell their words


def printable(text: str) -> str:
    """Spell out escape codes, line breaks and marks that reorder text, as Python does."""
    return text if text.isprintable() else "".join(map(_spelled, text))


def spreadsheet_text(text: str) -> str:
    """Return a CSV cell that is no formula: a spreadsheet takes what follows `'` as text."""
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", printable(text))


def count(number: int, noun: str) -> str:
    """Return a number with its noun, such as `1 row` or `1,200 rows`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _spelled(character: str) -> str:
    if character.isprintable() or character in _JOINERS or unicodedata.category(character) == "Zs":
        return character
    return character.encode("unicode_escape").decode()
