"""What a pickled object shows its user, and how a later answer is compared with a stored one."""

import numpy as np
import pandas as pd
import pytest

FIT = "coef intercept alpha method n_rows error_bound r2 rmse df quality score criterion"
RESULT = "coef intercept alpha solver converged iterations residual error_bound seed history path"
ESTIMATOR = "coef_ intercept_ alpha_ error_bound_ n_rows_ n_features_in_ feature_names_in_ result_"
ATTRIBUTES = {
    "Fit": f"{FIT} suggested_sketch_size features",
    "Path": "fits best_alpha criterion spectrum shrinkage",
    "Result": f"{RESULT} sketch_size degree",
    "StreamingRidge": ESTIMATOR,
    "TableRidge": f"{ESTIMATOR} feature_names_out_",
}
# Wording may improve, and these sizes and times describe the running service.
FREE_TO_CHANGE = {
    "warnings",
    "seconds",
    "state_bytes",
    "stored_bytes",
    "expires_at",
    "idempotency_seconds",
}


def shown(value, rows=None):
    """The value as JSON data: its public attributes, and its predictions for `rows`."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [shown(item) for item in value]
    if hasattr(value, "predict_one"):
        return {"predictions": [shown(value.predict_one(row)) for row in rows]}
    if (names := ATTRIBUTES.get(type(value).__name__)) is None:
        return value
    found = {name: shown(getattr(value, name)) for name in names.split() if hasattr(value, name)}
    if hasattr(value, "get_params"):
        found["parameters"] = {name: shown(given) for name, given in value.get_params().items()}
    if rows is not None:
        found["predictions"] = shown(value.predict(as_input(rows)))
    return found


def as_input(rows):
    """Stored rows as a model takes them: columns as a frame, events as they are, else an array."""
    if isinstance(rows, dict):
        return pd.DataFrame(rows)
    return rows if isinstance(rows[0], dict) else np.array(rows)


def assert_still(found, known, place="the answer"):
    """`found` says all that `known` did, to rounding. It may have more fields."""
    if isinstance(known, dict):
        for name, value in known.items():
            assert name in found, f"{place} has lost {name}"
            if name not in FREE_TO_CHANGE:
                assert_still(found[name], value, f"{place}.{name}")
    elif isinstance(known, list):
        assert len(found) == len(known), place
        for number, pair in enumerate(zip(found, known, strict=True)):
            assert_still(*pair, f"{place}[{number}]")
    elif isinstance(known, float):
        assert found == pytest.approx(known, rel=1e-6, abs=1e-8), place
    else:
        assert found == known, place


def correct_score(fit, n_rows, half_life=None):
    """Releases 1 and 2 scored a fit by Kish's count of its weights. This counts its rows."""
    left = 0.5 ** (np.arange(n_rows) / (half_life or np.inf))
    n = left.sum() ** 2 / (left @ left)
    fit["score"] = float(np.mean(np.square(fit["rmse"])) / (1 - fit["df"] / n) ** 2)
