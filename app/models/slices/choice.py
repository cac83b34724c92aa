"""Choose the rows that a query asks for, and describe a model's periods and groups."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

from app.models.slices.ranges import (
    check_grouped,
    check_pool,
    check_sliced,
    group_of,
    no_rows_of,
    past_warning,
    resolve,
)
from app.models.slices.selection import Clock, Selection, Span, Time
from app.models.views.compaction import Compactor
from app.models.views.replay import Replay, no_rows
from app.models.views.sliced_view import Blend, SlicedView
from app.models.views.view import PlainView, View
from app.server.threads import Threads
from app.store.catalog import Record
from sketchcore.fitting import Solver
from sketchcore.summaries import Summary
from sketchcore.summaries.slices.index import EARLIEST, LATEST, Slice


@dataclass(frozen=True)
class Chosen:
    """The rows of a selection, for use while their view is held. `n_rows` leaves out the pool."""

    solver: Solver
    n_rows: int
    since: Time = None
    until: Time = None
    group: str | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def summary(self) -> Summary:
        """The summary of the rows. It must not be changed."""
        return self.solver.summary


@dataclass(frozen=True)
class _Plan:
    blend: Blend
    since: Time
    until: Time
    group: str | None
    warnings: list[str]

    def chosen(self, solver: Solver) -> Chosen:
        return Chosen(solver, self.blend.n_rows, self.since, self.until, self.group, self.warnings)


class Slices:
    """Questions about which rows a model has. Nothing here changes a model."""

    def __init__(self, replay: Replay, compactor: Compactor, threads: Threads) -> None:
        self._replay, self._compactor, self._threads = replay, compactor, threads

    async def select(self, view: View, selection: Selection) -> Chosen:
        """Return the selected rows of a view that you hold. Raises `Refusal` if there are none."""
        check_pool(view, selection)
        return (await self._select(view, selection, [selection.group], False))[0]

    async def select_each(
        self, view: View, selection: Selection, groups: Sequence[str | None]
    ) -> list[Chosen]:
        """Return the selected rows of each group. One without any gets all rows, and a warning."""
        return await self._select(view, selection, groups, True)

    async def groups(
        self, name: str, after: str, limit: int
    ) -> tuple[list[tuple[str, int]], str | None]:
        """Return groups and their rows by name, and the name that the next page follows."""
        async with self._replay.current(name) as view:
            counts = await self._threads.run(_group_counts, check_grouped(view, "This route"))
        start = bisect_right(counts, after, key=lambda count: count[0])
        page = counts[start : start + limit]
        return page, page[-1][0] if start + limit < len(counts) else None

    async def overview(self, view: View) -> dict[str, Any]:
        """Return how many slices, groups and periods a sliced model has, and which times."""
        assert isinstance(view, SlicedView)
        index, settings = view.index, view.model.settings
        clock, oldest = Clock.of(settings), index.oldest(EARLIEST, LATEST)
        newest = index.newest(EARLIEST, LATEST)
        groups = await self._threads.run(_group_counts, view) if settings.group else ()
        return {
            "n_slices": len(index),
            "n_groups": len(groups),
            "n_periods": len(index.periods) if clock.length else 0,
            "since": None if oldest is None else clock.start(oldest),
            "until": None if newest is None else clock.start(newest + 1),
            "merged_until": clock.start(index.past_end) if index.past else None,
        }

    async def counted(self, record: Record) -> Record:
        """Return the record with its true `n_rows`, also while a take-back is in the log."""
        if not record.is_taking_back:
            return record
        self._compactor.start_soon(record.model.name)  # in case its writer was killed
        async with self._replay.current(record.model.name) as view:
            if isinstance(view, SlicedView) and view.model.generation == record.model.generation:
                return replace(record, n_rows=view.index.n_rows)
        return record

    async def _select(
        self, view: View, selection: Selection, groups: Sequence[str | None], lenient: bool
    ) -> list[Chosen]:
        if isinstance(view, PlainView) and not selection.given:
            if not view.summary.n_rows:
                raise no_rows(view.model.name)
            return [Chosen(view.solver, view.summary.n_rows)] * len(groups)
        sliced = check_sliced(view, next(iter(selection.given), "group"))
        if selection.pool:
            check_grouped(view, "pool")
        span = Clock.of(view.model.settings).span(selection)
        plans: list[_Plan] = []

        def plan(group: str | None) -> _Plan:
            key = span, selection.pool, group, lenient
            if key not in sliced.answers:
                sliced.answers[key] = _plan(sliced, *key)
            found: _Plan = sliced.answers[key]
            return found

        def needed() -> Iterator[Slice]:
            plans[:] = map(plan, groups)
            blends = [blend for plan in plans for blend in (plan.blend, plan.blend.others) if blend]
            return chain(*{blend.key: blend.slices for blend in blends}.values())

        only = sliced.answers.get((span, selection.pool, groups[0], lenient)) if groups else None
        if len(groups) == 1 and only and (merged := sliced.cached(only.blend)):
            return [only.chosen(merged)]
        await self._replay.read_slices(sliced, needed)
        return await self._threads.run(
            lambda: [plan.chosen(sliced.merged(plan.blend)) for plan in plans]
        )


def _plan(view: SlicedView, span: Span, pool: float, text: str | None, lenient: bool) -> _Plan:
    index, start, group = view.index, Clock.of(view.model.settings).start, group_of(view, text)
    since, until, newest = resolve(view, span)
    warnings = past_warning(view, span, since, newest)

    def blend(of: str | None) -> Blend:
        if (of, span) not in view.answers:
            slices = list(chain(*index.choose(since, until, of)))
            view.answers[of, span] = Blend(slices, span.half_life, newest)
        found: Blend = view.answers[of, span]
        return found

    chosen = blend(group)
    if group is not None and pool and (chosen.slices or index.has_group(group)):
        chosen = replace(chosen, others=blend(None), pool=pool)
    elif group is not None and not chosen.slices:
        if not lenient:
            raise no_rows_of(view, group)
        fault = "has no rows in this range" if index.has_group(group) else "is unknown"
        warnings.append(f"Group {group!r:.100} {fault}, so it gets the fit of all rows.")
        chosen, group = blend(None), None
    return _Plan(chosen, start(since), start(until), group, warnings)


def _group_counts(view: SlicedView) -> list[tuple[str, int]]:
    if "groups" not in view.answers:
        counts = Counter[str]()
        for piece in view.index:
            counts[piece.group] += piece.n_rows
        view.answers["groups"] = sorted(counts.items())
    found: list[tuple[str, int]] = view.answers["groups"]
    return found
