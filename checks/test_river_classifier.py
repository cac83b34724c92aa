"""River's own checks of `RidgeClassifier`, which predict after each of thousands of events."""

import pytest
from river import checks

from sketchcore.river import RidgeClassifier


@pytest.mark.timeout(600)
def test_it_passes_rivers_checks():
    checks.check_estimator(RidgeClassifier())
