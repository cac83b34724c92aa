"""Mergeable summaries of rows, their stored forms, and ridge solutions from them.

rows -> Summary (moments + Gram or Sketch) -> Solver -> Fit
"""

from sketchcore.streaming.entries import encode_merge, encode_rows
from sketchcore.streaming.results import Fit, Path
from sketchcore.streaming.solver import Solver
from sketchcore.streaming.spec import Settings, Spec, check_mergeable
from sketchcore.streaming.state import State, dump_state, load_state
from sketchcore.streaming.summary import Summary

__all__ = [
    "Fit",
    "Path",
    "Settings",
    "Solver",
    "Spec",
    "State",
    "Summary",
    "check_mergeable",
    "dump_state",
    "encode_merge",
    "encode_rows",
    "load_state",
]
