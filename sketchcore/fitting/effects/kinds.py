"""Choose how a fit's features make terms."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, cast

from sketchcore.fitting.effects.fit_terms import FitTerms
from sketchcore.fitting.effects.fixed import FixedTerms
from sketchcore.fitting.effects.open import OpenTerms
from sketchcore.fitting.live_fit import LiveFit
from sketchcore.fitting.system import go_on
from sketchcore.linalg import within_float64

if TYPE_CHECKING:  # so that a model of arrays does not wait for the readers of files
    from sketchcore.features import AnyLayout, Layout


def terms_of_fit(
    fit: LiveFit,
    layout: "AnyLayout | None" = None,
    may_stop: Callable[[], None] = go_on,
    *,
    features: Sequence[str] | None = None,
) -> FitTerms:
    """Return a fit's terms.

    A fixed model's are the columns of its `layout`, or else its `features`, if those have names.
    """
    with within_float64():
        if known := fit.alpha_fits[0].problem.feature_map:
            return OpenTerms(fit, may_stop, known)
        if layout is None:
            return FixedTerms(fit, may_stop, features, {}, False)
        fixed = cast("Layout", layout)
        return FixedTerms(fit, may_stop, fixed.inputs, fixed.levels, fixed.drop_first)
