"""Backtest a model: each period's error under the fit before it, and coefficients over time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

from app.errors import Refusal, TooLarge
from app.models.queries.feature_choice import Shown
from app.models.queries.fits import HistoryQuery, most_numbers
from app.models.queries.room import room_for
from app.models.queries.shapes import shape_of
from app.models.slices.ranges import (
    check_pool,
    check_sliced,
    group_of,
    no_rows_of,
    past_warning,
    resolve,
)
from app.models.slices.selection import Clock, Selection, Span, Time
from app.models.views.replay import Replay
from app.models.views.sliced_view import SlicedView
from app.server.hang_ups import stop_if_hung_up
from app.server.threads import Threads
from app.settings import Settings
from sketchcore.features import AnyLayout
from sketchcore.fitting import Solver
from sketchcore.fitting.history import Backtest, pooled, trailing_summaries
from sketchcore.limits import MIB
from sketchcore.stored.slice_codecs import SliceCodec
from sketchcore.stored.slice_contents import flush_slices, merge_slices
from sketchcore.summaries import Summary
from sketchcore.summaries.slices.index import Slice

_LEAST_ROOM = 16 * MIB  # with less, even a narrow model would merge each window anew


@dataclass
class _Walk:
    """The slices of a history by period, in which the merged past counts as its newest.

    `everyone` is empty without a pool. `starts` has the periods that get an entry.
    """

    codec: SliceCodec
    span: Span
    pool: float
    own: dict[int, list[Slice]]
    everyone: dict[int, list[Slice]]
    starts: dict[int, Time]
    context: dict[str, Any]

    @property
    def numbers_per_feature(self) -> int:
        """The coefficients that the answer holds for each feature, and for each class if any."""
        return len(self.starts) * self.codec.spec.n_targets

    def slices(self) -> Iterator[Slice]:
        return chain(*(self.everyone or self.own).values())

    def detach(self) -> None:
        """Flush and copy the slices, so that their view can be let go."""
        flush_slices(self.codec, self.slices())
        for periods in self.own, self.everyone:
            periods.update({key: list(map(replace, slices)) for key, slices in periods.items()})

    def entries(self, most_bytes: int) -> Iterator[tuple[Time, Summary, Summary]]:
        """Yield each entry's start, its period's own rows, and the rows of its fit.

        For a window, it keeps merges of about `most_bytes`, and as many for a pool.
        """
        periods, options = list(self.everyone or self.own), (self.span.window, self.span.half_life)
        walks = [
            trailing_summaries(periods, partial(self._summary, rows), *options, most_bytes)
            for rows in (self.own, self.everyone)
            if rows
        ]
        for period, (own, trailing), *everyone in zip(periods, *walks, strict=True):
            if period in self.starts:
                rows = pooled(trailing, everyone[0][1], self.pool) if everyone else trailing
                yield self.starts[period], own, rows

    def last(self) -> Summary:
        """Return the rows of the last entry's fit."""
        end, window = max(self.starts), self.span.window

        def merged(rows: dict[int, list[Slice]]) -> Summary:
            inside = (rows[at] for at in rows if at <= end and (not window or at > end - window))
            return merge_slices(self.codec, list(chain(*inside)), self.span.half_life, end)

        own = merged(self.own)
        return pooled(own, merged(self.everyone), self.pool) if self.everyone else own

    def least_features(self, suspect: int) -> int:
        """Return how many features the entries have at least.

        An open model's are counted only if they would pass `suspect`, were each period's all new.
        """
        rows = self.everyone or self.own
        each = (self._summary(rows, period) for period in reversed(self.starts))
        newest = next(each)
        if not self.codec.spec.is_open or newest.width * len(self.starts) <= suspect:
            return newest.n_features if newest.weight else 0
        names = set[str]()
        for summary in chain([newest], each):
            names.update(summary.feature_names() if summary.weight else ())
            if len(names) > suspect:
                break
        return len(names)

    def _summary(self, rows: dict[int, list[Slice]], period: int) -> Summary:
        stop_if_hung_up()
        return merge_slices(self.codec, rows.get(period, []), self.span.half_life, period)


