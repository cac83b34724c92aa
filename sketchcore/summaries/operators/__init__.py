"""The forms in which a summary hands its covariance to the solver."""

from sketchcore.summaries.operators.dense import Factored, Whole
from sketchcore.summaries.operators.sparse import SparseCovariance

Operator = Whole | Factored | SparseCovariance
