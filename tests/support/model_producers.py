"""Producers for open, sparse and sliced models, and for one with pairs. Each has its own audit."""

from collections import defaultdict
from typing import ClassVar

import numpy as np
from scipy import sparse
from sklearn.linear_model import Ridge

from sketchcore import TableRidge
from tests.support.open_oracle import refit
from tests.support.producers import Producers, assert_fits, noisy_rows

DAY, FIRST_DAY, DAYS = 86_400, 19_000, 4


class OpenProducers(Producers):
    """Ragged events, whose new columns and levels reach different replicas at the same time."""

    settings: ClassVar = {"schema": "open", "alpha": 1}

    def _batch(self, rng, number):
        def event():
            cells = {
                "town": f"t{rng.integers(1 + min(number // 10, 20))}",
                "mixed": "many" if rng.random() < 0.3 else rng.normal(5),
                f"late{rng.integers(1 + min(number // 30, 5))}": rng.normal(1e3, 10),
            }
            return {"x": rng.normal()} | {c: v for c, v in cells.items() if rng.random() < 0.8}

        events = [event() for _ in range(rng.integers(1, self._most_rows + 1))]
        y = [event["x"] + len(event) + 10 * rng.normal() for event in events]
        body = [event | {"y": target} for event, target in zip(events, y, strict=True)]
        return (events, y), "rows", {"json": body, "params": {"target": "y"}}

    def _expected(self, events, y):
        return refit(events, y)[0]

    def assert_each_row_once(self, service):
        events = [event for batch, _ in self.batches for event in batch]
        expected = self._expected(events, np.concatenate([y for _, y in self.batches]))
        fit = service.http.get(f"/v1/models/{self.name}/coefficients").json()
        assert fit["n_rows"] == len(events)
        assert sorted(fit["features"]) == sorted(expected)
        coef = np.array([expected[name] for name in fit["features"]])
        assert np.linalg.norm(fit["coef"] - coef) <= 1e-8 * np.linalg.norm(coef)


class PairProducers(OpenProducers):
    """The same events, under which knots coarsen and pairs drop out. Some come as merges."""

    settings: ClassVar = {"terms": "pairs", "pair_budget": 300, "alpha": 1}

    def _batch(self, rng, number):
        batch, route, request = super()._batch(rng, number)
        if number % 5:
            return batch, route, request
        return batch, "merge", {"content": TableRidge(**self.settings).fit(*batch).to_bytes()}

    def _expected(self, events, y):
        model = TableRidge(**self.settings).fit(events, y)
        assert any("*" in name for name in model.feature_names_out_)
        return dict(zip(model.feature_names_out_, model.coef_, strict=True))


class SparseProducers(Producers):
    """Rows with three of `d` features each."""

    settings: ClassVar = {"method": "sparse"}

    def _batch(self, rng, number):
        n = rng.integers(1, self._most_rows + 1)
        places = np.repeat(np.arange(n), 3), rng.integers(self._d, size=3 * n)
        values = rng.integers(1, 9, 3 * n).astype(float)
        X = sparse.csr_matrix((values, places), shape=(n, self._d))
        y = 10 * rng.normal(size=n)
        body = {part: getattr(X, part).tolist() for part in ("data", "indices", "indptr")}
        return (X, y), "rows", {"json": {**body, "shape": X.shape, "y": y.tolist()}}

    def assert_each_row_once(self, service):
        X, y = sparse.vstack([X for X, _ in self.batches]), [y for _, y in self.batches]
        expected = Ridge(solver="sparse_cg", tol=1e-13).fit(X.tocsr(), np.concatenate(y)).coef_
        fit = service.http.get(f"/v1/models/{self.name}/coefficients").json()
        assert fit["n_rows"] == X.shape[0]
        assert np.linalg.norm(fit["coef"] - expected) <= 1e-6 * np.linalg.norm(expected)


class SlicedProducers(Producers):
    """Each batch spans days, a group that all share, and a group of the producer's own.

    Now and then a producer takes back some days of its own group, while the others write on.
    """

    settings: ClassVar = {"time": "at", "period": "1d", "group": "who"}
    lasting: ClassVar = {"group": "shared"}

    def __init__(self, *args, **options):
        super().__init__(*args, **options)
        self.taken_back = []  # the number of rows, each time
        self._slices = defaultdict(list)  # (group, day) -> rows, each with its target last

    def _step(self, producer, rng, number, deliver):
        if number % 10 == 0:
            self._take_back(f"own{producer}", rng, deliver, twice=number % 20 == 0)
        X, y = noisy_rows(rng, rng.integers(2, self._most_rows + 1), self._d)
        rows, columns = np.c_[X, y], [*(f"x{j}" for j in range(self._d)), "y"]
        groups = ["shared" if i % 2 else f"own{producer}" for i in range(len(y))]
        days = (FIRST_DAY + rng.integers(DAYS, size=len(y))).tolist()
        body = [
            dict(zip(columns, row.tolist(), strict=True), who=group, at=day * DAY + 60)
            for row, group, day in zip(rows, groups, days, strict=True)
        ]
        deliver("POST", "rows", {"json": body, "params": {"target": "y"}}, twice=number % 7 == 0)
        for row, group, day in zip(rows, groups, days, strict=True):
            self._slices[group, day].append(row)
        self.batches.append((X[1::2], y[1::2]))

    def _take_back(self, group, rng, deliver, twice):
        since = FIRST_DAY + int(rng.integers(DAYS))
        until = since + int(rng.integers(1, 3))
        query = {"group": group, "since": since * DAY, "until": until * DAY}
        answer = deliver("DELETE", "rows", {"params": query}, twice=twice)
        held = sum(len(self._slices.pop((group, day), [])) for day in range(since, until))
        assert answer["rows_removed"] == held
        self.taken_back.append(held)

    def assert_each_row_once(self, service):
        url = f"/v1/models/{self.name}"
        for (group, day), rows in self._slices.items():
            query = {"group": group, "since": day * DAY, "until": (day + 1) * DAY}
            answer, table = service.http.get(f"{url}/coefficients", params=query), np.array(rows)
            assert_fits(answer, table[:, :-1], table[:, -1], rtol=1e-8)
        table = np.vstack(list(self._slices.values()))
        assert_fits(service.http.get(f"{url}/coefficients"), table[:, :-1], table[:, -1], rtol=1e-8)
        assert service.http.get(url).json()["n_rows"] == len(table)
