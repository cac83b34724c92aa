"""Say what to do about cells that look like dates but are not read as dates, and the reverse."""

import re
from collections.abc import Collection
from datetime import date

import numpy as np

from sketchcore.dates.formats import DateStyle, parse_formatted
from sketchcore.dates.moments import DAY, LIKELY_YEARS, moment_on
from sketchcore.dates.parsing import LONGEST_ZONED, parse_date, parse_printed
from sketchcore.dates.periods import month_format, parse_period
from sketchcore.rows import Array

_ANY_DATES = DateStyle()
_WITH_ABBREVIATION = (
    "%Y-%m-%d %H:%M:%S %Z",
    "%Y-%m-%d %H:%M:%S.%f %Z",
    "%Y-%m-%d %H:%M %Z",
    "%a %b %d %H:%M:%S %Z %Y",
    "%a %b %d %H:%M:%S %Y %Z",
    "%a, %d %b %Y %H:%M:%S %Z",
)
_BY_DIGITS = {4: "%Y", 6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_VERSION = re.compile(r"v?\d+(?:\.\d+){2,3}(?:[-+]?[a-z][\w.]*)?")
_MOST_TRIED = 100
_UNIX_1000, _UNIX_FIRST, _UNIX_LAST, _UNIX_9999 = (
    moment_on(date(year, 1, 1)).seconds
    for year in (1000, LIKELY_YEARS.start, LIKELY_YEARS.stop, 9999)
)


def date_advice(text: str, style: DateStyle = _ANY_DATES) -> str | None:
    """Return the remedy for text that looks like a date but is none in this style, or None.

    It does not quote the text, and so is the same for all cells of one form.
    """
    if len(text) > LONGEST_ZONED or text.isalpha():
        return None
    text = " ".join(text.lower().split())
    if style.format and parse_formatted(text, style):
        return "They came before the date_format. To have them read as dates, create a new model."
    if pattern := month_format(text):
        return f"If they are months, give date_format={pattern}."
    if parse_period(text):
        return "If they are quarters or weeks, send the first day of each, such as 2026-04-01."
    read, unknown = parse_printed(text, style)
    if read and unknown:
        fits = (form for form in _WITH_ABBREVIATION if parse_formatted(text, DateStyle(form)))
        pattern = next(fits, None) if style.rules_version > 2 else None
        return (
            "An abbreviation such as EST, or an unknown name, does not tell the time zone. Write "
            "an offset such as -05:00"
            + (", or a name such as America/New_York" if style.rules_version > 2 else "")
            + (f". To take the clock for UTC, give date_format={pattern}." if pattern else ".")
        )
    if read and not parse_date(text, style):
        return (
            "An earlier release made this model, so it goes on reading such dates as levels. To "
            "have them read as dates, create a new model and send it the rows."
        )
    return None


def version_advice(
    levels: Collection[str], low: float, high: float, style: DateStyle
) -> str | None:
    """Return a warning, to follow a column's name, if cells of one form may be read in two ways.

    The column has dates. They may be versions, or other rules may have made levels of some.
    `low` and `high` are its first and last date, in days since 1970.
    """
    remedy = "If they are versions, name the column in categorical with a new model's first batch."
    if version := min(filter(_VERSION.fullmatch, levels), default=None):
        return (
            f"mixes cells such as {version!r:.40} with others that are read as dates, as "
            f"10.1.2019 is. {remedy} If they are dates, correct them, or give their date_format."
        )
    zoned = (level for level in sorted(levels)[:_MOST_TRIED] if parse_date(level, _ANY_DATES))
    if level := next((z for z in zoned if not parse_date(z, DateStyle(rules_version=2))), None):
        return (
            f"has dates, and levels such as {level!r:.80} that were read as an earlier release "
            "did. To have them all read as dates, create a new model and send it the rows."
        )
    is_far = _UNIX_1000 <= DAY * low < _UNIX_FIRST or _UNIX_LAST <= DAY * high < _UNIX_9999
    if not is_far or (style.rules_version > 2 and "." not in (style.pattern or "")):
        return None
    cause = "By its date_format" if style.rules_version > 2 else "As an earlier release made it"
    return (
        f"has dates before {LIKELY_YEARS.start} or after {LIKELY_YEARS[-1]}. {cause}, this model "
        f"reads a cell such as 6.3.4120 as a date. {remedy}"
    )


def number_format(numbers: Array) -> str | None:
    """Return the `date_format` by which most of these numbers are dates, such as %Y%m%d."""
    sample = np.unique(numbers)
    sample = sample[:: len(sample) // _MOST_TRIED + 1]
    found = [_format_of(f"{number:.15g}") for number in sample.tolist()]
    return next((form for form in _BY_DIGITS.values() if 2 * found.count(form) > len(found)), None)


def _format_of(text: str) -> str | None:
    pattern = _BY_DIGITS.get(len(text))
    if not (pattern and text.isdigit() and int(text[:4]) in LIKELY_YEARS):
        return None
    return pattern if parse_formatted(text, DateStyle(pattern, is_time=True)) else None
