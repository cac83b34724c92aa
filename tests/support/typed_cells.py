"""Every type in which Python, numpy, pandas, polars and Arrow can hold a cell, by its meaning.

A `Meaning` draws Python values, says what each stands for in JSON, and lists the types that can
hold them: `cells` turn one value into an object, and `columns` turn a list, in which None is
missing, into a typed column. Nothing here uses the product.
"""

import array
import collections
import datetime as dt
import enum
import ipaddress
import pathlib
import types
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

GAPS = [
    *(None, float("nan"), np.float32("nan"), Decimal("NaN"), pd.NA, pd.NaT, np.ma.masked),
    *(np.datetime64("NaT", "ns"), np.timedelta64("NaT", "s"), pa.scalar(None, pa.int8())),
]
TOWNS = ["oslo", "bergen", "tromsø"]
Town = enum.Enum("Town", {f"T{at}": town for at, town in enumerate(TOWNS)})
TownText = enum.StrEnum("TownText", {f"T{at}": town for at, town in enumerate(TOWNS)})
Count = enum.IntEnum("Count", {f"N{n}": n for n in range(100)})
OSLO = "Europe/Oslo"
UNITS = ("s", "ms", "us", "ns")
INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]


def same(value):
    return value


@dataclass
class Meaning:
    draw: Callable
    in_json: Callable = same
    cells: list[Callable] = field(default_factory=list)
    columns: list[Callable] = field(default_factory=list)
    option: str | None = None  # the setting that names such a column


def each(convert, values):
    return [None if value is None else convert(value) for value in values]


def pandas(*dtypes, of=same):
    return [lambda values, t=t: pd.Series(each(of, values), dtype=t) for t in dtypes]


def polars(*dtypes, of=same):
    return [lambda values, t=t: pl.Series(each(of, values), dtype=t) for t in dtypes]


def arrow(*kinds, of=same):
    return [lambda values, t=t: pa.array(each(of, values), t) for t in kinds]


def numpy(*dtypes, of=same):
    """Arrays that mask their gaps."""

    def build(values, dtype):
        filler = next(value for value in values if value is not None)
        filled = np.array([of(filler if v is None else v) for v in values], dtype)
        return np.ma.array(filled, mask=[v is None for v in values]) if None in values else filled

    return [lambda values, t=t: build(values, t) for t in dtypes]


def encoded(kind):
    """Arrow's ways to store repeated values once."""
    return [
        lambda values: pa.array(values, kind).dictionary_encode(),
        lambda values: pc.run_end_encode(pa.array(values, kind)),
        lambda values: pa.chunked_array(
            [pa.array(part, kind).dictionary_encode() for part in (values[:5], values[5:])]
        ),
    ]


def one_of(*values):
    return lambda random: values[random.integers(len(values))]


def draw_date(random):
    return dt.date(2024, 1, 1) + dt.timedelta(days=int(random.integers(800)))


def draw_instant(random):
    seconds = int(random.integers(800 * 86400))
    return dt.datetime(2024, 1, 1) + dt.timedelta(seconds=seconds)


def draw_zoned(random):
    return draw_instant(random).replace(tzinfo=dt.UTC).astimezone(ZoneInfo(OSLO))


def draw_mixed(random):
    kinds = 1.234, 7, True, "many", "2,5", ["a", "b"], draw_date(random), dt.timedelta(hours=6)
    return one_of(*kinds)(random)


def mixed_in_json(value):
    if isinstance(value, dt.date | dt.timedelta):
        return value.isoformat() if isinstance(value, dt.date) else 0.25
    return 2.5 if value == "2,5" else value


def period(frequency, start):
    """Periods, drawn as a day in them. `start` gives the first day."""

    def of(day):
        return pd.Period(day, frequency)

    return Meaning(
        draw_date,
        lambda day: f"{start(day)}T00:00",
        [of],
        [
            *pandas(f"period[{frequency}]", "category", of=of),
            lambda days: pa.array(pd.Series(each(of, days), dtype=f"period[{frequency}]")),
        ],
    )


def cut(numbers):
    return pd.cut(pd.Series(numbers, dtype=float), [0.0, 10.5, 50.0, 100.0])


BINS = {5: (0.0, 10.5), 20: (10.5, 50.0), 70: (50.0, 100.0)}
TEXT = (pa.string(), pa.large_string(), pa.string_view())
BINARY = (pa.binary(), pa.large_binary(), pa.binary_view())
IDS = [uuid.UUID(int=37**n) for n in (22, 23, 24)]
USER = pa.struct([("age", pa.int8()), ("wait", pa.duration("ns")), ("seen", pa.date32())])

