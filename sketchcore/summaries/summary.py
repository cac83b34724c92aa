"""The interface that every kind of summary has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from sketchcore.classes import Classes
from sketchcore.curves.basis import Basis
from sketchcore.named_rows import AnyMatrix, Indices, Tally
from sketchcore.rows import Array, Csr, Rows
from sketchcore.summaries.columns.feature_map import FeatureMap
from sketchcore.summaries.moments import MAX_ROWS, Moments, RowCount
from sketchcore.summaries.operators import Operator
from sketchcore.summaries.operators.dropped import Dropped
from sketchcore.summaries.peaks import NONE, Peaks
from sketchcore.summaries.sample.sample import Sample
from sketchcore.summaries.spec import Spec, check_same_form

# Beyond what MAX_ROWS checked rows can reach. Only a state merged into itself over and over
# gets here, and is then scaled down as a whole, so that no sequence of merges overflows.
MAX_TOTAL_WEIGHT = 1e67
MAX_MAGNITUDE = 1e275


@dataclass(frozen=True)
class Statistics:
    """What the solver needs of a summary: all rows so far, centred on their means.

    `dropped` is set once a sketch has shrunk, and `feature_map` for an open model, whose
    `stored` are the statistics of its stored columns. A classifier has a target for each of its
    `classes`. `sample` gives the sample, if the model keeps one.
    """

    moments: Moments
    covariance: Operator
    dropped: Dropped | None = None
    feature_map: FeatureMap | None = None
    peaks: Peaks = NONE
    stored: "Statistics | None" = None
    classes: Classes = ()
    sample: Callable[[], Sample] | None = None


class CurvedTerms(Protocol):
    """The terms of a fit with curves: its `lines`, and the `coef` of the `basis`'s features."""

    @property
    def lines(self) -> Any: ...
    @property
    def basis(self) -> Basis: ...
    @property
    def coef(self) -> Array: ...


class LinearFit(NamedTuple):
    """A fit to score a summary's rows by. `coef` is (targets, features), named by `features`."""

    coef: Array
    intercept: Array
    features: Sequence[str] | None
    scores: Callable[[AnyMatrix], Array]
    curves: CurvedTerms | None = None


class RowFeed(Protocol):
    """The rows that a summary gains from some moment on, one by one, as `add_one` takes them."""

    def new_rows(self, *, take: bool) -> list[Any] | None:
        """Return the rows since the last were taken, or None if the summary changed otherwise."""

    def snapshot(self) -> Callable[[], "Summary"]:
        """Return a function that gives the summary as it is now, at any later time."""


