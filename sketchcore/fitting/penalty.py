"""The penalty of a fit: its strength `alpha`, and the `Scaling` that shares it among features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from sketchcore.errors import InputError
from sketchcore.fitting.free_features import Free, free_of
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.rows import Array
from sketchcore.settings import MAX_ALPHA
from sketchcore.summaries import Spec
from sketchcore.summaries.columns.terms import Term

Alpha: TypeAlias = float | Literal["auto"] | tuple[float, ...]
Shares: TypeAlias = tuple[tuple[Term, float], ...]


class Scaling(NamedTuple):
    """The shape of a penalty: S in `(K + alpha S) coef = c`, which is diag(units^2).

    A system is prepared for one scaling, and then solves at any alpha. If it `has_curves`, their
    features have units of their own, and `shares` multiply the alpha of some terms. S is 0 at what
    is `free`.
    """

    standardize: bool = False
    has_curves: bool = False
    shares: Shares = ()
    free: Free = ()

    @property
    def is_plain(self) -> bool:
        """Whether all units are 1."""
        return not (self.standardize or self.has_curves)

    def units(self, problem: SummaryProblem) -> Array:
        """Return what each live feature's coefficient is multiplied by before it is penalised."""
        units = problem.deviations if self.standardize else np.ones_like(problem.deviations)
        if not (self.has_curves and (feature_map := problem.feature_map)):
            return units
        (names, group), shares = feature_map.alpha_groups, dict(self.shares)
        roots = np.sqrt([shares.get(name, 1.0) for name in names])
        return np.asarray(units * (feature_map.units * roots[group])[problem.live])


@dataclass(frozen=True)
class Penalty:
    """The penalty that a query asks for. None stands for the model's own setting.

    `alpha` is a number, "auto", or a sequence of one number per target; else it raises
    `InputError`. With `standardize`, the penalty is on each coefficient times its feature's
    standard deviation. The coefficients are in the original units either way.
    """

    alpha: Any = None
    standardize: bool | None = None

    def __post_init__(self) -> None:
        alpha = self.alpha
        if is_per_target(alpha):
            object.__setattr__(self, "alpha", tuple(map(check_alpha, alpha)))
        elif not (alpha is None or (isinstance(alpha, str) and alpha == "auto")):
            object.__setattr__(self, "alpha", check_alpha(alpha))

    def resolved(self, spec: Spec, features: Sequence[str] | None) -> tuple[Alpha, Scaling]:
        """Return the alpha and scaling for a model. Raises `InputError` if they do not fit it."""
        settings, n_targets = spec.settings, spec.n_targets
        alpha = Penalty(settings.alpha).alpha if self.alpha is None else self.alpha
        if isinstance(alpha, tuple) and len(alpha) == 1:
            alpha = alpha[0]
        elif isinstance(alpha, tuple) and settings.is_classifier:
            raise InputError(f"alpha has {len(alpha)} values, but all classes share one. Give one.")
        elif isinstance(alpha, tuple) and len(alpha) != n_targets:
            raise InputError(
                f"alpha has {len(alpha)} values, but the model has {n_targets} targets. "
                "Give one alpha per target, or one for all."
            )
        standardize = settings.standardize if self.standardize is None else self.standardize
        free = free_of(spec, features)
        return alpha, Scaling(bool(standardize), has_curves=settings.has_curves, free=free)


def is_per_target(alpha: object) -> bool:
    """Return whether alpha is a list or an array, with one number for each target."""
    return isinstance(alpha, list | tuple) or getattr(alpha, "ndim", 0) == 1


def check_alpha(alpha: object) -> float:
    """Return alpha as a float. Raises `InputError` unless it is a number in the allowed range."""
    if isinstance(alpha, int | float | np.integer | np.floating) and not isinstance(alpha, bool):
        number = alpha.item() if isinstance(alpha, np.generic) else alpha
        if 0 <= number <= MAX_ALPHA:
            return abs(float(number))
    raise InputError(f"alpha is {alpha!r:.40}. Give a number from 0 to {MAX_ALPHA:g}, or 'auto'.")