class History:
    """The query that walks forward through a model's periods.

    It walks in threads of its own and without the model's view, so that it holds up no other query.
    """

    def __init__(
        self, settings: Settings, replay: Replay, threads: Threads, walk_threads: Threads
    ) -> None:
        self._settings, self._replay = settings, replay
        self._threads, self._walk_threads = threads, walk_threads

    async def of(self, name: str, query: HistoryQuery) -> dict[str, Any]:
        """Return the answer's fields. Each entry's `window` and `half_life` end at its period."""
        async with self._walk_threads.turn(name):
            stop_if_hung_up()
            async with self._replay.current(name) as found:
                view, walks = check_sliced(found, "history"), list[_Walk]()

                def needed() -> Iterator[Slice]:
                    walks.append(_plan(view, query))
                    return walks[-1].slices()

                await self._replay.read_slices(view, needed)
                await self._threads.run(walks[-1].detach)
                layout, room = view.model.layout, room_for(view, self._settings)
            assert layout is not None
            walk, run = walks[-1], self._walk_threads.run
            backtest, shown = await run(self._start, walk, layout, query)
            starts: list[Time] = []
            steps = self._steps(walk, query, backtest, starts, partial(_solver, layout, room))
            await self._walk_threads.run_steps(steps)
            fields = await run(_fields, backtest, starts, layout, shown) | walk.context
            return fields | {"warnings": [*fields["warnings"], *backtest.warnings]}

    def _start(
        self, walk: _Walk, layout: AnyLayout, query: HistoryQuery
    ) -> tuple[Backtest, Shown | None]:
        """Return a backtest without steps, and the features to which the query limits it."""
        # The last fit chooses the features, so that the others need not be kept whole.
        shown = _chosen_features(walk.last(), layout, query) if query.top or query.columns else None
        if shown:
            return Backtest(
                shown.positions, None if layout.feature_names else shown.features
            ), shown
        suspect = most_numbers(self._settings) // walk.numbers_per_feature
        self._check_size(walk.numbers_per_feature * walk.least_features(suspect))
        return Backtest(), None

    def _steps(
        self,
        walk: _Walk,
        query: HistoryQuery,
        backtest: Backtest,
        starts: list[Time],
        solver_of: Callable[[Summary], Solver],
    ) -> Iterator[None]:
        for start, own, rows in walk.entries(max(self._settings.cache_bytes // 4, _LEAST_ROOM)):
            starts.append(start)
            backtest.step(own, solver_of(rows), query.penalty)
            self._check_size(
                walk.numbers_per_feature * (len(backtest.classes) or 1) * backtest.width
            )
            if len(starts) < len(walk.starts):
                yield

    def _check_size(self, numbers: int) -> None:
        if numbers > (most := most_numbers(self._settings)):
            raise TooLarge(
                f"The history would hold at least {numbers} coefficients, and the limit is {most}. "
                "Ask for fewer with top, columns or since, or raise RIDGESTREAM_MAX_DECODED_BYTES.",
                code="answer_too_large",
            )


def _plan(view: SlicedView, selection: Selection) -> _Walk:
    index, clock = view.index, Clock.of(view.model.settings, view.index)
    if clock.length is None:
        raise Refusal(
            f"history needs a model with periods, and {view.model.name!r} has none. Create one "
            "with a period, such as period=1d."
        )
    check_pool(view, selection)
    span, group = clock.span(selection), group_of(view, selection.group)
    since, until, _ = resolve(view, replace(span, window=None))

    def by_period(of: str | None) -> dict[int, list[Slice]]:
        chosen = index.choose(since, until, of)
        return {max(slices[0].last, index.past_end - 1): slices for slices in chosen}

    if not (own := by_period(group)):
        raise no_rows_of(view, group or "")
    starts = {
        period: clock.start(index.past_start if period < index.past_end else period)
        for period in own
        if not (span.window and index.cuts_past(max(since, period + 1 - span.window), period + 1))
    }
    warnings = past_warning(view, span, since, index.past_end - 1)
    if len(starts) < len(own):
        cut = (
            f"The windows of the first {len(own) - len(starts)} periods cut into the merged past, "
            f"so they are left out. Add since={clock.start(index.past_end)} to start after it."
        )
        if not starts:
            raise Refusal(cut, code="merged_past")
        warnings.append(cut)
    used = {"since": clock.start(since), "until": clock.start(until)}
    context = {**used, "group": group, "warnings": warnings}
    everyone = by_period(None) if selection.pool else {}
    return _Walk(view.codec, span, selection.pool, own, everyone, starts, context)


def _solver(layout: AnyLayout, room: int, rows: Summary) -> Solver:
    solver = Solver(rows, layout.feature_names, may_stop=stop_if_hung_up)
    solver.advise_within(room)
    return solver


def _chosen_features(rows: Summary, layout: AnyLayout, query: HistoryQuery) -> Shown | None:
    solver = Solver(rows, layout.feature_names, may_stop=stop_if_hung_up)
    return query.pick(layout, solver.fit(query.penalty)) if rows.weight else None


def _fields(
    backtest: Backtest, starts: list[Time], layout: AnyLayout, shown: Shown | None
) -> dict[str, Any]:
    last = backtest.last
    if last is None:
        raise Refusal(
            "All chosen rows have a weight of zero. Choose a range that has others.",
            code="empty_selection",
        )
    names, coefs, effects = backtest.aligned()
    if layout.feature_names:
        names = shown.features if shown else list(layout.feature_names)
    shape, steps = shape_of(backtest.classes), backtest.steps
    history = [
        {
            "start": start,
            "n_rows": step.n_rows,
            **shape.quality(step),
            "coef": shape.each(coef),
            "intercept": shape.each(intercept),
            "alpha": step.alpha,
        }
        for start, step, coef, intercept in zip(
            starts, steps, coefs, backtest.intercepts(), strict=True
        )
    ]
    return {
        "history": history,
        **shape.overall(backtest),
        **shape.labels,
        "features": names,
        "columns": layout.columns_of(names),
        "effects": shape.each(effects),
        "n_features": last.coef.shape[1],
        "targets": layout.targets,
    }
