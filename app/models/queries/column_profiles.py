"""Describe an open model from its summary: its features, its columns, and what looks wrong."""

import heapq
from dataclasses import dataclass
from itertools import compress
from typing import Any
from weakref import WeakKeyDictionary

from sketchcore.features import AnyLayout, ColumnProfile, OpenLayout, describe_columns
from sketchcore.summaries import Summary
from sketchcore.summaries.open.summary import OpenSummary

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
    if isinstance(summary, OpenSummary) and isinstance(layout, OpenLayout):
        return _describe(summary, layout).warnings
    return []


def profile(summary: OpenSummary, layout: OpenLayout) -> dict[str, Any]:
    """Return the fields of a model's details that only its summary knows. Their size is bounded."""
    found, summary = _describe(summary, layout), summary.settled()
    is_feature = summary.vocabulary.is_feature
    if found.features is None:
        names = compress(summary.vocabulary.names, is_feature.tolist())
        found.features = heapq.nsmallest(MOST_FEATURES, names)
    return {
        "method": summary.method,
        "n_features": int(is_feature.sum()),
        "features": found.features,
        "columns": found.columns[:MOST_COLUMNS],
        "n_columns": len(found.columns),
        "warnings": found.warnings,
    }


def _describe(summary: OpenSummary, layout: OpenLayout) -> _Description:
    found, slack = _descriptions.get(summary), _GROWTH if len(summary.vocabulary) > _WIDE else 1
    if found is None or not found.n_rows <= summary.n_rows <= slack * found.n_rows:
        found = _Description(summary.n_rows, *describe_columns(summary.tally(), layout))
        _descriptions[summary] = found
    return found
