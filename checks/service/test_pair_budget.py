"""A sliced model with pairs that fills the service's limit goes on at the budget that it names."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ridgestream import Client, RidgestreamError
from sketchcore import TableRidge


def day(number, n_rows):
    random = np.random.default_rng(number)
    X = pd.DataFrame(random.integers(0, 20, (n_rows, 4)), columns=list("abcd"))
    return X.assign(y=X.a * X.b / 20 + random.normal(size=n_rows), day=number)


@pytest.mark.parametrize("n_rows", [6_000, 30_000], ids=["slices of rows", "slices of summaries"])
def test_the_refusal_names_a_budget_that_fits(start_service, start_redis, n_rows):
    limits = {"max_state_bytes": 4 * 2**20, "redis_url": start_redis().url}
    with (
        Client(start_service(**limits).url) as client,
        Client(start_service(**limits).url) as other,
    ):
        settings = {"terms": "pairs", "pair_budget": 400, "ignore": "day"}
        client.create("m", targets="y", alpha=2, time="day", period=1, **settings)
        days = []
        while True:
            days.append(day(len(days), n_rows))
            try:
                client.add_rows("m", days[-1])
            except RidgestreamError as refusal:
                budget = int(re.search(r'{"pair_budget": (\d+)}', str(refusal))[1])
                break
        other.coefficients("m")
        before = client.model("m").stored_bytes
        assert 20 < budget < 400
        assert client.update("m", pair_budget=budget).stored_bytes < 0.75 * before
        other.add_rows("m", days[-1])

        rows = pd.concat(days)
        known = TableRidge(2, **settings | {"pair_budget": budget}).fit(rows[list("abcd")], rows.y)
        new = rows[list("abcd")][:50]
        for replica in client, other:
            assert_allclose(replica.predict("m", new), known.predict(new), 1e-6, 1e-8)