class Summary(ABC):
    """All that ridge regression needs to know of some rows. Make one with `new_summary`.

    What a summary holds depends only on the sequence of calls that change it, never on reads.
    A new kind implements the abstract methods. The defaults of the others suit fixed columns.
    """

    classes: Classes = ()  # of a classifier, so far

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.n_rows = 0

    @property
    @abstractmethod
    def weight(self) -> float:
        """The total weight of the rows, after forgetting."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The bytes that the summary's numbers and names take now."""

    @abstractmethod
    def copy(self) -> Self:
        """Return a summary that can be changed without changing this one."""

    @abstractmethod
    def add(self, rows: Any) -> None:
        """Learn checked rows, newer than all before: `NamedRows` if open, else `Rows`."""

    @abstractmethod
    def merge(self, other: "Summary") -> "Summary":
        """Learn the rows of `other`, as if they came after ours. `other` is not changed.

        Returns the summary to go on with: this one, or a new one if both need another kind.
        """

    @abstractmethod
    def rescale(self, factor: float) -> None:
        """Multiply the weight of every row so far by `factor`."""

    @abstractmethod
    def statistics(self) -> Statistics:
        """Return the moments and the covariance operator. Later changes do not affect them."""

    # Changing it

    def add_one(self, row: Any) -> None:
        """Learn one checked row, as `add` would but faster. It must not be changed afterwards.

        It is an `Event` if the summary is open, else an array of features, targets and weight.
        """
        d = self.spec.n_features
        self.add(Rows(row[None, :d], row[None, d:-1], None if row[-1] == 1 else row[-1:]))

    def flush(self) -> None:  # noqa: B027  (a kind without waiting rows has nothing to do)
        """Summarise the rows that still wait as they came."""

    def flush_if_lossless(self) -> None:
        """Flush, unless that could lose some of what the waiting rows say."""
        self.flush()

    def take_anchor(self, past: Any) -> None:  # noqa: B027  (most kinds need none)
        """Prepare an empty summary for rows that will be merged into the summary `past`."""

    def as_kind(self, kind: str) -> "Summary":
        """Return the same rows in the form that a mergeable summary of this kind takes in."""
        return self

    def adopt(self, spec: Spec) -> None:
        """Take on a spec of the same form, that is, other defaults for queries."""
        if spec.settings.sketch_size != self.spec.settings.sketch_size:
            spec = self.spec.with_settings(spec.settings)  # it limits what `best` may have chosen
        check_same_form(spec, self.spec)
        if spec.kind != self.spec.kind:  # `auto` chose differently, and the summary stays as it is
            settings = spec.settings.model_copy(update={"method": "auto", "sketch_size": None})
            spec = replace(self.spec, settings=settings)
        self.spec = spec

    def lower_pair_budget(self, budget: int) -> None:
        """Take on this `pair_budget` if it is lower, and keep all other settings."""
        if budget < (settings := self.spec.settings).pair_budget:
            self.adopt(
                replace(self.spec, settings=settings.model_copy(update={"pair_budget": budget}))
            )

    def thin_sample(self, share: float) -> None:  # noqa: B027  (most kinds have none)
        """Cut the sample down to the room of a slice that has this `share` of its model's."""

    # Describing it

    @property
    def method(self) -> str:
        """The method by which the rows are held now."""
        return self.spec.method

    @property
    def n_features(self) -> int:
        """The number of features now."""
        return self.spec.n_features

    @property
    def n_targets(self) -> int:
        """The number of targets that are fitted: a classifier has one for each class."""
        return len(self.classes) or self.spec.n_targets

    @property
    def width(self) -> int:
        """The number of columns that it holds, which is at least that of its features."""
        return self.spec.n_features

    @property
    def state_bytes(self) -> int:
        """The most that its numbers can come to take."""
        return self.spec.state_bytes

    @property
    def depends_on_defaults(self) -> bool:
        """Whether it approximates around the default fit, so that `adopt` affects later rows."""
        return False

    @property
    def least_rows_per_thread(self) -> int | None:
        """The fewest rows that repay a thread with a summary of its own, or None if none do."""
        return None

    def flushed(self) -> Self:
        """Return a summary of the same rows whose `method` and names count the waiting ones."""
        return self

    def feature_names(self) -> Iterator[str]:
        """Yield the names that the rows have brought, if they bring any, in no fixed order."""
        return iter(())

    def tally(self) -> Tally | None:
        """Return the counts from which the columns are described, if the rows bring names."""
        return None

    def squared_errors(self, fit: LinearFit) -> tuple[Array, Array]:
        """Return per target the rows' weighted squared errors under the fit, and their scatter.

        For a sketch that has dropped something, the errors are an estimate.
        """
        found, coef = self.statistics(), fit.coef.T
        moments, d = found.moments, len(coef)
        with np.errstate(over="ignore", invalid="ignore"):
            fitted = found.covariance.energy(coef) - 2 * (coef * moments.cross).sum(axis=0)
            if found.dropped:
                fitted += found.dropped.fitted_scatter(coef)
            bias = moments.mean.high[d:] - fit.intercept - moments.mean.high[:d] @ coef
            spread = moments.scatter[d:]
            return (spread + fitted).clip(0) + moments.weight * bias**2, spread

    # Following it

    @property
    def stamp(self) -> Hashable:
        """A value that differs after each change to the rows or their weights."""
        return (self.n_rows, self.weight) if self.n_rows < MAX_ROWS else object()

    @property
    def lineage(self) -> Hashable:
        """A value that stays the same only while the summary does no more than gain rows."""
        return self.stamp

    def row_feed(self) -> RowFeed | None:
        """Return a feed of the rows from now on, if an exact solution can follow them."""
        return None

    def last_checkpoint(self, share: int) -> Hashable:
        """Return the `stamp` that it had at its last checkpoint.

        Each change is a checkpoint, but while rows come one at a time, there need only be one for
        each `1 / share` of the rows. Checkpoints depend on the changes alone, never on reads.
        """
        return self.stamp

    def at_last_checkpoint(self, share: int) -> Self:
        """Return this summary, or a copy without the rows since its last checkpoint."""
        return self

    # For the kinds

    def _decay(self, newer_rows: int) -> float:
        """Return the factor by which `half_life` lowers a weight over so many newer rows."""
        half_life = self.spec.settings.half_life
        return float(2.0 ** -(newer_rows / half_life)) if half_life else 1.0

    def _decayed_weights(self, weights: Array | None, n_rows: int) -> Array | None:
        """Return a batch's weights after forgetting within the batch. None means all are 1."""
        if not (half_life := self.spec.settings.half_life):
            return weights
        with np.errstate(over="ignore", under="ignore"):
            decay = np.exp2(np.arange(1 - n_rows, 1) / half_life)
            return decay if weights is None else weights * decay

    def _row_count(self, block: Rows) -> RowCount:
        if block.weights is None or block.weights.all():
            return RowCount.of_newest(len(block), self.spec.settings.half_life)
        shares = self._decayed_weights(np.sign(block.weights), len(block))
        assert shares is not None
        return RowCount(float(shares.sum()), float(shares @ shares))


class GrowingSummary(Summary):
    """A summary whose columns can be added to and recombined, as an open model needs."""

    @abstractmethod
    def widen(self, n_features: int) -> None:
        """Grow to this many features. The new ones are 0 in all rows so far."""

    @abstractmethod
    def with_targets(self, places: Indices, n_targets: int) -> Self:
        """Return a summary with our targets at these `places`. The others are 0 in all rows."""

    @abstractmethod
    def mapped(self, matrix: Csr, offset: Array) -> Self:
        """Return the summary of the rows `X @ matrix + offset`. This one is not changed."""
