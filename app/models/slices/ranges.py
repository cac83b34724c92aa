"""Check a query's range and group against the slices that a model has."""

from app.errors import NotFound, Refusal
from app.models.slices.selection import Clock, Selection, Span
from app.models.views.replay import no_rows
from app.models.views.sliced_view import SlicedView
from app.models.views.view import View
from sketchcore.features import group_name
from sketchcore.summaries.slices.index import EARLIEST, LATEST


def check_sliced(view: View, what: str) -> SlicedView:
    """Return the view if its model has slices. Else raise `Refusal`, naming `what` needs them."""
    if not isinstance(view, SlicedView):
        raise Refusal(
            f"{what} needs a model with periods or groups, and {view.model.name!r} has neither. "
            "Create one with period= or group=, such as period=1d."
        )
    return view


def check_grouped(view: View, what: str) -> SlicedView:
    """Return the view if its model has groups. Else raise `Refusal`, naming `what` needs them."""
    if view.model.settings.group is None:
        raise Refusal(
            f"{what} needs a model with groups, and {view.model.name!r} has none. Create one with "
            "group= and the column that says whose row it is."
        )
    return check_sliced(view, what)


def group_of(view: View, text: str | None) -> str | None:
    """Return a query's group as the model spells it. Raises `Refusal` if it has no groups."""
    if text is None:
        return None
    sliced = check_grouped(view, "group")
    assert sliced.model.layout is not None
    # A listed name selects its group, even if naming it again would change it.
    return text if sliced.index.has_group(text) else group_name(text, sliced.model.layout)


def cuts_past(view: SlicedView) -> Refusal:
    """Return the error for a range that holds only a part of the merged past."""
    index, clock = view.index, Clock.of(view.model.settings)
    return Refusal(
        f"This range cuts into the merged past: only the newest {index.keep} periods stay apart, "
        f"and those from {clock.start(index.past_start)} until {clock.start(index.past_end)} are "
        "one. Choose all of them or none, or create a model with a larger keep.",
        code="merged_past",
    )


def resolve(view: SlicedView, span: Span) -> tuple[int, int, int]:
    """Return where a span starts and ends, and its newest period. Raises `Refusal` if empty."""
    index, since, until = view.index, span.since, span.until
    if not index.n_rows:
        raise no_rows(view.model.name)
    newest = index.newest(since, until)
    if span.window and newest is not None:
        since, until = max(since, newest + 1 - span.window), newest + 1
    if index.cuts_past(since, until):
        raise cuts_past(view)
    if newest is None:
        start = Clock.of(view.model.settings).start
        first, last = index.oldest(EARLIEST, LATEST) or 0, index.newest(EARLIEST, LATEST) or 0
        raise Refusal(
            f"Model {view.model.name!r} has no rows in this range. Its rows are from "
            f"{start(first)} until {start(last + 1)}: choose a range that has some.",
            code="empty_selection",
        )
    since = (index.oldest(since, until) or 0) if since == EARLIEST else since
    return since, newest + 1 if until == LATEST else until, newest


def no_rows_of(view: SlicedView, group: str) -> Refusal:
    """Return the error for a group without rows in the chosen range."""
    name = view.model.name
    if view.index.has_group(group):
        return Refusal(
            f"Group {group!r:.100} has no rows in this range. Widen it, or add pool=.",
            code="empty_selection",
        )
    return NotFound(
        f"Model {name!r} has no group {group!r:.100}. GET /v1/models/{name}/groups lists them.",
        code="unknown_group",
    )


def past_warning(view: SlicedView, span: Span, since: int, newest: int) -> list[str]:
    """Return a warning if `half_life` gives the merged past a weight that still matters."""
    index = view.index
    is_blurred = since < index.past_end and index.past_end - index.past_start > 1
    if not (is_blurred and span.half_life and newest + 1 - index.past_end < 40 * span.half_life):
        return []
    end = Clock.of(view.model.settings).start(index.past_end)
    return [
        f"The periods before {end} are merged, so half_life weights them all like the newest of "
        f"them. Add since={end} to leave them out."
    ]


def check_pool(view: View, selection: Selection) -> None:
    """Raise `Refusal` for a pool without a group."""
    if selection.pool and selection.group is None:
        check_grouped(view, "pool")
        raise Refusal("pool adds the other rows to a group's. Add group=, or leave pool out.")
