"""Choose the rows that a query asks for, and describe a model's periods and groups."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any, TypeGuard, TypeVar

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
from app.models.views.cached_solver import CachedSolver
from app.models.views.compaction import Compactor
from app.models.views.replay import Replay, no_rows
from app.models.views.sliced_view import Blend, SlicedView
from app.models.views.view import PlainView, View
from app.server.hang_ups import stop_if_hung_up
from app.server.threads import Threads
from app.store.catalog import Record
from sketchcore.fitting import Solver
from sketchcore.summaries import Summary
from sketchcore.summaries.slices.index import EARLIEST, LATEST, Slice

T = TypeVar("T")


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

    def in_place_of(self, group: str | None, fault: str) -> "_Plan":
        """Return this plan of all rows, for a group that has no fit of its own."""
        warning = f"Group {group!r:.100} {fault}, so it gets the fit of all rows."
        return replace(self, warnings=[*self.warnings, warning])


class Slices:
    """Questions about which rows a model has. Nothing here changes a model."""

    def __init__(self, replay: Replay, compactor: Compactor, threads: Threads) -> None:
        self._replay, self._compactor, self._threads = replay, compactor, threads

    async def select(self, view: View, selection: Selection) -> Chosen:
        """Return the selected rows of a view that you hold. Raises `Refusal` if there are none."""
        return await self.answer(view, selection, lambda chosen: chosen)

    async def answer(self, view: View, selection: Selection, work: Callable[[Chosen], T]) -> T:
        """Return what `work` makes of `select`, in a thread. The cache counts its fits."""
        check_pool(view, selection)
        if _is_whole(view, selection):
            return await self._threads.run(_answer_whole, view, work)
        sliced, [plan] = await self._plans(view, selection, [selection.group], lenient=False)
        return await self._threads.run(
            lambda: _answer(sliced, plan, sliced.merged(plan.blend), work)
        )

    async def for_each(
        self,
        view: View,
        selection: Selection,
        groups: Sequence[str | None],
        work: Callable[[int, Chosen], None],
        is_quick: Callable[[Solver], bool],
    ) -> None:
        """Call `work` with each group's position and its selected rows.

        Beside the cache, one group's fit is in memory at a time. A group without rows, or without
        weight, gets all rows and a warning. If the only fit `is_quick`, no thread is used.
        """
        if _is_whole(view, selection):
            if is_quick(view.cached.solver):
                return work(0, Chosen(view.cached.solver, view.summary.n_rows))
            return await self._threads.run(_answer_whole, view, partial(work, 0))
        sliced, plans = await self._plans(view, selection, groups, lenient=True)
        if len(plans) == 1 and (only := sliced.cached(plans[0].blend)) and is_quick(only.solver):
            return work(0, plans[0].chosen(only.solver))
        weightless: list[int] = []
        await self._threads.run_steps(_in_turn(sliced, dict(enumerate(plans)), work, weightless))
        if weightless:
            _, [of_all] = await self._plans(view, selection, [None], lenient=True)
            fault = "has only rows of weight 0" + " in this range" * (of_all.since is not None)
            others = {at: of_all.in_place_of(plans[at].group, fault) for at in weightless}
            await self._threads.run_steps(_in_turn(sliced, others, work, []))
        return None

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
                return replace(record, n_rows=view.index.n_rows, take_backs=view.index.n_take_backs)
        return record

    async def _plans(
        self, view: View, selection: Selection, groups: Sequence[str | None], *, lenient: bool
    ) -> tuple[SlicedView, list[_Plan]]:
        """Return a plan for each group, once the slices that they need have been read."""
        sliced = check_sliced(view, next(iter(selection.given), "group"))
        if selection.pool:
            check_grouped(view, "pool")
        span = Clock.of(view.model.settings, sliced.index).span(selection)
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
        if len(groups) == 1 and only and sliced.cached(only.blend):
            return sliced, [only]
        stop_if_hung_up()
        await self._replay.read_slices(sliced, needed)
        return sliced, plans


def _is_whole(view: View, selection: Selection) -> TypeGuard[PlainView]:
    """Return whether the query is for a model's only summary. Raises `Refusal` if that is empty."""
    if not isinstance(view, PlainView) or selection.given:
        return False
    if not view.summary.n_rows:
        raise no_rows(view.model.name)
    return True


def _answer_whole(view: PlainView, work: Callable[[Chosen], T]) -> T:
    stop_if_hung_up()
    return view.cached.use(lambda solver: work(Chosen(solver, view.summary.n_rows)))


def _answer(view: SlicedView, plan: _Plan, merged: CachedSolver, work: Callable[[Chosen], T]) -> T:
    stop_if_hung_up()
    try:
        return merged.use(lambda solver: work(plan.chosen(solver)))
    finally:
        view.keep(plan.blend, merged)


def _in_turn(
    view: SlicedView,
    plans: dict[int, _Plan],
    work: Callable[[int, Chosen], None],
    weightless: list[int],
) -> Iterator[None]:
    """Do the work for each plan, as one step. A group without weight goes to `weightless`."""
    of_all: dict[Hashable, CachedSolver] = {}

    def all_rows(blend: Blend) -> CachedSolver:
        """Many groups may need these, so they are held even if the cache has no room."""
        return of_all.get(blend.key) or of_all.setdefault(blend.key, view.merged(blend))

    for number, (at, plan) in enumerate(plans.items()):
        if number:
            yield  # not after the last, which would then wait for a thread to do nothing
        merged = all_rows(plan.blend) if plan.group is None else view.merged(plan.blend, all_rows)
        if plan.group is None or merged.solver.summary.weight:
            _answer(view, plan, merged, partial(work, at))
        else:
            weightless.append(at)
        del merged  # before the next is made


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

    plan = _Plan(blend(group), start(since), start(until), group, warnings)
    if group is not None and pool and (plan.blend.slices or index.has_group(group)):
        return replace(plan, blend=replace(plan.blend, others=blend(None), pool=pool))
    if group is None or plan.blend.slices:
        return plan
    if not lenient:
        raise no_rows_of(view, group)
    fault = "has no rows in this range" if index.has_group(group) else "is unknown"
    return replace(plan, blend=blend(None), group=None).in_place_of(group, fault)


def _group_counts(view: SlicedView) -> list[tuple[str, int]]:
    if "groups" not in view.answers:
        counts = Counter[str]()
        for piece in view.index:
            counts[piece.group] += piece.n_rows
        view.answers["groups"] = sorted(counts.items())
    found: list[tuple[str, int]] = view.answers["groups"]
    return found
