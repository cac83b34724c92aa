"""Read dates and times: as people and programs write them, by a `date_format`, and in zones."""

from sketchcore.dates.advice import date_advice, number_format, version_advice
from sketchcore.dates.formats import DateStyle, check_date_format, day_first_in, parse_formatted
from sketchcore.dates.moments import DAY, LIKELY_YEARS, Moment, Readings
from sketchcore.dates.parsing import parse_date

__all__ = [
    "DAY",
    "LIKELY_YEARS",
    "DateStyle",
    "Moment",
    "Readings",
    "check_date_format",
    "date_advice",
    "day_first_in",
    "number_format",
    "parse_date",
    "parse_formatted",
    "version_advice",
]
