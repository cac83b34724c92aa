"""The settings and shape of a summary, and the method and sizes that follow from them."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from sketchcore.classes import MOST_CLASSES
from sketchcore.errors import InputError, MismatchError
from sketchcore.limits import MIB
from sketchcore.named_rows import AnyRows
from sketchcore.rows import Rows
from sketchcore.settings import (
    DEFAULT_SKETCH_SIZE,
    MOST_CURVE_FEATURES,
    MOST_KNOTS,
    WIDEST_AUTO_EXACT,
    SchemaName,
    Settings,
    matched_in_merges,
)
from sketchcore.summaries.sample.sample import Room

_HEADER_BYTES = 1024
_MOST_RAW_BYTES = 64 * MIB
_SAMPLE_PART = 8  # a sample may take this part of max_bytes
_MOST_SAMPLED = 64  # targets
MOST_PENDING_ROWS = 256

AnchorVersion = Literal[2, 3]


class Choice(BaseModel, frozen=True, extra="forbid"):
    """What `method=best` chose. It is stored, so that no later release or budget chooses anew."""

    method: Literal["exact", "anchored", "sparse"]
    sketch_size: int | None = Field(None, ge=1, le=2**20, strict=True)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.method == "anchored") != (self.sketch_size is not None):
            raise ValueError("a sketch has a sketch_size, and no other method has")
        return self


@dataclass(frozen=True)
class Spec:
    """Settings and a shape. It allocates nothing, so limits can be checked on it first.

    An open model's features are not known in advance, so its `n_features` is 0. `sparse_rows`
    says that the first batch was sparse, which `auto` and `best` take into account. A summary that
    is merged only `for_queries` may hold its numbers in any form that gives the same answers.
    With `best` and fixed columns, `choice` is filled in unless it is given, and `replace` keeps it.
    `anchor_version` is the format version by whose rule `anchored` learns. Both rules merge.
    """

    settings: Settings
    n_features: int
    n_targets: int
    is_open: bool = False
    sparse_rows: bool = False
    for_queries: bool = False
    choice: Choice | None = None
    anchor_version: AnchorVersion = 3

    def __post_init__(self) -> None:
        settings = self.settings
        if settings.method != "best" or self.is_open:
            object.__setattr__(self, "choice", None)
        elif self.choice is None:
            object.__setattr__(self, "choice", self._best())
        if self.is_open and self.sketch_size is not None:
            raise InputError(
                "An open model cannot be a sketch: it is exact, and sparse once it is wide. Leave "
                "method and sketch_size out, and limit its size with max_bytes."
            )
        if self.is_open and not settings.fit_intercept:
            raise InputError("An open model always has an intercept. Leave fit_intercept out.")
        if settings.sample_size and not settings.is_classifier and self.n_targets > _MOST_SAMPLED:
            raise InputError(
                f"A model with a sample_size has at most {_MOST_SAMPLED} targets, as the quantiles "
                f"of each take a fit of their own. This has {self.n_targets}: use several models."
            )
        least = MIB + 16 * self.most_targets * self.curve_columns(MOST_CURVE_FEATURES)
        least += least // (_SAMPLE_PART - 1) if settings.sample_size else 0
        if settings.has_curves and settings.max_bytes < least:
            raise InputError(
                f"terms={settings.terms} needs a max_bytes of at least {least}, and it is "
                f"{settings.max_bytes}. Raise it, or leave it out."
            )

    def with_settings(self, settings: Settings) -> "Spec":
        """Return the spec of a new summary with these settings, which starts with this one's rows.

        `best` goes on in this one's form, if it could have chosen that and has room for it.
        """
        choice = None
        if settings.method == "best" and self.method in ("exact", "anchored", "sparse"):
            has_room = not self.has_fixed_size or self.state_bytes <= settings.max_bytes
            had_room = self.choice and self.settings.max_bytes <= settings.max_bytes
            if (has_room or had_room) and (self.sketch_size or 0) <= _most_directions(settings):
                choice = Choice.model_validate(self, from_attributes=True)
        return replace(self, settings=settings, choice=choice)

    def _best(self) -> Choice:
        """Choose the most accurate summary within `max_bytes`. Raises `InputError` if none is."""
        most = self.settings.max_bytes

        def sketch(size: int) -> Choice:
            return Choice(method="anchored", sketch_size=size)

        def size_of(choice: Choice) -> int:
            return replace(self, choice=choice).state_bytes

        exact = Choice(method="exact")
        if self.sparse_rows and (self.n_features > WIDEST_AUTO_EXACT or size_of(exact) > most):
            return Choice(method="sparse")
        if size_of(exact) <= most:
            return exact
        sizes = range(1, min(self.n_features, _most_directions(self.settings) + 1))
        if size := bisect_right(sizes, most, key=lambda size: size_of(sketch(size))):
            return sketch(size)
        raise InputError(
            f"No summary of {self.n_features} features and {self.n_targets} targets fits into a "
            f"max_bytes of {most}: the smallest takes {min(size_of(exact), size_of(sketch(1)))} "
            "bytes. Raise max_bytes, or use fewer features or targets."
        )

    @property
    def kind(self) -> str:
        """The key of this summary's class in `kinds.KINDS`."""
        if self.is_open:
            return "open"
        if self.method == "sparse":
            return "sparse"
        if not self.kept_rows:
            return "exact"
        return "anchored" if self.method == "anchored" else "sketched"

    @property
    def schema_name(self) -> SchemaName:
        """The name of the schema: "open" or "fixed"."""
        return "open" if self.is_open else "fixed"

    @property
    def method(self) -> str:
        """The method, never `auto` or `best`. An open model starts with it, and may turn sparse."""
        if self.choice:
            return self.choice.method
        if self.settings.method not in ("auto", "best"):
            return self.settings.method
        if self.settings.sketch_size is not None:
            return "rfd"
        if self.n_features <= WIDEST_AUTO_EXACT:
            return "exact"
        return "sparse" if self.sparse_rows else "rfd"

    @property
    def sketch_size(self) -> int | None:
        """The directions that a sketch keeps, or None for a method that is no sketch."""
        if self.choice:
            return self.choice.sketch_size
        if self.method in ("exact", "sparse"):
            return None
        return self.settings.sketch_size or DEFAULT_SKETCH_SIZE

    @property
    def kept_rows(self) -> int:
        """The size of the sketch, or 0 if the whole covariance is held, as it is no larger."""
        size = self.sketch_size or 0
        return size if size < self.n_features else 0

    @property
    def probe_rows(self) -> int:
        """Random sums of what a sketch drops, from which its residual is estimated."""
        size = self.kept_rows
        return min(max(size // 2, min(size, 32), 4), 64) if size else 0

    @property
    def pending_rows(self) -> int:
        """Rows wait until there are this many, to share one pass over the covariance."""
        if self.kept_rows:
            return min(max(self.kept_rows // 4, 1), 32)
        # Past 4,096 features fewer wait, which leaves their room to the triangle.
        d = self.n_features
        return min(max(d // 2, 16), MOST_PENDING_ROWS, max((6144 - d) // 8, 64))

    @property
    def budget(self) -> int:
        """What a sparse or open summary may take beside its header and its sample.

        Each target needs a little.
        """
        beside = _HEADER_BYTES + self.sample_room.nbytes
        return max(self.settings.max_bytes - beside, 256 * self.most_targets)

    @property
    def most_targets(self) -> int:
        """The most targets that are ever fitted: a classifier has one for each class."""
        return MOST_CLASSES if self.settings.is_classifier else self.n_targets

    @property
    def sample_room(self) -> Room:
        """What the sample may take."""
        rows = self.settings.sample_size or 0
        return Room(rows, self.settings.max_bytes // _SAMPLE_PART if rows else 0)

    @property
    def has_fixed_size(self) -> bool:
        """Whether the summary takes about `state_bytes` from the start, and does not grow to it."""
        return self.kind not in ("open", "sparse")

    @property
    def state_bytes(self) -> int:
        """The most that the summary's numbers take, in memory or stored."""
        if not self.has_fixed_size:
            return self.budget + _HEADER_BYTES + self.sample_room.nbytes
        d, t = self.n_features, self.n_targets
        covariance = (2 * self.kept_rows + self.probe_rows) * (d + t) or d * (d + 1) // 2
        moments = 3 * (d + t) + d * t + 3
        anchors = 3 * d * t + t if self.kind == "anchored" else 0
        return 8 * (covariance + moments + anchors + self.pending_rows * (d + t + 1))

    def curve_columns(self, n_numeric: int) -> int:
        """Return the most columns that curves and pairs store, for so many numeric variables."""
        settings = self.settings
        knots = min(MOST_KNOTS * n_numeric, MOST_CURVE_FEATURES) * settings.has_curves
        return knots + settings.pair_budget * (settings.terms == "pairs")

    @property
    def pays_for_zeros(self) -> bool:
        """Whether learning costs many operations for each cell, however sparse or few the rows."""
        return self.kept_rows > 0

    def is_logged_as_rows(self, rows: AnyRows) -> bool:
        """Whether a log entry holds the rows themselves, as they are smaller than their summary.

        For a dense summary, sparse rows count as dense: every reader of the log would have that
        much work with them. Rows for a sparse summary stay rows unless they are huge, so that
        they are not folded before they meet the model's other rows.
        """
        most = max(self.settings.max_bytes, _MOST_RAW_BYTES)
        if not isinstance(rows, Rows):
            width = rows.X.shape[1] + 16
            size = 12 * len(rows.X.values) + 8 * len(rows) + rows.y.nbytes
            # A missing cell may add a stored column for each name.
            is_exact = width <= WIDEST_AUTO_EXACT and 32 * width**2 <= self.budget
            width += self.curve_columns(len(rows.X.values) // max(len(rows), 1))
            is_exact = is_exact and self.method != "sparse" and len(rows) > self.sample_room.rows
            return size <= (4 * width**2 if is_exact else most)
        if self.method == "sparse":
            return 16 * rows.X.size + 16 * len(rows) + rows.y.nbytes <= most
        return len(rows) <= max(2 * self.kept_rows or self.n_features // 2, self.pending_rows)

    def needs_anchor(self, rows: AnyRows) -> bool:
        """Whether `encode_rows` gives a sharper entry if it sees the model's summary so far."""
        return self.kind == "anchored" and not self.is_logged_as_rows(rows)

    def is_worth_summarising(self, rows: AnyRows) -> bool:
        """Whether a slice that holds these rows would be smaller with their summary instead."""
        X: Any = rows.X
        width = X.shape[1] + self.n_targets
        if isinstance(rows, Rows):
            size, is_sparse = X.nbytes if isinstance(X, np.ndarray) else 16 * X.nnz, False
        else:
            size, is_sparse = 12 * len(X.values), width > WIDEST_AUTO_EXACT
            width += self.curve_columns(len(X.values) // len(rows))
        is_sparse = is_sparse or self.method == "sparse"
        held = 3 * self.kept_rows if self.kept_rows else 8 if is_sparse else width // 2 + 8
        return bool(size + rows.y.nbytes >= 8 * held * width + 1024)

    def check_shape(self, rows: AnyRows) -> None:
        """Raise `InputError` if the rows have other features or targets than this spec."""
        n_features = rows.X.shape[1] if isinstance(rows, Rows) else 0
        if not isinstance(rows, Rows) and bool(rows.classes) != self.settings.is_classifier:
            raise InputError(
                f"The rows were not read for task={self.settings.task}, which is the model's. "
                "Send them to a model of their own task."
            )
        for name, what, found, expected in (
            ("X", "features", n_features, self.n_features),
            ("y", "targets", rows.y.shape[1], self.n_targets),
        ):
            if found != expected:
                raise InputError(
                    f"{name} has {found} {what}, but the model has {expected}. "
                    "Send the same columns as in the first batch."
                )


def _most_directions(settings: Settings) -> int:
    """Return the largest sketch that `best` may choose."""
    return settings.sketch_size or 2**20


def check_mergeable(ours: Spec, theirs: Spec) -> None:
    """Raise `MismatchError` unless a summary of their spec merges into one of ours.

    That needs the same form, except that an exact summary also merges into a sketch.
    """
    if theirs.method == "exact" and not theirs.is_open and ours.sketch_size:
        form = {"method": ours.method, "sketch_size": ours.sketch_size}
        theirs = replace(theirs, settings=theirs.settings.model_copy(update=form))
    check_same_form(ours, theirs)


def check_pair_budget(ours: Settings, theirs: Settings, lowering: str) -> None:
    """Raise `MismatchError` if a user's merge would make our pairs coarser.

    `lowering` says how to lower our budget, with `{}` for the number.
    """
    if ours.terms == theirs.terms and theirs.pair_budget < ours.pair_budget:
        raise MismatchError(
            f"The state's pair_budget is {theirs.pair_budget}, and the model's is "
            f"{ours.pair_budget}, so a merge would make the model's pairs coarser for good. To "
            f"allow that, first lower it: {lowering.replace('{}', str(theirs.pair_budget))}."
        )


def check_same_form(ours: Spec, theirs: Spec) -> None:
    """Raise `MismatchError` unless summaries of these specs merge in either order.

    An `auto` that chose `sparse` merges with the sketch that it would have chosen for dense rows.
    """
    if "rfd" in (ours.method, theirs.method):
        ours, theirs = replace(ours, sparse_rows=False), replace(theirs, sparse_rows=False)
    differences = [
        f"{name} is {other}, not {own}"
        for (name, own), other in zip(_kind(ours).items(), _kind(theirs).values(), strict=True)
        if own != other
    ]
    if not differences:
        return
    remedy = "Summarise the rows with the model's own columns and settings."
    if ours.choice and ours.choice != theirs.choice:
        size = f" and sketch_size={ours.sketch_size}" if ours.sketch_size else ""
        remedy += (
            " What method=best chooses depends on max_bytes and on whether the first batch is "
            f"sparse, so give method={ours.method}{size}."
        )
    raise MismatchError(
        f"The state does not fit this model: its {', and its '.join(differences)}. {remedy}"
    )


def _kind(spec: Spec) -> dict[str, object]:
    return {
        "schema": spec.schema_name,
        "number of features": spec.n_features,
        "number of targets": spec.n_targets,
        **{s.name: s.meaning(getattr(spec.settings, s.name)) for s in matched_in_merges("summary")},
        "method": None if spec.is_open else spec.method,
        "sketch_size": spec.sketch_size,
    }
