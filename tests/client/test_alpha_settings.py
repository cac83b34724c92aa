"""`criterion` and `alpha_per_target`, from the client and the command line to the service."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import BayesianRidge, Ridge, RidgeCV

from ridgestream import Client, InvalidInputError

RANDOM = np.random.default_rng(0)
N, NAMES, TARGETS = 600, [f"x{at}" for at in range(30)], ["clean", "noisy"]
X = RANDOM.normal(size=(N, 30))
Y = X @ RANDOM.normal(size=(30, 2)) * [1, 10] + RANDOM.normal(size=(N, 2)) * [1, 300]
TABLE = pd.DataFrame(np.column_stack([X, Y]), columns=NAMES + TARGETS)
SLICED = TABLE.assign(day=np.arange(N) // 200, shop=np.array(["a", "b"])[np.arange(N) % 2])
OWN = {"alpha": "auto", "alpha_per_target": True}


def assert_own_alphas(fit, X=X, Y=Y):
    """The alphas are about those of scikit-learn's leave-one-out, and the fit is ridge at them."""
    known = RidgeCV(np.geomspace(1e-3, 1e5, 321), alpha_per_target=True).fit(X, Y)
    assert_allclose(np.log(fit.alpha), np.log(known.alpha_), atol=0.4)
    assert_allclose(fit.coef, Ridge(np.array(fit.alpha)).fit(X, Y).coef_, rtol=1e-7, atol=1e-9)


@pytest.fixture
def model(client, name):
    client.create(name, **OWN)
    client.add_rows(name, TABLE, target=TARGETS)
    return name


def test_each_query_answers_with_one_alpha_per_target(client, model):
    fit = client.coefficients(model, interval=0.9)
    assert_own_alphas(fit)
    assert fit.df[0] > fit.df[1]
    assert_allclose(client.coefficients(model, fit.alpha).coef, fit.coef)
    ridge = Ridge(fit.alpha).fit(X, Y)
    with Client(batch_bytes=20_000) as in_batches:  # the later ones name the first's alphas
        found = in_batches.predict_interval(model, TABLE[NAMES])
    assert_allclose(found.predictions, ridge.predict(X), rtol=1e-7)
    assert_allclose(found.alpha, fit.alpha)
    path, top = client.path(model, top=3), client.coefficients(model, top=3)
    assert_allclose(path.best_alpha, fit.alpha)
    assert set(fit.alpha) <= {point.alpha for point in path.path}
    assert_allclose(client.path(model, top=3, rank="effect").effects, top.effects)
    assert client.path(model, [0.1, 1000]).best_alpha.tolist() == [0.1, 1000]


@pytest.mark.parametrize("alpha", [[1, 2, 3], [1, -2], "1,auto", "1,", "1,inf"], ids=str)
def test_a_wrong_list_of_alphas_is_refused(client, model, alpha):
    with pytest.raises(InvalidInputError, match=r"one (alpha per|for each) target"):
        client.coefficients(model, alpha)


@pytest.mark.parametrize("table", [TABLE, SLICED], ids=["plain", "sliced"])
def test_a_change_reaches_the_cached_fits(client, name, table):
    slices = {"group": "shop", "time": "day", "period": 1} if table is SLICED else {}
    client.add_rows(name, table, target=TARGETS, **slices)
    shared = client.coefficients(name, "auto")
    assert isinstance(shared.alpha, float)
    assert "alpha_per_target" in " ".join(shared.warnings)
    assert client.update(name, alpha_per_target=True).alpha_per_target
    assert_own_alphas(client.coefficients(name, "auto"))
    assert client.update(name, criterion="evidence").criterion == "evidence"
    fit = client.coefficients(name, "auto")
    known = [BayesianRidge(tol=1e-9).fit(X, y) for y in Y.T]
    assert fit.criterion == "evidence"
    assert_allclose(fit.alpha, [each.lambda_ / each.alpha_ for each in known], rtol=0.1)
    client.update(name, criterion="default", alpha_per_target=False)
    again = client.coefficients(name, "auto")
    assert (again.alpha, again.criterion) == (shared.alpha, "gcv")


