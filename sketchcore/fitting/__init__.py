"""Solve for ridge coefficients from a summary, with their error bound and warnings."""

from sketchcore.fitting.free_features import free_of
from sketchcore.fitting.live_fit import LiveFit
from sketchcore.fitting.penalty import Penalty
from sketchcore.fitting.results import Fit, Path
from sketchcore.fitting.solver import Solver

__all__ = ["Fit", "LiveFit", "Path", "Penalty", "Solver", "free_of"]
