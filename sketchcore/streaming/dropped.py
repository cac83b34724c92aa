"""What is known of the rows R, with targets g, that a sketch has dropped: K = B'B + R'R."""

from dataclasses import dataclass

import numpy as np

from sketchcore.rows import Array
from sketchcore.streaming.anchored import Anchors
from sketchcore.streaming.system import System


@dataclass(frozen=True)
class Dropped:
    """`cross` is R'g and `target_scatter` is |g|^2, both exact. The probe is random sums of R."""

    shrinkage: float
    probe: Array
    probe_targets: Array
    cross: Array
    target_scatter: Array
    anchors: Anchors | None = None
    curvature: float = 0.0

    def fitted_scatter(self, coef: Array) -> Array:
        """An estimate of |R coef|^2 for each target.

        The part along g is known exactly, so the better the fit, the less is left to chance.
        """
        along = np.einsum("ij,ij->j", coef, self.cross)
        slope = np.where(self.target_scatter > 0, along / self.target_scatter, 0)
        across = ((self.probe @ coef - slope * self.probe_targets) ** 2).sum(axis=0)
        fitted: Array = across + slope * along
        return fitted

    def df(self, system: System, units: Array, shift: float) -> float:
        """An estimate of trace(R'R (B'B + shift I)^-1), with the columns in the system's units."""
        basis, probe = system.spectral, self.probe / units
        sampled = float(np.vdot(probe, probe))
        if sampled == 0:
            return 0.0
        # The trace of R'R is known, unless it has cancelled; the probe only shares it out.
        trace = float(system.lengths @ system.lengths - basis.values.sum())
        shares = ((probe @ basis.vectors) ** 2).sum(axis=0) / sampled
        reach = (shares / (basis.values + shift)).sum() + max(1 - shares.sum(), 0) / shift
        return (trace if trace > 1e3 * basis.noise else sampled) * float(reach)