MEANINGS = {
    "whole": Meaning(
        lambda random: int(random.integers(100)),
        cells=[same, Decimal, Fraction, Count, np.array, pa.scalar]
        + [np.dtype(name).type for name in INTEGERS],
        columns=[
            *numpy(*INTEGERS, ">i4"),
            *pandas(*(name.title().replace("Ui", "UI") for name in INTEGERS), "category"),
            *pandas(pd.SparseDtype(float, 0.0)),
            *polars(pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.Int128, pl.UInt8, pl.UInt16),
            *polars(pl.UInt32, pl.UInt64, pl.Decimal(10, 0)),
            *arrow(*INTEGERS, pa.decimal128(5, 0)),
            *encoded(pa.int16()),
        ],
    ),
    "real": Meaning(
        lambda random: float(random.integers(-400, 400) / 8),
        cells=[same, Decimal, Fraction, np.float16, np.float32, np.float64, np.longdouble],
        columns=[
            *numpy("float16", "float32", "float64", "longdouble", ">f8"),
            *pandas("float32", "float64", "Float32", "Float64", "Sparse[float]", "category"),
            *polars(pl.Float32, pl.Float64),
            *polars(pl.Decimal(10, 3), of=Decimal),
            *arrow(pa.float32(), pa.float64()),
            *arrow(pa.float16(), of=np.float16),
            *arrow(pa.decimal32(7, 3), pa.decimal64(9, 3), pa.decimal256(50, 3), of=Decimal),
        ],
    ),
    "single": Meaning(
        lambda random: float(np.float32(random.normal())),
        cells=[same, np.float32],
        columns=[*numpy("float32"), *pandas("float32"), *polars(pl.Float32)],
    ),
    "code": Meaning(
        one_of(7, 2**53 + 1, 2**53 + 2, 2**63 + 1, 2**63 + 2),
        str,
        [same, Decimal, np.uint64],
        [*numpy("uint64"), *pandas("UInt64"), *polars(pl.UInt64, pl.Int128), *encoded(pa.uint64())],
        option="categorical",
    ),
    "long code": Meaning(
        one_of(3, 2**100, 2**100 + 1),
        str,
        [same, Decimal],
        [*polars(pl.Int128), *polars(pl.Decimal(38, 0), of=Decimal), *arrow(pa.decimal128(38, 0))],
        option="categorical",
    ),
    "truth": Meaning(
        one_of(True, False),
        cells=[same, np.bool_],
        columns=[
            *numpy(bool),
            *pandas("boolean", "category"),
            *polars(pl.Boolean),
            *arrow(pa.bool_()),
            lambda values: pa.array(values, pa.bool_()).cast(pa.int8()).cast(pa.bool8()),
            lambda values: pd.Series(values, dtype="boolean" if None in values else "Sparse[bool]"),
        ],
    ),
    "word": Meaning(
        one_of(*TOWNS),
        cells=[same, np.str_, Town, TownText, pathlib.PurePosixPath, str.encode]
        + [lambda word, t=t: t(word.encode()) for t in (bytearray, memoryview, np.bytes_)],
        columns=[
            *numpy(str, np.dtypes.StringDType()),
            *numpy(bytes, of=str.encode),
            *pandas("str", "string[python]", "string[pyarrow]", "category"),
            *pandas("category", of=Town),
            *polars(pl.String, pl.Categorical, pl.Enum(TOWNS)),
            *polars(pl.Binary, of=str.encode),
            *arrow(*TEXT),
            *arrow(*BINARY, of=str.encode),
            *encoded(pa.string()),
            lambda words: pa.chunked_array(pl.Series(words, dtype=pl.Categorical)),
        ],
    ),
    "note": Meaning(
        one_of("very late", "late, and wet", "[fine]"),
        cells=[same],
        columns=[*pandas("str"), *polars(pl.String), *arrow(*TEXT)],
        option="text",
    ),
    "id": Meaning(one_of(*IDS), str, [same, str], arrow(pa.uuid(), of=lambda id_: id_.bytes)),
    "address": Meaning(one_of("10.0.0.1", "::1"), cells=[ipaddress.ip_address]),
    "date": Meaning(
        draw_date,
        dt.date.isoformat,
        [same, np.datetime64],
        [*numpy("M8[D]"), *polars(pl.Date), *arrow(pa.date32(), pa.date64()), *pandas("category")],
    ),
    "instant": Meaning(
        draw_instant,
        dt.datetime.isoformat,
        [same, pd.Timestamp, *(lambda at, u=u: np.datetime64(at, u) for u in UNITS)],
        [
            *numpy(*(f"M8[{unit}]" for unit in UNITS)),
            *pandas(*(f"M8[{unit}]" for unit in UNITS), "category"),
            *polars(*map(pl.Datetime, UNITS[1:])),
            *arrow(*map(pa.timestamp, UNITS)),
        ],
    ),
    "hour": Meaning(
        lambda random: draw_instant(random).replace(minute=0, second=0),
        dt.datetime.isoformat,
        [lambda at: np.datetime64(at, "h"), lambda at: pd.Period(at, "h")],
        [*numpy("M8[h]", "M8[m]"), *pandas("period[h]")],
    ),
    "zoned": Meaning(
        draw_zoned,
        dt.datetime.isoformat,
        [same, pd.Timestamp, lambda at: at.astimezone(dt.timezone(at.utcoffset()))],
        [
            *pandas(f"datetime64[ns, {OSLO}]", f"datetime64[s, {OSLO}]", "category"),
            *polars(pl.Datetime("us", OSLO)),
            *arrow(pa.timestamp("ms", OSLO)),
        ],
    ),
    "clock": Meaning(
        lambda random: draw_instant(random).time(),
        cells=[same],
        columns=[*polars(pl.Time), *arrow(pa.time32("s"), pa.time32("ms"), pa.time64("ns"))],
    ),
    "duration": Meaning(
        lambda random: dt.timedelta(hours=int(random.integers(-100, 2000))),
        lambda length: length.total_seconds() / 86400,
        [same, pd.Timedelta, *(lambda d, u=u: np.timedelta64(d, u) for u in ("h", *UNITS))],
        [
            *numpy(*(f"m8[{unit}]" for unit in ("h", "m", *UNITS))),
            *pandas(*(f"m8[{unit}]" for unit in UNITS), "category"),
            *polars(*map(pl.Duration, UNITS[1:])),
            *arrow(*map(pa.duration, UNITS)),
            *arrow(pa.month_day_nano_interval(), of=lambda d: (1, d.days - 30, d.seconds * 10**9)),
        ],
    ),
    "month": period("M", lambda day: day.replace(day=1)),
    "quarter": period("Q", lambda day: dt.date(day.year, (day.month - 1) // 3 * 3 + 1, 1)),
    "week": period("W", lambda day: day - dt.timedelta(days=day.weekday())),
    "bin": Meaning(
        one_of(*BINS),
        lambda number: "({}, {}]".format(*BINS[number]),
        [lambda number: pd.Interval(*BINS[number])],
        [
            cut,
            lambda numbers: cut(numbers).astype("interval[float64, right]"),
            lambda numbers: pa.array(cut(numbers)),
        ],
    ),
    "tags": Meaning(
        lambda random: TOWNS[: random.integers(4)],
        cells=[
            same,
            tuple,
            set,
            frozenset,
            np.array,
            collections.deque,
            pd.Index,
            lambda tags: dict.fromkeys(tags).keys(),
            lambda tags: [*map(Town, tags), np.nan],
        ],
        columns=[
            *polars(pl.List(pl.String), pl.List(pl.Categorical), pl.List(pl.Enum(TOWNS))),
            *arrow(*(kind(pa.string()) for kind in (pa.list_, pa.large_list, pa.list_view))),
        ],
    ),
    "counts": Meaning(
        lambda random: list(range(random.integers(1, 4))),
        cells=[
            same,
            np.array,
            pl.Series,
            pa.array,
            lambda counts: range(len(counts)),
            lambda counts: array.array("i", counts),
        ],
        columns=[*polars(pl.List(pl.Int128), pl.List(pl.UInt8)), *arrow(pa.list_(pa.int32()))],
    ),
    "waits": Meaning(
        lambda random: [dt.timedelta(days=int(days)) for days in random.integers(3, size=2)],
        lambda waits: [wait.days for wait in waits],
        [same, lambda waits: np.array(waits, "m8[ns]")],
        [*polars(pl.Array(pl.Duration("ns"), 2)), *arrow(pa.list_(pa.duration("s")))],
    ),
    "user": Meaning(
        lambda random: {
            "age": int(random.integers(90)),
            "wait": dt.timedelta(days=int(random.integers(9))),
            "seen": draw_date(random),
        },
        lambda user: user | {"wait": user["wait"].days, "seen": user["seen"].isoformat()},
        [same, collections.OrderedDict, types.MappingProxyType],
        [*arrow(USER), lambda users: pl.Series(pa.array(users, USER))],
    ),
    "scores": Meaning(
        lambda random: {town: int(random.integers(9)) for town in TOWNS[: random.integers(1, 4)]},
        cells=[same, collections.Counter],
        columns=arrow(pa.map_(pa.string(), pa.int8()), of=lambda scores: list(scores.items())),
    ),
    "vector": Meaning(
        lambda random: [float(item) for item in random.normal(size=2).astype(np.float32)],
        cells=[same, tuple, np.array, pd.Series, lambda items: np.array(items, np.float32)],
        columns=[
            *polars(pl.Array(pl.Float32, 2), pl.List(pl.Float64)),
            *arrow(pa.list_(pa.float32(), 2), pa.large_list(pa.float64())),
        ],
        option="vectors",
    ),
    "wait": Meaning(
        lambda random: dt.timedelta(hours=int(random.integers(1, 99))),
        lambda length: length.total_seconds() / 86400,
        [same, pd.Timedelta],
        [
            *pandas("m8[ns]"),
            *polars(pl.Duration),
            *pandas("str", of=lambda d: str(pd.Timedelta(d))),
        ],
        option="numeric",
    ),
    "nothing": Meaning(lambda _: None, cells=[same], columns=[*polars(pl.Null), *arrow(pa.null())]),
    "stray": Meaning(
        one_of(1.234, -0.125, 2.5e-9, 7, 12.0, True, "many", "2,5"), mixed_in_json, [same]
    ),
    "stray code": Meaning(one_of(1.234, 7, "b7"), cells=[same], option="categorical"),
    "mixed": Meaning(draw_mixed, mixed_in_json, [same]),
}
