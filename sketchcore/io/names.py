"""Match column names as people type them, and quote names and cells in messages."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

from sketchcore.errors import InputError
from sketchcore.lazy import cached_property

_SURROGATE = re.compile(r"[\ud800-\udfff]")
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_LONGEST = 4096  # longer than any name or level; normalising can take quadratic time
_POSITION = re.compile(r"x?([0-9]{1,9})|(-[0-9]{1,9})|(first)|last")


def tidy(text: str) -> str:
    """Return text without stray or doubled spaces, and with its accents in one form (NFC)."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text[:_LONGEST].translate(INVISIBLE))
    return " ".join(text.replace("\0", "").split())


def name_key(name: str) -> str:
    """Return a name in the form in which names are compared: tidy, and without letter case."""
    return tidy(name).casefold()


def position(name: str, width: int) -> int | None:
    """Return the index that `0`, `x0`, `-1`, `first` or `last` stands for, or None."""
    match = _POSITION.fullmatch(name_key(name))
    if match is None:
        return None
    index = int(match[1] or match[2] or (0 if match[3] else -1))
    return index % width if -width <= index < width else None


class Finder:
    """A search for a column: by exact name, else whatever the case and spacing, else by place."""

    def __init__(self, names: Sequence[str], *, by_position: bool = False) -> None:
        self.names = names
        self._by_position = by_position
        self._exact = {name: index for index, name in enumerate(names) if name}

    @cached_property
    def _by_key(self) -> dict[str, int | None]:
        by_key: dict[str, int | None] = {}
        for name, index in self._exact.items():
            key = name_key(name)
            by_key[key] = None if key in by_key else index  # 'T' and 't' need their exact names
        return by_key

    def find(self, name: str) -> int | None:
        """Return the index of a column, or None."""
        index = self._exact.get(name)
        if index is None:
            index = self._exact.get(tidy(name), self._by_key.get(name_key(name)))
        if index is None and self._by_position:
            index = position(name, len(self.names))
        return index

    def expand(self, given: Iterable[str]) -> list[str]:
        """Split comma lists, except where a column has that very name."""
        return [
            part
            for name in given
            for part in ([name] if self.find(name) is not None else comma_list(name))
        ]

    def require(self, given: Iterable[str], option: str) -> list[int]:
        """Return the indexes of the columns that an option names. Refuses an unknown name."""
        found = []
        for name in self.expand(given):
            index = self.find(name)
            if index is None:
                raise InputError(
                    f"{option} names {quote(name)}, but there is no such column. "
                    f"{self.nearest(name)}{self.describe()}"
                )
            found.append(index)
        return list(dict.fromkeys(found))

    def nearest(self, name: str) -> str:
        """Return a sentence that suggests the most similar name, or nothing."""
        short = {name_key(known)[:60]: known for known in self.names[:5000] if known}
        close = difflib.get_close_matches(name_key(name)[:60], short, n=1, cutoff=0.5)
        return f"Did you mean {quote(short[close[0]])}? " if close else ""

    def describe(self) -> str:
        """Return a sentence that says which columns there are."""
        if self._by_position:
            return (
                "The table has no header, so give columns by position, from 0 (the first) to "
                f"{len(self.names) - 1} (the last), or name them all in columns."
            )
        return f"The columns are {listing([name for name in self.names if name], 40)}."


def comma_list(given: str) -> list[str]:
    """Split `a, b` into its names."""
    return [part.strip() for part in given.split(",") if part.strip()]


def quote(value: object) -> str:
    """Return a user's name or cell for a message: quoted, short, and with controls escaped."""
    text = repr(value[:200] if isinstance(value, str) else value)
    return text if len(text) <= 80 else text[:77] + "..."


def listing(names: Sequence[str], most: int = 20) -> str:
    """Return names for a message. Of a long list it shows the first ones and the last."""
    if len(names) <= most:
        return ", ".join(map(quote, names))
    first = ", ".join(map(quote, names[: most - 1]))
    return f"{first}, ... {quote(names[-1])} ({len(names)} in all)"


def count(number: int, noun: str) -> str:
    """Return a number with its noun, such as `1 row` or `2 rows`."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def check_unicode(names: Collection[str]) -> None:
    """Raise `InputError` for half of a surrogate pair, which Python holds but no file can."""
    if not "".join(names).isascii() and (name := next(filter(_SURROGATE.search, names), None)):
        raise InputError(
            f"{quote(name)} has half of a surrogate pair, as when bytes are decoded with the wrong "
            "character set. Give valid Unicode."
        )


def first_repeat(names: Iterable[str]) -> str | None:
    """Return the first name that occurs a second time, or None."""
    seen: set[str] = set()
    for name in names:
        if name in seen:
            return name
        seen.add(name)
    return None


def default_features(width: int) -> tuple[str, ...]:
    """Return the names of columns that have none: x0, x1, ..."""
    return tuple(f"x{i}" for i in range(width))


def default_targets(width: int) -> tuple[str, ...]:
    """Return the names of targets that have none: y, or y0, y1, ..."""
    return ("y",) if width == 1 else tuple(f"y{i}" for i in range(width))
