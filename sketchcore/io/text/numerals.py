"""Parse numbers as people write them, and recognise the words that mean "missing"."""

import re

from sketchcore.options import Mark

# In lower case. "None" or "-" can be a category, so they mean missing only among numbers.
NO_LEVEL = frozenset({"", "?", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n"})
NO_NUMBER = NO_LEVEL | {
    *("none", "-", "--", "\u2013", "\u2014", ".", "n.a.", "#na", "-nan", "nat"),
    *("#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"),  # a spreadsheet's errors
}
BOOLEANS = {"true": 1.0, "false": 0.0}
PLAIN_NUMBER = rb"[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?>[eE][-+]?+[0-9]++)?+"

_SAME = str.maketrans(
    "\u2212\u2013\u00a0\u202f\u2009\u2019\uff0e\uff0c\uff0d"
    + "".join(map(chr, range(0xFF10, 0xFF1A))),
    "--   '.,-0123456789",
    "\ufeff\u200b\u200e\u200f",
)
_LONGEST = 1000
CURRENCY = "[$€£¥₹₩₽]"


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = (
        rf"[1-9]\d{{0,2}}(?P<group>[{other}' ])\d{{3}}(?>(?P=group)\d{{3}})*+"
        + (r"|[1-9]\d?(?>,\d\d)++,\d{3}" if other == "," else "")  # India: 12,34,567
        + r"|\d*+"
    )
    return re.compile(
        rf"(?P<sign>[-+]?)(?:{CURRENCY} ?(?P<late_sign>-?))?(?=[{mark}]?\d)"
        rf"(?P<whole>{whole})(?:[{mark}](?P<fraction>\d*+))?"
        rf"(?:(?:[eE]|[dD](?=[-+]))(?P<exponent>[-+]?\d{{1,9}}))?"
        rf"(?: ?(?:{CURRENCY}|(?P<percent>%)))?",
        re.ASCII,
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE | re.ASCII)
_GROUPING = str.maketrans("", "", ".,' ")
_WHOLE_FLOAT = re.compile(r"(-?[0-9]+)[.,]0{1,2}")


def with_ascii_signs(text: str) -> str:
    """Return text with the plain forms of digits, minus signs, spaces and marks."""
    return text.translate(_SAME)


def parse_number(text: str, mark: Mark) -> float | None:
    """Return the number that text is under this decimal mark, or None if it is none."""
    text = text.strip()
    if len(text) > _LONGEST:
        return None
    if not text.isascii():
        text = with_ascii_signs(text).strip()
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1]
    elif text.endswith("-"):  # a mainframe's
        text = "-" + text[:-1]
    match = _NUMBER[mark].fullmatch(text.removeprefix("'"))
    if match is None:
        return float(text) if _INFINITY.fullmatch(text) else None
    sign, late_sign, whole, _, fraction, exponent, percent = match.groups("")
    if sign and late_sign:
        return None
    power = int(exponent or 0) - (2 if percent else 0)
    return float(f"{sign}{late_sign}{whole.translate(_GROUPING)}.{fraction}e{power}")


def is_number(text: str) -> bool:
    """Return whether text is a number under either decimal mark."""
    if text.isascii() and text.isdigit():
        return len(text) <= _LONGEST
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def is_word(text: str) -> bool:
    """Return whether text is neither a number, true or false, nor a usual word for missing."""
    lower = text.strip().lower()
    return not (lower in NO_NUMBER or lower in BOOLEANS or is_number(text))


def level_name(value: object, mark: Mark = ".") -> str:
    """Return one spelling of a level for every format: 1, 1.0 and "1.0" are all "1"."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e18 else repr(value)
    text = str(value)
    if text.lower() in BOOLEANS:
        return text.lower()
    if whole := _WHOLE_FLOAT.fullmatch(text):
        return whole[1]
    if mark == "," and re.fullmatch(r"-?[0-9]+,[0-9]+", text):
        return text.replace(",", ".")
    return text
