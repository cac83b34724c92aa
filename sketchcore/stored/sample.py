"""Store a summary's sample: its size, hashes, weights and thresholds, and then its rows."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchcore.classes import Classes
from sketchcore.linalg import TINY
from sketchcore.stored.checks import HEAVIEST, take_numbers
from sketchcore.stored.envelope import Body, corrupt
from sketchcore.stored.named_rows import row_arrays, take_rows
from sketchcore.stored.row_checks import check_raw
from sketchcore.summaries import Spec
from sketchcore.summaries.sample.sample import Sample


def sample_arrays(sample: Sample) -> list[NDArray[Any]]:
    """Return the arrays that hold the sample."""
    own = sample.hashes, sample.newest, sample.totals, sample.thresholds
    return [np.array([len(sample)], np.int64), *own, *row_arrays(sample.rows)]


def take_sample(body: Body, spec: Spec, classes: Classes, n_rows: int) -> Sample:
    """Read the next sample of an untrusted body, for a summary of `n_rows`. Raises `StateError`."""
    n, n_strata = int(body.take("<i8", 1)[0]), len(classes) or 2
    if n > min(n_rows, max(spec.sample_room.rows, n_strata)):
        raise corrupt(f"its sample cannot have {n} rows")
    hashes = body.take("<u8", n)
    newest, totals = take_numbers(body, "sample weight", 0, HEAVIEST, 2, n)
    thresholds = take_numbers(body, "sample threshold", 0, 2**53 * HEAVIEST, n_strata)
    rows = take_rows(body)
    if len(rows) != n or rows.classes != classes:
        raise corrupt("its sample does not fit its rows")
    # A view would keep all bytes of the state in memory.
    return copy.deepcopy(Sample(rows, hashes, newest, totals, thresholds))


def check_sample(sample: Sample, spec: Spec, weight: float) -> None:
    """Raise `StateError` unless rows of this total weight could have given the sample."""
    if sample.rows.classes or not spec.settings.is_classifier:
        check_raw(spec, sample.rows)
    if sample.totals.sum() > 1.001 * weight + TINY or (sample.newest > sample.totals).any():
        raise corrupt("the weights of its sample do not fit its rows")
    if sample.rows.weights is not None and not sample.rows.weights.all():
        raise corrupt("its sample has a row without weight")
