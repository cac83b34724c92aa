"""Describe each column of a batch or of a whole open model, and warn of what looks mistaken."""

import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from sketchcore.dates import DateStyle, number_format, version_advice
from sketchcore.feature_names import Kind, column_of, is_number_name, parse_name, vector_of
from sketchcore.features.columns import looks_like_dates
from sketchcore.features.layouts.open import OpenLayout
from sketchcore.features.lookalikes import VECTORS, are_fractions, lookalike
from sketchcore.features.spellings import spelling_warning
from sketchcore.io.names import count, listing, name_key, quote
from sketchcore.io.text.numerals import is_number
from sketchcore.named_rows import NamedMatrix, Tally
from sketchcore.rows import Array

CellKind = Literal["number", "date", "level", "text"]

_ENOUGH_ROWS = 20  # to judge whether values repeat, or follow the target
_FEW_WORDS = 10
_LEAK = 0.999
_MOST_WARNINGS = 20
_ID_NAME = re.compile(
    r"(^|[\W_])(p?id|uid|key|zip|zipcode|postcode|code|sku|no|nr)$|[a-z](Id|ID|Code)$"
)
_TIME_NAME = re.compile(
    r"(?i:date|datum|fecha|day\b|month\b|time|epoch|(^|[\W_])(ts|at|on)$)|[a-z]At$"
)
_UNIX_TIMES = (9e8, 2.5e9), (9e11, 2.5e12)


@dataclass(frozen=True)
class ColumnProfile:
    """What a column has held so far.

    `kinds` are the kinds of its cells; true, false and the items of lists are levels. `missing` is
    the share of rows without a value, and `levels` counts its distinct levels or words.
    """

    name: str
    kinds: tuple[CellKind, ...]
    missing: float
    levels: int


@dataclass
class _Counts:
    """A column's entries in a tally. `number` is the position of its number, if it has any."""

    number: int | None = None
    n_numbers: int = 0
    n_dates: int = 0
    n_hours: int = 0
    n_others: int = 0
    levels: dict[str, int] = field(default_factory=dict)  # with their rows
    n_words: int = 0


def batch_tally(X: NamedMatrix, y: Array | None = None) -> Tally:
    """Return the counts of one batch, from which `describe_columns` works."""
    n_rows, width = X.shape
    counts = np.bincount(X.indices, minlength=width)
    low, high, whole = np.ones(width), np.ones(width), np.ones(width, np.bool_)
    correlation = np.zeros(width)
    numeric = np.array([is_number_name(name) for name in X.names], np.bool_)
    entries = np.flatnonzero(numeric[X.indices])
    at, values = X.indices[entries], X.values[entries]
    low[numeric], high[numeric] = np.inf, -np.inf
    np.minimum.at(low, at, values)
    np.maximum.at(high, at, values)
    whole[at[values != np.floor(values)]] = False
    if y is not None and n_rows >= _ENOUGH_ROWS:
        rows = X.entry_rows()[entries]
        values = values - (np.bincount(at, values, width) / np.maximum(counts, 1))[at]
        lengths = np.sqrt(np.bincount(at, values * values, width))
        for target in (y - y.mean(axis=0)).T:
            scale = lengths * np.linalg.norm(target)
            cross = abs(np.bincount(at, values * target[rows], width))
            correlation = np.maximum(correlation, cross / np.where(scale > 0, scale, np.inf))
    return Tally(n_rows, X.names, counts, low, high, whole, correlation)


def describe_columns(
    tally: Tally, layout: OpenLayout | None = None
) -> tuple[list[ColumnProfile], list[str]]:
    """Return a profile of each column that has had a value, sorted by name, and warnings.

    Given the model's `layout`, it does not warn of what the user asked for, such as ids in
    `categorical`.
    """
    profiles, warnings = [], []
    layout = layout or OpenLayout()
    for name, found in sorted(_by_column(tally).items()):
        n_dates = max(found.n_dates, found.n_hours)
        present: dict[CellKind, bool] = {
            "number": found.n_numbers > n_dates,
            "date": n_dates > 0,
            "level": found.n_others > 0 and not found.n_words,
            "text": found.n_words > 0,
        }
        kinds = tuple(kind for kind, is_present in present.items() if is_present)
        missing = max(tally.n_rows - found.n_numbers - found.n_others, 0) / max(tally.n_rows, 1)
        profiles.append(ColumnProfile(name, kinds, missing, len(found.levels) + found.n_words))
        spec = layout.spec(name)
        if spec.role == "plain":
            warnings += (
                _versions(name, found, tally, spec.dates)
                or _lookalikes(name, found, spec.dates)
                or _mixed(name, found)
                or _rarely_repeats(name, found)
            )
        if (
            found.number is not None
            and not (n_dates or name == layout.time or spec.role == "quantity")
            and not vector_of(name)
        ):
            warnings += _no_amounts(name, found.number, tally)
        if spec.spelling != "exact":
            warnings += spelling_warning(name, found.levels)
    warnings = _leaks(tally) + _same_names([profile.name for profile in profiles]) + warnings
    if len(warnings) > _MOST_WARNINGS:
        more = len(warnings) - _MOST_WARNINGS
        warnings[_MOST_WARNINGS:] = [f"There are {more} more warnings about columns."]
    return profiles, warnings


