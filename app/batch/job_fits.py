"""Convert a job's result to and from the items that its predictions read.

Item 0 is the `FitIndex`. Item i + 1 holds the intercepts and coefficients of step i, so that a
prediction reads one alpha's numbers and never the whole answer.
"""

from collections.abc import Iterator

import numpy as np
from pydantic import BaseModel

from sketchcore.batch import Result
from sketchcore.features import Layout
from sketchcore.rows import Array


class Step(BaseModel, frozen=True):
    alpha: float
    score: float | None
    error_bound: float | None
    warnings: list[str]


class FitIndex(BaseModel, frozen=True):
    """How to read rows for a job, and the alphas that it solved for."""

    layout: Layout
    degree: int
    steps: list[Step]


def pack_fits(result: Result, layout: Layout) -> Iterator[bytes]:
    fits = result.path or (result,)
    steps = [Step.model_validate(fit, from_attributes=True) for fit in fits]
    yield FitIndex(layout=layout, degree=result.degree, steps=steps).model_dump_json().encode()
    for fit in fits:
        yield np.append(fit.intercept, fit.coef).astype("<f8").tobytes()


def unpack_fit(item: bytes, n_targets: int) -> tuple[Array, Array]:
    """Return the coefficients as (targets, features), and the intercepts."""
    numbers = np.frombuffer(item, "<f8")
    return numbers[n_targets:].reshape(n_targets, -1), numbers[:n_targets]
