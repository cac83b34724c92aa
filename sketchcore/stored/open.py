"""Store an open summary: its names, their numbers' statistics, its inner summary and its sample."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from sketchcore.classes import union
from sketchcore.feature_names import Kind, parse_name
from sketchcore.linalg import TINY
from sketchcore.named_rows import MAX_NUMBER, Event
from sketchcore.rows import MAX_VALUE, MAX_WEIGHT
from sketchcore.stored.checks import HEAVIEST, LARGEST, check_range, parse_fields, take_numbers
from sketchcore.stored.codecs import codec_of
from sketchcore.stored.envelope import Body, corrupt
from sketchcore.stored.named_rows import read_classes
from sketchcore.stored.names import name_arrays, take_names
from sketchcore.stored.plan import StoredPlan, read_plan, write_plan
from sketchcore.stored.sample import check_sample, sample_arrays, take_sample
from sketchcore.summaries import Spec
from sketchcore.summaries.columns.number_stats import NumberStats
from sketchcore.summaries.columns.vocabulary import IS_MISSING, IS_NUMBER, VALUE, Vocabulary
from sketchcore.summaries.curves.grid import Grid
from sketchcore.summaries.moments import MAX_ROWS
from sketchcore.summaries.open.growth import as_inner, as_stored
from sketchcore.summaries.open.summary import MOST_PENDING, OpenSummary


class _Event(BaseModel, extra="forbid", strict=True):
    values: dict[str, Annotated[float, Field(ge=-MAX_NUMBER, le=MAX_NUMBER)]]
    targets: list[Annotated[float, Field(ge=-MAX_VALUE, le=MAX_VALUE)]]
    weight: float = Field(ge=0, le=MAX_WEIGHT)


class _Fields(BaseModel, extra="forbid", strict=True):
    inner_method: Literal["exact", "sparse"]
    inner: dict[str, Any]
    pending: list[_Event] = Field(max_length=MOST_PENDING)
    single_rows: int = Field(ge=0)
    plan: StoredPlan | None = None
    classes: Any = None


def write(summary: OpenSummary) -> tuple[dict[str, Any], list[NDArray[Any]]]:
    """Return the summary's own fields of the JSON header, and its arrays."""
    vocabulary, inner = summary.vocabulary, as_stored(summary.inner)
    fields, arrays = codec_of(inner.spec).write(inner)
    own = [*name_arrays(vocabulary.names), vocabulary.counts, vocabulary.usual.astype(np.int64)]
    header = {
        "inner_method": inner.spec.method,
        "inner": fields,
        "pending": [event._asdict() for event in summary.pending],
        "single_rows": summary.single_rows,
    }
    if summary.spec.settings.has_curves:
        header["plan"] = write_plan(summary.grid.plan)
    if summary.classes:
        header["classes"] = list(map(list, summary.classes))
    if summary.spec.settings.sample_size:
        arrays = [*arrays, *sample_arrays(summary.sample)]
    return header, [*own, *summary.numbers.arrays, *arrays]


def read(body: Body, spec: Spec, n_rows: int, fields: dict[str, Any]) -> OpenSummary:
    """Rebuild the summary from untrusted fields and arrays. Raises `StateError`."""
    header, summary = parse_fields(_Fields, fields), OpenSummary(spec)
    if not header.single_rows <= len(header.pending) <= n_rows:
        raise corrupt(f"it cannot have {len(header.pending)} pending rows")
    summary.classes = classes = () if header.classes is None else read_classes(header.classes)
    is_classifier = spec.settings.is_classifier
    if classes != union(classes) or bool(classes) != (is_classifier and n_rows > 0):
        raise corrupt("its classes do not fit its settings")
    summary.pending = [_read_event(event, summary) for event in header.pending]
    summary.n_rows, summary.single_rows = n_rows, header.single_rows
    n_rows -= len(summary.pending)
    summary.vocabulary = _read_vocabulary(body, n_rows)
    summary.numbers = _read_number_stats(body, len(summary.vocabulary.stems))
    if (summary.numbers.weight[summary.vocabulary.slots[:, VALUE] < 0] > 0).any():
        raise corrupt("it has numbers in a column without any")
    summary.grid = Grid(read_plan(header.plan, spec.settings))
    settings = spec.settings.model_copy(update={"method": header.inner_method})
    inner_spec = replace(
        summary.inner.spec, settings=settings, n_features=summary.width, n_targets=summary.n_targets
    )
    summary.inner = as_inner(codec_of(inner_spec).read(body, inner_spec, n_rows, header.inner))
    if spec.settings.sample_size:
        summary.sample = take_sample(body, spec, classes, n_rows)
    return summary


