"""The table that says which system solves each form of covariance."""

from collections.abc import Callable

from sketchcore.fitting.direct.curves import CurveSystem
from sketchcore.fitting.direct.sketch import SketchSystem
from sketchcore.fitting.direct.whole import WholeSystem
from sketchcore.fitting.iterative.system import IterativeSystem
from sketchcore.fitting.penalty import Scaling
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.system import RidgeSystem
from sketchcore.summaries.operators.dense import Factored, Whole
from sketchcore.summaries.operators.sparse import SparseCovariance

SYSTEMS: dict[type, Callable[[SummaryProblem, Scaling], RidgeSystem]] = {
    Whole: WholeSystem,
    Factored: SketchSystem,
    SparseCovariance: IterativeSystem,
}


def new_system(
    problem: SummaryProblem, scaling: Scaling, previous: RidgeSystem | None = None
) -> RidgeSystem:
    """Return the system for this problem. It may reuse parts of the `previous` one."""
    covariance = problem.covariance
    is_whole = isinstance(covariance, SparseCovariance) and covariance.is_solved_directly
    kind = SYSTEMS[Whole if is_whole else type(covariance)]
    system = (CurveSystem if scaling.has_curves and kind is WholeSystem else kind)(problem, scaling)
    if type(previous) is type(system):
        system.reuse(previous)
    return system
