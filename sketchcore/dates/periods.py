"""Recognise a month, a quarter or a week that is written without a day."""

import re
from contextlib import suppress
from datetime import date

from sketchcore.dates.formats import DateStyle, parse_formatted
from sketchcore.dates.moments import LIKELY_YEARS, Moment, moment_on

_MONTH = re.compile(
    r"\d{4}(?:[-/m]\d\d?|[-/ ]?[a-z]{3,9}|年\d\d?月)|(?:\d\d?[-/]|[a-z]{3,9}(?:[-/]|[.,]? |))\d{4}"
    r"|[a-z]{3}-\d\d",  # as Excel shows a month
    re.ASCII,
)
_QUARTER_OR_WEEK = (
    re.compile(r"(?P<year>\d{4})[-/ ]?(?P<unit>[qw])(?P<count>\d\d?)", re.ASCII),
    re.compile(r"(?P<unit>q)(?P<count>\d)[-/ ]?(?P<year>\d{4})", re.ASCII),
)


def month_format(text: str) -> str | None:
    """Return the `date_format` by which text in lower case is a month, if there is one."""
    if not _MONTH.fullmatch(text):
        return None
    if (year := re.search(r"\d{4}", text)) and int(year[0]) not in LIKELY_YEARS:
        return None
    pattern = re.sub(r"\d{4}", "%Y", re.sub("[a-z]{3,}", "%b", text))
    pattern = re.sub(r"\d+", "%m" if year else "%y", pattern)
    return pattern if parse_formatted(text, DateStyle(pattern)) else None


def parse_period(text: str) -> Moment | None:
    """Return the first day of a month, a quarter or an ISO week, given in lower case."""
    if (pattern := month_format(text)) and "%Y" in pattern:  # Mar-15 may be a day
        return parse_formatted(text, DateStyle(pattern))
    for form in _QUARTER_OR_WEEK:
        if (match := form.fullmatch(text)) and (year := int(match["year"])) in LIKELY_YEARS:
            with suppress(ValueError):
                if match["unit"] == "q":
                    return moment_on(date(year, 3 * int(match["count"]) - 2, 1))
                return moment_on(date.fromisocalendar(year, int(match["count"]), 1))
    return None
