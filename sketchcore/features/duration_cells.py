"""Parse a duration as people and programs write it: `2h 50m`, `PT5H` or `0 days 05:00:00`."""

import re

from sketchcore.dates import DAY

_NAMES = {
    7 * DAY: "w wk wks week weeks",
    DAY: "d day days",
    3600: "h hr hrs hour hours",
    60: "m min mins minute minutes",
    1: "s sec secs second seconds",
    1e-3: "ms msec millisecond milliseconds",
    1e-6: "us \u00b5s \u03bcs microsecond microseconds",
    1e-9: "ns nanosecond nanoseconds",
}
# Months and years have no one length, so they are units like any other.
SECONDS_IN = {name: seconds for seconds, names in _NAMES.items() for name in names.split()}

_AMOUNT = r"[-+]?[0-9]+(?:[.,][0-9]+)?"
_ISO = re.compile(
    rf"([-+]?)p(?=.*[0-9])(?:0y)?(?:0m)?(?:({_AMOUNT})w)?(?:({_AMOUNT})d)?"
    rf"(?:t(?=.)(?:({_AMOUNT})h)?(?:({_AMOUNT})m)?(?:({_AMOUNT})s)?)?"
)
_CLOCK = re.compile(  # .NET writes days and a point before it
    r"(?:(?P<days>[-+]?[0-9]+) ?(?:d|days?),? )?(?P<sign>[-+]?)(?:(?P<dotted>[0-9]+)\.)?"
    r"(?P<hours>[0-9]+):(?P<minutes>[0-5][0-9]):(?P<seconds>[0-5][0-9](?:[.,][0-9]+)?)"
)
_PART = re.compile(rf"({_AMOUNT}) ?([^\W\d]+)\.?(?:,? and |,? |:)?")
_BARE_MINUTES = re.compile(r"(?<=[0-9]h)( ?[0-5][0-9])\Z")  # 2h50


def parse_duration(text: str) -> float | None:
    """Return the days in an ISO 8601 duration, a clock with seconds, or several parts with units.

    Any other text gives None, and so does `2:30`, which can be hours or minutes.
    """
    text = text.lower()
    if iso := _ISO.fullmatch(text):
        amounts = zip(iso.groups("0")[1:], "wdhms", strict=True)
        seconds = sum(_amount(amount) * SECONDS_IN[unit] for amount, unit in amounts)
        return (-seconds if iso[1] == "-" else seconds) / DAY
    if clock := _CLOCK.fullmatch(text):
        seconds = 3600 * int(clock["hours"]) + 60 * int(clock["minutes"])
        seconds += DAY * int(clock["dotted"] or 0) + _amount(clock["seconds"])
        # Days have a sign of their own: Python's minus one hour is `-1 day, 23:00:00`.
        return int(clock["days"] or 0) + (-seconds if clock["sign"] == "-" else seconds) / DAY
    return _sum_of_parts(_BARE_MINUTES.sub(r"\1m", text))


def _amount(text: str) -> float:
    return float(text.replace(",", "."))


def _sum_of_parts(text: str) -> float | None:
    """Add up two or more parts, from long units to short ones. Only the last has a fraction."""
    amounts, units, at = list[str](), list[float](), 0
    while part := _PART.match(text, at):
        unit = SECONDS_IN.get(part[2])
        if unit is None or (units and (unit >= units[-1] or not amounts[-1][1:].isalnum())):
            return None
        amounts.append(part[1] if part[1][0] in "-+" else "+" + part[1])
        units.append(unit)
        at = part.end()
    is_negative = text.startswith("-")
    if at < len(text) or len(units) < 2 or ("-" in text and not is_negative) or "+" in text[1:]:
        return None
    seconds = sum(abs(_amount(amount)) * unit for amount, unit in zip(amounts, units, strict=True))
    return (-seconds if is_negative else seconds) / DAY