def _by_column(tally: Tally) -> dict[str, _Counts]:
    columns: dict[str, _Counts] = {}
    for at, (name, rows) in enumerate(zip(tally.names, tally.counts.tolist(), strict=True)):
        if not rows:
            continue
        stem, kind, value = parse_name(name)
        found = columns.get(stem) or columns.setdefault(stem, _Counts())
        if kind is Kind.LEVEL:
            found.levels[value] = rows
        elif kind is Kind.WORD:
            found.n_words += 1
        elif kind is Kind.NUMBER:
            found.number, found.n_numbers = at, rows
        elif kind is Kind.OTHER:
            found.n_others = rows
        elif value.startswith("month="):
            found.n_dates += rows
        elif value.startswith("hour="):
            found.n_hours += rows
    return {column_of(stem): found for stem, found in columns.items()}


def _versions(name: str, found: _Counts, tally: Tally, dates: DateStyle) -> list[str]:
    if not found.n_dates or found.number is None:
        return []
    low, high = float(tally.low[found.number]), float(tally.high[found.number])
    advice = version_advice(found.levels, low, high, dates)
    return [f"Column {quote(name)} {advice}"] if advice else []


def _lookalikes(name: str, found: _Counts, dates: DateStyle) -> list[str]:
    """Warn of levels that a setting would read as numbers, dates or vectors."""
    if not found.levels:
        return []
    has_lists = sum(found.levels.values()) > found.n_others
    if has_lists and are_fractions(found.levels):
        return [
            f"Column {quote(name)} has {len(found.levels)} levels, one for each distinct number "
            f"in its lists. {VECTORS}"
        ]
    if has_lists or not (alike := lookalike(found.levels, dates)):
        return []
    return [f"Column {quote(name)} has levels such as {quote(alike[0])}. {alike[1]}"]


def _mixed(name: str, found: _Counts) -> list[str]:
    n_dates = max(found.n_dates, found.n_hours)
    if 0 < n_dates < found.n_numbers:
        return [
            f"Column {quote(name)} mixes numbers and dates. A date counts as its days since 1970, "
            "so write them all one way."
        ]
    if not (found.n_numbers and found.levels):
        return []
    what, words = "dates" if n_dates else "numbers", sorted(found.levels)
    remedy = "Correct them, or add them to na_values if they mean missing."
    if len(words) > _FEW_WORDS or found.n_others > found.n_numbers:
        remedy = "If they are all codes, name the column in categorical with a model's first batch."
    if n_dates:
        remedy += " If they are dates, give their date_format."
    return [
        f"Column {quote(name)} mixes {what} and words: {listing(words, 5)} in "
        f"{count(found.n_others, 'row')}. Each word is a level of its own. {remedy}"
    ]


def _rarely_repeats(name: str, found: _Counts) -> list[str]:
    uses = sum(found.levels.values())
    if found.n_others < _ENOUGH_ROWS or len(found.levels) < 0.8 * uses or not uses:
        return []
    is_numbers = uses > found.n_others and is_number(min(found.levels))
    return [
        f"Column {quote(name)} has {len(found.levels)} levels in {found.n_others} rows, so they "
        f"hardly repeat, such as {quote(min(found.levels))}. With a model's first batch, name it "
        "in ignore if it is an id, or in text if it is free text. "
        + (VECTORS if is_numbers else "If they are dates, give their date_format.")
    ]


def _no_amounts(name: str, at: int, tally: Tally) -> list[str]:
    """Warn of numbers that count or measure nothing: dates, ids and codes."""
    low, high, rows = float(tally.low[at]), float(tally.high[at]), int(tally.counts[at])
    is_whole = bool(tally.whole[at]) and low >= 0
    is_named_as_time = _TIME_NAME.search(name)
    pattern = number_format(np.array([low, high])) if is_whole and low > 1e5 else None
    if pattern in ("%Y%m", "%Y%m%d") and (rows >= _ENOUGH_ROWS or is_named_as_time):
        return [
            f"Column {quote(name)} is used as a number, though it may hold dates. If it does, give "
            f"date_format={pattern}."
        ]
    is_unix_time = any(first < low and high < last for first, last in _UNIX_TIMES)
    if is_named_as_time and (is_unix_time or looks_like_dates("date", np.array([low, high]))):
        return [
            f"Column {quote(name)} is used as a number, though it may hold dates. To get months "
            "and weekdays, send dates such as 2026-01-31, or give date_format=%Y%m%d for 20260131."
        ]
    counts_rows = rows >= 5 * _ENOUGH_ROWS and high - low + 1 == rows
    is_named_so = _ID_NAME.search(name) or _ID_NAME.search(name.lower())
    if is_whole and (is_named_so or counts_rows or low >= 1e14):
        return [
            f"Column {quote(name)} is used as a number, though it looks like an id or a code. With "
            "a model's first batch, name it in ignore, or in categorical if its values repeat."
        ]
    return []


def _leaks(tally: Tally) -> list[str]:
    leaks = (
        np.flatnonzero(tally.correlation >= _LEAK).tolist() if tally.n_rows >= _ENOUGH_ROWS else []
    )
    names = sorted({column_of(parse_name(tally.names[at]).stem) for at in leaks})
    return [
        f"Column {quote(name)} all but equals the target, up to scale. If it is not known at the "
        "time of a prediction, name it in ignore with a model's first batch."
        for name in names
    ]


def _same_names(names: list[str]) -> list[str]:
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(name_key(name), []).append(name)
    return [
        f"The columns {listing(same)} differ only by letter case, and count as different columns. "
        "Spell them one way if they are the same."
        for same in spellings.values()
        if len(same) > 1
    ]
