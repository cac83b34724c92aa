"""Parse the time that a query names."""

from sketchcore.dates import DateStyle, Readings, parse_date, parse_formatted
from sketchcore.errors import InputError
from sketchcore.io.names import quote
from sketchcore.io.text.numerals import parse_number
from sketchcore.named_rows import MAX_NUMBER

_ANY_TIMES = DateStyle(is_time=True)


def parse_time(text: str, style: DateStyle = _ANY_TIMES) -> float:
    """Return a query's time as Unix seconds. A number is that, unless the style makes it a date.

    `parse_time("2026-03-02")` is 1772409600.0. A time without an offset is UTC. Raises
    `InputError` for anything else, and for a date whose day and month could be swapped.
    """
    if formatted := parse_formatted(text, style):
        return formatted.seconds
    number = parse_number(text, ".")
    if number is not None and abs(number) <= MAX_NUMBER:
        return number
    # In a query string, a + that was not escaped arrives as a space.
    spellings = text, "+".join(text.rsplit(" ", 1)), text.replace("  ", " +")
    date = next(filter(None, (parse_date(spelled, _ANY_TIMES) for spelled in spellings)), None)
    if isinstance(date, Readings):
        is_doubtful = date.day_first and date.month_first and not date.is_dotted
        date = None if is_doubtful else date.day_first or date.month_first
    if date is None or date.month is None:
        raise InputError(
            f"{quote(text)} is not a time. Write it as 2026-03-02, 2026-03-02T08:15:00Z or Unix "
            "seconds."
        )
    return date.seconds
