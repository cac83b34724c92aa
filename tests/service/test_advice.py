"""Each remedy that a message names is accepted by that service, and does not predict worse."""

import contextlib
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge

from ridgestream import Client, RidgestreamError
from sketchcore import StreamingRidge
from tests.support.service import Service

LIMIT = 600_000  # bytes: room for 200 features exactly, but not for 400
NUMBERS = itertools.count()


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """The client of a service with a low limit on the state."""
    service = Service(tmp_path_factory.mktemp("small"), max_state_bytes=LIMIT)
    with contextlib.closing(service), Client(service.start().url) as client:
        yield client


@pytest.fixture
def roomy(service):
    with Client(service.url) as client:
        yield client


class Rows:
    """Random features of a few numbers, with a curved target, and further rows to judge by."""

    def __init__(self, n_features, n_rows=1500):
        random = np.random.default_rng(n_features)
        z = random.normal(size=(n_rows + 1000, 10))
        X = np.maximum(z @ random.normal(size=(10, n_features)), 0)
        y = z[:, 0] * z[:, 1] + abs(z[:, 2]) + z[:, 3] + random.normal(0, 0.2, len(z))
        self.learned, self._held_out = (X[:n_rows], y[:n_rows]), (X[n_rows:], y[n_rows:])

    def model(self, client, **settings):
        client.create(name := f"advised-{next(NUMBERS)}", **settings)
        client.add_rows(name, *self.learned)
        return name

    def error(self, client, name, alpha=None):
        X, y = self._held_out
        return np.sqrt(np.mean((client.predict(name, X, alpha) - y) ** 2))

    def least_error(self):
        """The error of exact ridge at the alpha that is best in hindsight."""
        X, y = self._held_out
        fits = (Ridge(alpha).fit(*self.learned) for alpha in np.logspace(-1, 4, 16))
        return min(np.sqrt(np.mean((fit.predict(X) - y) ** 2)) for fit in fits)


def offered(message):
    """The settings that a message spells out."""
    pairs = re.findall(r"\b(method|max_bytes|alpha)=(\w+)", message)
    return {name: int(value) if value.isdigit() else value for name, value in pairs}


def refusal(call):
    with pytest.raises(RidgestreamError) as caught:
        call()
    assert caught.value.status == 413
    return caught.value.detail


@pytest.mark.parametrize("method", ["fd", "rfd", "anchored"])
@pytest.mark.parametrize(("n_features", "chosen"), [(200, "exact"), (400, "anchored")])
def test_a_small_sketch_leads_with_a_summary_that_fits(small, method, n_features, chosen):
    rows = Rows(n_features)
    name = rows.model(small, method=method, sketch_size=12)
    fit = small.coefficients(name)
    [warning] = fit.warnings
    assert ("is loose" in warning) == (method == "anchored")
    assert warning.index("method=best") < warning.index("from alpha")
    advised = rows.model(small, **offered(warning))
    assert small.model(advised).method == chosen
    if method == chosen or method != "anchored":
        assert rows.error(small, advised) < rows.error(small, name)
    if chosen == "exact":  # on these narrow rows, a small `anchored` is already as good
        assert rows.error(small, advised) == pytest.approx(rows.least_error(), rel=0.01)
    assert (fit.suggested_sketch_size is None) == (chosen == "anchored")
    if fit.suggested_sketch_size:
        larger = rows.model(small, method=method, sketch_size=fit.suggested_sketch_size)
        assert small.coefficients(larger).error_bound <= 0.1


def test_every_query_keeps_to_the_limit_but_the_library_has_none(small):
    rows = Rows(400, 400)
    X, y = rows.learned
    name = rows.model(small, sketch_size=12, period="1d")
    answers = [
        small.coefficients(name, interval=0.9),
        small.path(name, [1]),
        small.path(name, [1]).path[0],
        small.predict_interval(name, X[:1]),
        small.history(name),
    ]
    for answer in answers:
        assert 0 < offered(answer.warnings[0])["max_bytes"] <= LIMIT
        assert "method=exact" not in " ".join(answer.warnings)
    own = StreamingRidge(sketch_size=12).fit(X, y).result_
    assert "method=best (no sketch_size), which is exact" in own.warnings[0]
    assert own.suggested_sketch_size == 400