def test_groups_pools_and_the_history_choose_for_each_target(client, name):
    client.add_rows(
        name, SLICED, target=TARGETS, group="shop", time="day", period=1, alpha_per_target=True
    )
    own = client.coefficients(name, "auto", group="a")
    assert_own_alphas(own, X[::2], Y[::2])
    found = client.predict_interval(name, SLICED[:2], "auto")
    assert found.alpha is None  # the groups differ
    assert_allclose(found.predictions[0], own.coef @ X[0] + own.intercept)

    pooled = client.coefficients(name, "auto", group="a", pool=60)
    weights = (np.arange(N) % 2 == 0) + 60 / N
    assert_allclose(pooled.coef, Ridge(pooled.alpha).fit(X, Y, weights).coef_, rtol=1e-7)

    first, second, last = client.history(name, "auto").history
    assert_own_alphas(last)
    assert first.alpha == client.coefficients(name, "auto", until=1).alpha.tolist()
    errors = Ridge(np.array(first.alpha)).fit(X[:200], Y[:200]).predict(X[200:400]) - Y[200:400]
    assert_allclose(second.rmse, np.sqrt(np.mean(errors**2, axis=0)))
    assert len(client.history(name, "auto", top=2).features) == 2


def test_a_later_batch_cannot_change_them(client, model):
    with pytest.raises(InvalidInputError, match="change the setting with PATCH"):
        client.add_rows(model, TABLE, alpha_per_target=False)
    assert client.add_rows(model, TABLE, alpha_per_target=True).rows_accepted == N


def test_the_command_line_sets_and_shows_them(run, name):
    TABLE.to_csv("rows.csv", index=False)
    run("push", name, "rows.csv", "--target", "clean,noisy", "--method", "best")
    shown = run("update", name, "--alpha", "auto", "--alpha-per-target").stdout
    assert "exact (chosen by best)" in shown
    assert "alpha per target" in shown
    alphas = run("coefficients", name, "--json").json["alpha"]
    assert (
        f"{alphas[0]:.6g}, {alphas[1]:.6g} (chosen by evidence)" in run("coefficients", name).stdout
    )
    lines = run("path", name).stdout.splitlines()
    assert sum(" * " in line for line in lines) == 2
    assert lines[-1].split() == ["noisy", f"{alphas[1]:.6g}"]
    found = run("predict", name, "rows.csv", "--batch-bytes", 50_000).stdout.splitlines()[1:]
    known = Ridge(np.array(alphas)).fit(X, Y).predict(X)
    assert_allclose(np.loadtxt(found, delimiter=","), known, rtol=1e-7)
    assert run("update", name, "--criterion", "gcv", "--json").json["criterion"] == "gcv"
    assert run("coefficients", name, "--alpha", "1,20", "--json").json["alpha"] == [1, 20]


def test_push_says_when_auto_makes_a_sketch(run, name):
    np.savez("wide.npz", X=np.tile(X[:5], 70), y=Y[:5, 0])
    assert "use a new model with method=best" in run("push", name, "wide.npz").stderr


def test_a_backup_keeps_them_and_what_best_chose(run, client, name, monkeypatch):
    listed = Client.models
    monkeypatch.setattr(Client, "models", lambda c: [m for m in listed(c) if name in m.name])
    settings = {
        name: {"method": "best", "criterion": "gcv", **OWN},
        f"{name}-sketch": {"method": "best", "max_bytes": 8000, **OWN},
        f"{name}-empty": {"method": "best", "criterion": "evidence", **OWN},
    }
    for each, given in settings.items():
        client.create(each, **given)
    for each in list(settings)[:2]:
        client.add_rows(each, TABLE, target=TARGETS)

    def described():
        fields = {"method", "sketch_size", "criterion", "alpha_per_target", "settings"}
        return [client.model(each).model_dump(include=fields) for each in settings]

    before, of_sketch = described(), client.coefficients(f"{name}-sketch")
    assert [each["method"] for each in before] == ["exact", "anchored", "best"]
    run("backup", "saved")
    for each in settings:
        client.delete(each)
    run("restore", "saved")
    assert described() == before
    assert_own_alphas(client.coefficients(name))
    assert_allclose(client.coefficients(f"{name}-sketch").coef, of_sketch.coef)
    assert run("restore", "saved", "--json").json["restored"] == []
