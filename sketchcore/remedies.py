"""Word the settings that a message offers in place of a model's own.

`room` is the most bytes that a service lets a summary take, and infinity in the library. Nothing
is offered that would pass it.
"""

import math
from dataclasses import replace

from sketchcore.errors import InputError
from sketchcore.limits import MIB
from sketchcore.settings import DEFAULT_MAX_BYTES, LEAST_MAX_BYTES
from sketchcore.summaries import Spec

_MOST_OFFERED = 2048 * MIB  # a solve takes several times that, so more is for the user to decide
_WORTHWHILE = 1.25  # a summary must grow by this factor to be worth learning the rows again


def sketch_by_default(spec: Spec, room: int, is_sliced: bool) -> str:
    """Return the warning that `auto` makes a sketch, for a new model of a service."""
    cost = (
        f"For dense rows of {spec.n_features:,} features, method `auto` keeps only a sketch "
        f"(`{spec.method}`, of size {spec.sketch_size}). Its predictions can be much worse than "
        "the exact fit's: their error is often 10% to 80% larger."
    )
    better = more_accurate(spec, room) or "method=best"
    shared = f" Each slice takes up to that, and all share {room} bytes." if is_sliced else ""
    return f"{cost} For the best predictions, use a new model with {better}.{shared}"


def more_accurate(spec: Spec, room: float = math.inf) -> str | None:
    """Return the settings of the most accurate summary within `room`, if it beats this sketch."""
    most = int(min(room, _MOST_OFFERED))
    best = _best(spec, min(DEFAULT_MAX_BYTES, most))
    if best is None or best.kept_rows:
        exact_bytes = _changed(spec, method="exact").state_bytes
        best = _best(spec, min(math.ceil(exact_bytes / MIB) * MIB, most))
    if best is None:
        return None
    is_larger = best.kept_rows >= _WORTHWHILE * spec.kept_rows
    is_sharper = spec.method != best.method and _WORTHWHILE * best.kept_rows >= spec.kept_rows
    return _offer(best, spec) if is_larger or is_sharper or not best.kept_rows else None


def smaller(spec: Spec, room: int) -> str | None:
    """Return settings that bring a summary within `room`, as accurate as can be, if any do."""
    if spec.has_fixed_size:
        best = _best(spec, room)
        return _offer(best, spec) if best else None
    fits = room >= LEAST_MAX_BYTES and _changed(spec, max_bytes=room).state_bytes <= room
    return f"a smaller max_bytes, of at most {room}" if fits else None


def larger_budget(spec: Spec, room: float = math.inf) -> str | None:
    """Return words for a larger `max_bytes`, if there is room for one."""
    if room == math.inf:
        return "a larger max_bytes"
    is_worthwhile = room >= _WORTHWHILE * spec.settings.max_bytes
    return f"a larger max_bytes, of up to {room}" if is_worthwhile else None


def exact_method(spec: Spec, room: float = math.inf) -> str | None:
    """Return words for `method=exact`, if the model could have it. An open one outgrows it."""
    size = _changed(spec, method="exact").state_bytes
    if spec.is_open or size > min(room, _MOST_OFFERED):
        return None
    return f"method=exact, which takes {_megabytes(size)}"


def allows_sketch_size(spec: Spec, size: int, room: float) -> bool:
    """Return whether the same kind of sketch fits `room` at this size."""
    return _changed(spec, method=spec.method, sketch_size=size).state_bytes <= room


def _changed(spec: Spec, **changes: object) -> Spec:
    settings = spec.settings.model_copy(update={"sketch_size": None, **changes})
    return replace(spec, settings=settings, choice=None)


def _best(spec: Spec, max_bytes: int) -> Spec | None:
    """Return what `method=best` makes of this budget, or None if no summary fits it."""
    try:
        best = _changed(spec, method="best", max_bytes=max_bytes)
    except InputError:
        return None
    return best if max_bytes >= max(best.state_bytes, LEAST_MAX_BYTES) else None


def _offer(best: Spec, own: Spec) -> str:
    """Return the settings that give `best`, and what they lead to."""
    settings = "method=best"
    if best.settings.max_bytes != DEFAULT_MAX_BYTES or own.settings.max_bytes != DEFAULT_MAX_BYTES:
        settings += f" and max_bytes={best.settings.max_bytes}"
    if own.settings.sketch_size:
        settings += " (no sketch_size)"
    if best.kept_rows:
        return f"{settings}, which keeps an `anchored` sketch of size {best.kept_rows}"
    if best.has_fixed_size:
        return f"{settings}, which is exact and takes {_megabytes(best.state_bytes)}"
    return f"{settings}, which keeps sparse rows exactly while they fit"


def _megabytes(size: int) -> str:
    return f"{size / 1e6:,.0f} MB" if size >= 1e7 else f"{size / 1e6:.2g} MB"
