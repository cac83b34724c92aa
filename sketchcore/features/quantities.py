"""Parse a number with a unit, such as `1248 CC`, `$1.2M`, `10,000+` or `2h 50m`."""

import re
import unicodedata
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from sketchcore.dates import DAY
from sketchcore.features.duration_cells import SECONDS_IN, parse_duration
from sketchcore.io.text.numerals import CURRENCY, parse_number, with_ascii_signs
from sketchcore.options import Mark

# The units of all durations, and of counts such as 1.2k and 3M. Stored layouts hold these names.
DAYS, COUNT = "days", "k, M, B"
LONGEST_QUANTITY = 100

_PARTS = re.compile(
    r"(?:[<>]=? ?|[~≤≥≈] ?|(?:ca?|approx)\.? |ca\.|(?:about|over|under|up to|(?:less|more) than) )?"
    r"(?P<sign>[-+]?)(?P<before>[^-+\s\d]*? ?)(?P<late_sign>(?<![^\W\d])-)?"
    r"(?P<numeral>(?:(?<![^\W\d])[.,])?[0-9](?:[0-9.,' ]*[0-9])?(?:e[-+]?[0-9]+)?)(?P<after>.*)",
    re.IGNORECASE,
)
_ROUND_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]00")
_LETTER = rf"(?:[^\W\d_]|{CURRENCY}|[%‰°¢#'\"\u2032])"
# A digit in a unit is a power, as in m2, or stands below the line, as in l/100km.
_WORD = rf"{_LETTER}++(?:(?:(?<=m)|(?<=ft|in|yd))\^?[23])?\.?"
_UNIT = re.compile(rf"(?:(?: ?/ ?(?:[0-9]+ ?)?|[ ·*]|(?<=\w)-)?{_WORD})*+", re.IGNORECASE)
_SIGN = re.compile(rf"{CURRENCY}|%")
_MULTIPLE = re.compile(rf"(?P<gap> ?)(?P<name>[A-Za-z]+)\.?(?= |{CURRENCY}|\Z)")
_POWERS = {
    **{"k": 3, "thousand": 3, "lakh": 5, "lac": 5, "crore": 7, "cr": 7, "trillion": 12},
    **{"m": 6, "mn": 6, "mio": 6, "million": 6, "b": 9, "bn": 9, "billion": 9},
}
_CURRENCIES = {
    "$": "usd us$ dollar",
    "€": "eur euro",
    "£": "gbp",
    "¥": "jpy yen",
    "₹": "inr rs rupee",
    "kr": "",
    "chf": "",
}
_SPELLINGS = _CURRENCIES | {
    "%": "percent pct",
    "km": "kilometer kilometre",
    "m": "meter metre",
    "mi": "mile",
    "ft": "foot feet '",
    "in": 'inch inches "',
    "kg": "kilo kilogram",
    "g": "gram",
    "l": "liter litre",
    "year": "yr",
    "month": "mo",
}
_USUAL_SPELLING = {word: usual for usual, words in _SPELLINGS.items() for word in words.split()}
_CASE_MATTERS = re.compile(r"m(?:Wh?|Pa|Hz|V|J)|[KMGT]b(?:ps)?")  # mW is not MW, nor Mb MB


class Quantity(NamedTuple):
    """A number, and its unit as it was written. That is "" if it has none."""

    number: float
    unit: str


def parse_quantity(text: str, mark: Mark) -> list[Quantity]:
    """Return all that text can mean under this decimal mark, the likeliest first.

    `5m` can be 5 metres, 5 minutes or 5 million. Text that is no quantity gives an empty list.
    """
    if len(text) > LONGEST_QUANTITY:
        return []
    if (number := parse_number(text, mark)) is not None:
        return [Quantity(number, "".join(_SIGN.findall(text)))]
    text = " ".join(with_ascii_signs(text).split())
    parts = _PARTS.fullmatch(text)
    if parts and (meanings := _meanings(parts["before"], parts["after"])):
        numeral = parts["numeral"]
        if "+" in parts["after"] and _ROUND_THOUSANDS.fullmatch(numeral):
            numeral = numeral[:-4] + numeral[-3:]  # 10,000+ is never ten
        number = parse_number(parts["sign"] + (parts["late_sign"] or "") + numeral, mark)
        if number is None:
            return []
        return [Quantity(_scaled(number, factor), unit) for factor, unit in meanings]
    days = parse_duration(text)
    return [] if days is None else [Quantity(days, DAYS)]


@lru_cache(maxsize=1024)
def unit_key(unit: str) -> str:
    """Return the form in which units are compared, so that `Kms` is `km` and `USD` is `$`."""
    words = []
    for word in re.findall(r"[^\s./]+|/", unit):
        if not _CASE_MATTERS.fullmatch(word):
            word = word.casefold()
            word = word.removesuffix("s") if len(word) > 2 else word
        words.append(_USUAL_SPELLING.get(word + "s") or _USUAL_SPELLING.get(word, word))
    return "".join(dict.fromkeys(words))


def describe_unit(unit: str) -> str:
    """Return a unit for a message, such as `durations` or `numbers in 'km'`."""
    return {DAYS: "durations", COUNT: "counts such as 1.2k"}.get(unit, f"numbers in {unit!r}")


def is_currency(unit: str) -> bool:
    """Return whether a unit is a well-known currency, or has the sign of one."""
    return unit_key(unit) in _CURRENCIES or re.search(CURRENCY, unit) is not None


def _scaled(number: float, factor: Decimal) -> float:
    """Multiply as decimals, so that 1.1M is exactly 1100000."""
    return number if factor == 1 else float(Decimal(repr(number)) * factor)


@lru_cache(maxsize=1024)
def _meanings(before: str, after: str) -> tuple[tuple[Decimal, str], ...]:
    """Return each factor and unit that the text around a number can stand for."""
    if before.upper() in ("P", "PT") and after[:1].isalpha():
        return ()  # an ISO 8601 duration, such as PT5H
    after = re.sub(r"^ ?\+| ?\+$|(?<=[^\W\d])\+(?= )", "", after, count=1)
    if (unit := _unit(before, after)) is None:
        return ()
    as_written = Decimal("0.01" if unit_key(unit).startswith("%") else 1), unit
    meanings = [as_written]
    if seconds := None if before else SECONDS_IN.get(unit.lower().rstrip(".")):
        in_days = Decimal(repr(seconds)) / DAY, DAYS
        is_doubtful = len(unit) == 1 and unit not in "dhs"  # 5m and 60W
        meanings = [as_written, in_days] if is_doubtful else [in_days]
    multiple = _MULTIPLE.match(after)
    name = multiple["name"] if multiple else ""
    power = _POWERS.get(name.lower().removesuffix("s") if len(name) > 3 else name.lower())
    if multiple is None or power is None:
        return tuple(meanings)
    rest = _unit(before, after[multiple.end() :]) or ""
    if len(name) > 1 or is_currency(rest):
        return ((Decimal(10) ** power, rest),)
    counted = Decimal(10) ** power, rest or COUNT
    if name == "k":
        return (counted,)
    return (counted, *meanings) if name.isupper() and not multiple["gap"] else (*meanings, counted)


def _unit(before: str, after: str) -> str | None:
    unit = unicodedata.normalize("NFKC", f"{before.strip()} {after.strip()}").strip()
    return unit if len(unit) <= LONGEST_QUANTITY and _UNIT.fullmatch(unit) else None
