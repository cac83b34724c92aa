"""Backtest a model: each period's error under the fit before it, and coefficients over time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from app.errors import Refusal, TooLarge
from app.models.queries.feature_choice import FeatureChoice
from app.models.queries.fits import HistoryQuery, most_numbers, per_target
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
from app.server.threads import Threads
from app.settings import Settings
from sketchcore.features import AnyLayout
from sketchcore.fitting import LiveFit, Solver
from sketchcore.fitting.history import Backtest, pooled, trailing_summaries
from sketchcore.stored.slice_codecs import SliceCodec
from sketchcore.stored.slice_contents import flush_slices, merge_slices
from sketchcore.summaries import Summary
from sketchcore.summaries.slices.index import Slice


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

    def slices(self) -> Iterator[Slice]:
        return chain(*(self.everyone or self.own).values())

    def detach(self) -> None:
        """Flush and copy the slices, so that their view can be let go."""
        flush_slices(self.codec, self.slices())
        for periods in self.own, self.everyone:
            periods.update({key: list(map(replace, slices)) for key, slices in periods.items()})

    def entries(self) -> Iterator[tuple[Time, Summary, Summary]]:
        """Yield each entry's start, its period's own rows, and the rows of its fit."""
        periods = list(self.everyone or self.own)
        walks = [self._trail(periods, rows) for rows in (self.own, self.everyone) if rows]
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

    def _trail(
        self, periods: list[int], rows: dict[int, list[Slice]]
    ) -> Iterator[tuple[Summary, Summary]]:
        def summary_of(period: int) -> Summary:
            return merge_slices(self.codec, rows.get(period, []), self.span.half_life, period)

        return trailing_summaries(periods, summary_of, self.span.window, self.span.half_life)


class History:
    """The query that walks forward through a model's periods."""

    def __init__(self, settings: Settings, replay: Replay, threads: Threads) -> None:
        self._settings, self._replay, self._threads = settings, replay, threads

    async def of(self, name: str, query: HistoryQuery) -> dict[str, Any]:
        """Return the answer's fields. Each entry's `window` and `half_life` end at its period."""
        async with self._replay.current(name) as found:
            view, walks = check_sliced(found, "history"), list[_Walk]()

            def needed() -> Iterator[Slice]:
                walks.append(_plan(view, query))
                return walks[-1].slices()

            await self._replay.read_slices(view, needed)
            await self._threads.run(walks[-1].detach)
            layout, walk = view.model.layout, walks[-1]
        assert layout is not None

        def solve(rows: Summary) -> LiveFit | None:
            return Solver(rows).fit(query.penalty) if rows.weight else None

        def answer() -> dict[str, Any]:
            # The last fit chooses the features, so that the others need not be kept whole.
            last = solve(walk.last()) if query.top or query.columns else None
            positions = query.pick(layout, last).positions if last else None
            backtest, starts = Backtest(positions, last), []
            for start, own, rows in walk.entries():
                starts.append(start)
                backtest.step(own, solve(rows))
                self._check_size(len(walk.starts) * backtest.width * len(layout.targets))
            fields = _fields(backtest, starts, layout, query) | walk.context
            return fields | {"warnings": [*fields["warnings"], *backtest.warnings]}

        return await self._threads.run(answer)

    def _check_size(self, numbers: int) -> None:
        if numbers > (most := most_numbers(self._settings)):
            raise TooLarge(
                f"The history would hold {numbers} coefficients, and the limit is {most}. Ask for "
                "fewer with top, columns or since, or raise RIDGESTREAM_MAX_DECODED_BYTES.",
                code="answer_too_large",
            )


def _plan(view: SlicedView, selection: Selection) -> _Walk:
    index, clock = view.index, Clock.of(view.model.settings)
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


def _fields(
    backtest: Backtest, starts: list[Time], layout: AnyLayout, choice: FeatureChoice
) -> dict[str, Any]:
    last = backtest.last
    if last is None:
        raise Refusal(
            "All chosen rows have a weight of zero. Choose a range that has others.",
            code="empty_selection",
        )
    names, coefs, effects = backtest.aligned()
    if layout.feature_names:
        names = choice.pick(layout, backtest.chooser or last).features
    history = [
        {
            "start": start,
            "n_rows": step.n_rows,
            "rmse": per_target(step.rmse),
            "r2": per_target(step.r2),
            "coef": per_target(coef),
            "intercept": per_target(step.intercept),
            "alpha": step.alpha,
        }
        for start, step, coef in zip(starts, backtest.steps, coefs, strict=True)
    ]
    return {
        "history": history,
        "rmse": per_target(backtest.rmse),
        "features": names,
        "columns": layout.columns_of(names),
        "effects": per_target(effects),
        "n_features": last.coef.shape[1],
        "targets": layout.targets,
    }