def test_best_that_had_to_sketch_is_told_of_a_larger_budget_while_there_is_one(small):
    rows = Rows(400)
    name = rows.model(small, method="best", max_bytes=LIMIT // 4)
    advised = rows.model(small, **offered(small.coefficients(name).warnings[0]))
    assert small.model(advised).sketch_size > 3 * small.model(name).sketch_size
    assert rows.error(small, advised) < rows.error(small, name)
    [last] = small.coefficients(advised).warnings
    assert offered(last) == {"alpha": "auto"}
    assert "no room for a much larger summary" in last


def test_slices_are_offered_only_their_share_of_the_limit(small, name):
    X, y = Rows(200, 1800).learned
    table = pd.DataFrame(X).add_prefix("x").assign(y=y, g=np.arange(1800) // 300)

    def learn(name, **settings):
        small.create(name, group="g", **settings)
        for _, rows in table.groupby("g"):
            small.add_rows(name, rows, target="y")
        return name

    advised = offered(small.coefficients(learn(name, sketch_size=4)).warnings[0])
    assert small.model(learn(f"{name}-advised", **advised)).sketch_size > 4
    said = refusal(lambda: learn(f"{name}-exact", method="exact"))  # though one slice of it fits
    assert "method=best and a max_bytes" in said


def test_a_small_bound_at_a_huge_alpha_is_not_called_a_good_model(roomy):
    rows = Rows(200)
    name = rows.model(roomy, sketch_size=24)
    [warning] = roomy.coefficients(name).warnings
    assert "Do not raise alpha" in warning
    huge = float(re.search(r"from alpha (\S+) on", warning)[1])
    for alpha in (huge, 1e6 * huge):
        fit = roomy.coefficients(name, alpha)
        assert fit.error_bound <= 0.1
        said = re.search(r"is (\d+)% larger than at alpha (\S+)\. ", fit.warnings[0])
        loss = rows.error(roomy, name, alpha) / rows.error(roomy, name, float(said[2])) - 1
        assert int(said[1]) / 100 == pytest.approx(loss, rel=0.5)


@pytest.mark.parametrize("seed", range(5))
def test_a_large_alpha_that_predicts_well_raises_no_alarm(seed):
    random = np.random.default_rng(seed)
    X = random.normal(size=(1000, 100))
    X[:, :3] *= 30
    y = X[:, :3] @ [1, -1, 1] / 30 + random.normal(0, 2, 1000)
    model = StreamingRidge(sketch_size=10).fit(X, y)
    [warning] = model.result_.warnings
    alpha = float(re.search(r"from alpha (\S+) on, where", warning)[1])
    assert model.set_params(alpha=alpha).fit(X, y).result_.warnings == []


@pytest.mark.parametrize(
    "settings",
    [{"method": "exact"}, {"sketch_size": 300}, {"method": "best", "max_bytes": 2**30}, {}],
    ids=str,
)
def test_a_refusal_for_size_offers_what_fits(small, settings):
    rows = Rows(400, 300)
    said = refusal(lambda: rows.model(small, **settings))
    assert "raise RIDGESTREAM_MAX_STATE_BYTES" in said
    assert small.model(rows.model(small, **offered(said))).state_bytes > 0.9 * LIMIT


def test_a_refusal_offers_nothing_that_cannot_be_had(small, name):
    features = [f"x{at}" for at in range(20_000)]
    said = refusal(lambda: small.create(name, method="exact", features=features))
    assert said.endswith("Create the model with fewer features or targets.")
    said = refusal(lambda: small.create(name, schema="open", max_bytes=2 * LIMIT))
    small.create(name, schema="open", max_bytes=int(re.search(r"at most (\d+)", said)[1]))


def test_a_full_sparse_summary_is_offered_a_budget_only_within_the_limit(small, name):
    random = np.random.default_rng(0)
    X = sparse.random_array((2500, 1000), density=0.03, rng=random, format="csr")
    y = X @ random.normal(size=1000)
    small.add_rows(name, X[:2000], y[:2000], method="sparse", max_bytes=100_000)
    most = int(re.search(r"of up to (\d+)", small.coefficients(name).warnings[0])[1])
    small.add_rows(f"{name}-most", X[:2000], y[:2000], method="sparse", max_bytes=most)
    errors = [np.std(small.predict(each, X[2000:]) - y[2000:]) for each in (name, f"{name}-most")]
    assert errors[1] < errors[0]
    assert "no room" in small.coefficients(f"{name}-most").warnings[0]


def test_estimated_intervals_offer_exact_where_it_fits(small):
    rows = Rows(200, 300)
    said = small.coefficients(rows.model(small, sketch_size=12), interval=0.9).warnings[-1]
    assert small.coefficients(rows.model(small, **offered(said)), interval=0.9).quality == "exact"


def test_the_first_rows_that_make_auto_a_sketch_say_what_it_may_cost(roomy, name, caplog):
    X, y = Rows(2100, 40).learned
    [warning] = roomy.add_rows(name, X, y).warnings
    assert "can be much worse" in warning
    assert warning in caplog.text
    assert roomy.model(name).method == "rfd"
    assert roomy.add_rows(name, X, y).warnings == []
    assert roomy.merge(f"{name}-merged", roomy.export(name)).warnings == [warning]
    declared = roomy.create(f"{name}-put", features=[f"x{at}" for at in range(2100)])
    assert declared.warnings == [warning]

    assert roomy.add_rows(f"{name}-best", X, y, **offered(warning)).warnings == []
    assert roomy.model(f"{name}-best").method == "exact"
    assert roomy.add_rows(f"{name}-rfd", X, y, method="rfd").warnings == []
    assert roomy.add_rows(f"{name}-sparse", sparse.csr_array(X), y).warnings == []


def test_later_batches_may_repeat_the_budget_of_the_first(small, name):
    for _ in range(2):
        small.add_rows(name, *Rows(20, 30).learned, method="best", max_bytes=2 * LIMIT)
    assert small.create(name).n_rows == 60