def check(summary: OpenSummary) -> None:
    """Raise `StateError` unless some rows could have given the summary's numbers."""
    codec_of(summary.inner.spec).check(summary.inner)
    numbers, moments = summary.numbers, summary.inner.statistics().moments
    check_sample(summary.sample, summary.spec, moments.weight)
    shares = moments.mean.high[summary.width :] if summary.classes and moments.weight else None
    if shares is not None and (shares.min() < -1e-6 or abs(shares.sum() - 1) > 1e-6):
        raise corrupt("the shares of its classes do not add up to 1")
    flags = np.flatnonzero(np.append(np.ones(summary.grid.width), summary.vocabulary.role != VALUE))
    is_spread = moments.scatter[flags] > 1.001 * moments.weight + TINY
    if (is_spread | (abs(moments.mean.high[flags]) > 1.001)).any():
        raise corrupt("a level or an indicator holds other numbers than 0 and 1")
    if (numbers.weight > 1.001 * summary.inner.weight + TINY).any():
        raise corrupt("a column has more weight than all rows")
    if (numbers.scatter > (4 * MAX_NUMBER) ** 2 * (numbers.weight + TINY)).any():
        raise corrupt("a column has more scatter than its weight allows")
    if (abs(numbers.reference + numbers.mean) > 1.001 * MAX_NUMBER).any():
        raise corrupt("a column's mean is out of range")


def _read_event(event: _Event, summary: OpenSummary) -> Event:
    """Return a pending row if each of its columns is a number or another value, with its levels."""
    names = list(map(parse_name, event.values))
    cells = [name.stem for name in names if name.kind in (Kind.NUMBER, Kind.OTHER)]
    stems = set(cells)
    fits = len(stems) == len(cells) and len(event.targets) == summary.n_targets
    if summary.classes:
        fits &= sorted(event.targets) == [0] * (summary.n_targets - 1) + [1]
    for (stem, kind, _), value in zip(names, event.values.values(), strict=True):
        fits &= stem in stems and kind not in (Kind.MISSING, Kind.HAS_NUMBER)
        fits &= kind is Kind.NUMBER or value == 1
    if not fits:
        raise corrupt("one of its pending rows is no row of a table")
    return Event(event.values, event.targets, event.weight)


def _read_vocabulary(body: Body, n_rows: int) -> Vocabulary:
    vocabulary = Vocabulary()
    vocabulary.extend(take_names(body))
    vocabulary.counts = body.take("<i8", len(vocabulary)).copy()
    check_range(vocabulary.counts, "count of a name", 0, n_rows)
    usual = body.take("<i8", len(vocabulary.stems))
    check_range(usual, "usual state", IS_NUMBER, IS_MISSING)
    vocabulary.usual = usual.astype(np.int8)
    counts, slots = vocabulary.state_counts(n_rows), vocabulary.slots
    if n_rows < MAX_ROWS:
        check_range(counts, "count of missing cells", 0, n_rows)
    lacks_number = (counts[:, IS_NUMBER] > 0) & (usual != IS_NUMBER) & (slots[:, IS_NUMBER] < 0)
    lacks_missing = (counts[:, IS_MISSING] > 0) & (slots[:, IS_MISSING] < 0)
    if (lacks_number | lacks_missing | ~(counts[:, :IS_MISSING] > 0).any(axis=1)).any():
        raise corrupt("its names do not fit their counts")
    return vocabulary


def _read_number_stats(body: Body, n: int) -> NumberStats:
    reference = take_numbers(body, "reference", -2 * MAX_NUMBER, 2 * MAX_NUMBER, n)
    weight = take_numbers(body, "column weight", 0, HEAVIEST, n)
    mean = take_numbers(body, "column mean", -4 * MAX_NUMBER, 4 * MAX_NUMBER, n)
    scatter = take_numbers(body, "column scatter", 0, LARGEST, n)
    low, high = body.take("<f8", 2, n)
    has_numbers = (low != np.inf) | (high != -np.inf)
    check_range(np.array([low, high])[:, has_numbers], "column range", -MAX_NUMBER, MAX_NUMBER)
    fraction = take_numbers(body, "column flag", 0, 1, n)
    peak = take_numbers(body, "column peak", -MAX_NUMBER, MAX_NUMBER, n)
    peak_weight = take_numbers(body, "column peak weight", 0, HEAVIEST, n)
    if ((scatter > 0) & ~has_numbers).any():
        raise corrupt("it has scatter in a column without numbers")
    return NumberStats(
        reference, weight, mean, scatter, low, high, fraction, peak, peak_weight
    ).copy()
