"""Read a fit term by term: each term's effect along its columns, and its part in a prediction."""

from sketchcore.fitting.effects.explanation import explain
from sketchcore.fitting.effects.fit_terms import FitTerms
from sketchcore.fitting.effects.kinds import terms_of_fit
from sketchcore.fitting.effects.results import Effects, Explanation
from sketchcore.fitting.effects.tables import effects

__all__ = ["Effects", "Explanation", "FitTerms", "effects", "explain", "terms_of_fit"]
