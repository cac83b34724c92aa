"""A result's predictions for data frames."""

import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from sketchcore import InputError, solve
from tests.batch.tables import design, homes


@pytest.mark.parametrize("form", [pd.DataFrame, pa.table])
def test_columns_go_by_name(form):
    X, y = design(homes()), homes().price
    result = solve(form(X), y, alphas=[1, 10])
    for fit in result, result.path[1]:
        expected = X.to_numpy() @ fit.coef + fit.intercept
        for rows in form(X[X.columns[::-1]]), form(X), X.to_numpy():
            assert_allclose(fit.predict(rows, alpha=10), expected)
    with pytest.raises(InputError, match="only X has 'size', and only the solve had 'area'"):
        result.predict(form(X.rename(columns={"area": "size"})))
