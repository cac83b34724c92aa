"""The table of the kinds of summary."""

from collections.abc import Callable

from sketchcore.summaries.dense.exact import ExactSummary
from sketchcore.summaries.open.summary import OpenSummary
from sketchcore.summaries.sketch.summary import AnchoredSummary, SketchedSummary
from sketchcore.summaries.sparse.summary import SparseSummary
from sketchcore.summaries.spec import Spec
from sketchcore.summaries.summary import Summary

KINDS: dict[str, Callable[[Spec], Summary]] = {
    "exact": ExactSummary,
    "sketched": SketchedSummary,
    "anchored": AnchoredSummary,
    "sparse": SparseSummary,
    "open": OpenSummary,
}


def new_summary(spec: Spec) -> Summary:
    """Return a summary without rows, of the kind that the spec calls for."""
    return KINDS[spec.kind](spec)
