"""A model as one worker holds it: its snapshot, with the log applied up to some position."""

from abc import ABC, abstractmethod
from dataclasses import asdict, replace
from functools import reduce
from typing import Any

from app.definition import Model
from app.errors import Damaged
from app.models.views.cached_solver import CachedSolver
from app.store.catalog import Position, Record
from app.store.logs import Page, Snapshot
from sketchcore.limits import MIB
from sketchcore.settings import SETTINGS
from sketchcore.stored import State, apply_entry, dump_state, load_state
from sketchcore.summaries import Summary, new_summary

_QUICK_PAGE_BYTES, _QUICK_PAGE_ENTRIES, _QUICK_SUMMARY_BYTES = 32 * 1024, 4, 4 * MIB


class View(ABC):
    """A model in memory, which `Replay` keeps up to date. It is empty until it is restored."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.position = Position()
        self.base_seq = 0  # where the log in Redis started when it was last seen
        self.is_loaded = False
        self.checked_at = 0

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """About how much memory the view takes."""

    def drop_matrices(self) -> None:
        """Let go of the large part of what was worked out for queries."""
        self.drop_fits()

    @abstractmethod
    def drop_fits(self) -> None:
        """Let go of all that was worked out for queries."""

    @abstractmethod
    def restore(self, snapshot: bytes | None) -> None:
        """Start again from a snapshot, or from no rows."""

    @abstractmethod
    def apply_log(self, page: Page) -> None:
        """Add the next entries of the log."""

    @abstractmethod
    def to_snapshot(self) -> Snapshot:
        """Return what replaces the log up to the view's position."""

    def may_lead_to(self, record: Record) -> bool:
        """Return whether the log in Redis can bring this view to the record's end."""
        return self.is_loaded and record.base_seq <= self.position.seq <= record.end.seq

    def is_quick(self, page: Page) -> bool:
        """Return whether applying the page costs less than handing it to a thread would."""
        is_short = len(page.entries) <= _QUICK_PAGE_ENTRIES
        return is_short and page.end.bytes - self.position.bytes <= _QUICK_PAGE_BYTES

    def follow(self, model: Model) -> None:
        """Take on a newer definition of the same model."""
        self.model = model

    def _header(self) -> dict[str, Any]:
        """Return what a snapshot records of its model and position."""
        return {"generation": self.model.generation, **asdict(self.position)}

    def _start_at(self, header: dict[str, Any] | None) -> None:
        if header and header.pop("generation", None) != self.model.generation:
            raise Damaged("Its snapshot belongs to another model.")
        self.position = Position(**header or {})
        self.base_seq, self.is_loaded = self.position.seq, True


class PlainView(View):
    """The view of a model with one summary."""

    cached: CachedSolver

    @property
    def summary(self) -> Summary:
        """The summary of all rows."""
        return self.cached.solver.summary

    @property
    def nbytes(self) -> int:
        return 4096 + self.cached.nbytes

    def drop_matrices(self) -> None:
        self.cached = self.cached.without_matrices()

    def drop_fits(self) -> None:
        self.cached = self.cached.without_fits()

    def restore(self, snapshot: bytes | None) -> None:
        state = State(new_summary(self.model.spec)) if snapshot is None else load_state(snapshot)
        self._start_at(None if snapshot is None else {"generation": None, **state.extra})
        self._hold(state.summary)

    def apply_log(self, page: Page) -> None:
        summary = reduce(apply_entry, page.entries, self.summary)
        if summary is not self.summary:
            self._hold(summary)
        self.position = page.end

    def to_snapshot(self) -> Snapshot:
        return Snapshot(dump_state(State(self.summary, extra=self._header())), self.position)

    def is_quick(self, page: Page) -> bool:
        is_small = self.summary.nbytes <= _QUICK_SUMMARY_BYTES
        return is_small and not self.summary.spec.pays_for_zeros and super().is_quick(page)

    def follow(self, model: Model) -> None:
        defaults_changed = _defaults(model) != _defaults(self.model)
        if model.settings.pair_budget != self.model.settings.pair_budget:
            self.is_loaded = False  # so that the pairs are made coarser in a thread
        super().follow(model)
        if self.is_loaded and defaults_changed:
            # Replicas must all approximate the log's rows around the same fit.
            self.is_loaded = not self.summary.depends_on_defaults
            self._hold(self.summary)

    def _hold(self, summary: Summary) -> None:
        # A snapshot can be newer than the definition, and so have the lower budget.
        budget = min(summary.spec.settings.pair_budget, self.model.settings.pair_budget)
        defaults = _defaults(self.model) | {"pair_budget": budget}
        settings = summary.spec.settings.model_copy(update=defaults)
        if settings != summary.spec.settings:
            summary.adopt(replace(summary.spec, settings=settings))
        self.cached = CachedSolver(summary, self.model.layout)


def _defaults(model: Model) -> dict[str, Any]:
    return {s.name: getattr(model.settings, s.name) for s in SETTINGS if s.patch}
