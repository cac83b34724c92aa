"""Describe an open model from its summary: its features, its columns, and what looks wrong."""

import heapq
from dataclasses import dataclass
from typing import Any, cast
from weakref import WeakKeyDictionary

from sketchcore.features import AnyLayout, ColumnProfile, OpenLayout, describe_columns
from sketchcore.summaries import Summary

MOST_FEATURES, MOST_COLUMNS = 10_000, 1000
# Describing reads every name. So a wide model keeps its description until its rows have grown.
_WIDE, _GROWTH = 20_000, 1.05


@dataclass
class _Description:
    n_rows: int
    columns: list[ColumnProfile]
    warnings: list[str]
    features: list[str] | None = None


_descriptions: WeakKeyDictionary[Summary, _Description] = WeakKeyDictionary()


def column_warnings(summary: Summary, layout: AnyLayout) -> list[str]:
    """Return what looks mistaken in the columns of an open model. A fixed one has no warnings."""
    return _describe(summary, layout).warnings


def profile(summary: Summary, layout: AnyLayout) -> dict[str, Any]:
    """Return the fields of a model's details that only its summary knows. Their size is bounded."""
    found, summary = _describe(summary, layout), summary.flushed()
    if found.features is None:
        found.features = heapq.nsmallest(MOST_FEATURES, summary.feature_names())
    return {
        "method": summary.method,
        "n_features": summary.n_features,
        "features": found.features,
        "columns": found.columns[:MOST_COLUMNS],
        "n_columns": len(found.columns),
        "warnings": found.warnings,
    }


def _describe(summary: Summary, layout: AnyLayout) -> _Description:
    found, slack = _descriptions.get(summary), _GROWTH if summary.width > _WIDE else 1
    if found is None or not found.n_rows <= summary.n_rows <= slack * found.n_rows:
        tally = summary.tally()
        columns, warnings = describe_columns(tally, cast(OpenLayout, layout)) if tally else ([], [])
        warnings = [*cast(OpenLayout, layout).warnings, *warnings] if tally else []
        found = _descriptions[summary] = _Description(summary.n_rows, columns, warnings)
    return found
