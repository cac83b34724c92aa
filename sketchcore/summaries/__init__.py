"""Mergeable summaries: what is kept of the rows, in place of the rows."""

from sketchcore.summaries.kinds import new_summary
from sketchcore.summaries.spec import Spec, check_mergeable
from sketchcore.summaries.summary import Summary

__all__ = ["Spec", "Summary", "check_mergeable", "new_summary"]
