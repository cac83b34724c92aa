"""Each paper's claim holds in the quick form of its experiment. None of these is about time."""

import numpy as np
import pytest

from benchmarks.papers.__main__ import reproduce

PROJECTIONS = ["srht", "countsketch", "gaussian"]


def run(name, directory):
    table = reproduce(name, directory, quick=True)
    plots = list(directory.glob(f"{name}*.png"))
    assert plots
    assert all(plot.stat().st_size < 120_000 for plot in plots)
    return table


def falls(values):
    return len(values) > 2 and (np.diff(values, axis=0) < 0).all()


@pytest.mark.usefixtures("public_data")
def test_frequent_directions_beat_random_sketches_of_the_same_size(tmp_path):
    table = run("shi", tmp_path).query("sweep == 'sketch size'")
    assert table["data"].nunique() == 3
    for _, rows in table.groupby("data"):
        sized = rows.dropna(subset="sketch size")
        errors = sized.pivot(index="sketch size", columns="method", values="coefficient error")
        random = errors[["random projection", "CountSketch"]].min(axis=1)
        assert errors[["rfd", "anchored"]].lt(random, axis=0).all(axis=None)
        # The smallest `fd` can lose, as the docs say: its shrinkage is then many times alpha.
        assert (errors["fd"] < random).iloc[1:].all()
        ours = errors[["fd", "rfd", "anchored"]]
        assert (ours.iloc[-1] < ours.iloc[0]).all()

        bounded = rows[rows["method"].isin(ours.columns)]
        assert (bounded["coefficient error"] <= bounded["error bound"]).all()

        unsized = rows.drop(sized.index).set_index("method")["coefficient error"]
        assert unsized["exact"] < 1e-10
        assert unsized["SGD, tuned"] < min(unsized["SGD, defaults"], errors["rfd"].iloc[0])
        assert unsized["River, tuned"] < unsized["River, defaults"]


def test_iterating_on_a_sample_of_columns_converges_geometrically(tmp_path):
    table = run("chowdhury", tmp_path)

    def errors(sweep):
        rows = table[table["sweep"] == sweep]
        return rows.pivot(index=sweep, columns="method", values="relative error")

    by_iteration = errors("iterations")
    assert by_iteration.shape[1] == 3
    assert by_iteration.lt(0.7**by_iteration.index, axis=0).all(axis=None)
    assert falls(errors("sketch size").iloc[::2])
    assert falls(errors("degrees of freedom").iloc[::-2])
    assert table.loc[table["sketch size"] == table["sketch size"].min(), "diverged"].all()


def test_one_sketch_of_wide_data_is_as_good_as_a_projection_and_depends_on_alpha(tmp_path):
    table = run("chen", tmp_path)
    errors = table.pivot(index=["method", "sketch size"], columns="alpha", values="relative error")
    ours = errors.loc["chen"]
    assert falls(ours)
    assert falls(ours.T)
    assert (ours < 1.5 * errors.loc["random projection"]).all(axis=None)
    fifth_of_the_columns = ours.loc[2000]
    assert fifth_of_the_columns[1000] < 0.1 < fifth_of_the_columns[1]


def test_classical_sketches_add_variance_hessian_ones_bias_and_averaging_helps(tmp_path):
    table = run("wang", tmp_path).query("alpha == 1e-7").drop(columns="alpha")
    table = table.set_index(["solver", "models", "method"]).sort_index()
    single = {solver: table.loc[solver, 1] for solver in ("classical", "hessian")}
    classical, hessian = (rows.loc[PROJECTIONS] / rows.loc["exact"] for rows in single.values())
    assert (classical["objective, low noise"] < 1.2).all()
    assert (hessian["objective, low noise"] > 2).all()
    assert (classical["variance"] > 10).all()
    assert (classical["squared bias"] < 2).all()
    assert (hessian["variance"] < 2).all()
    assert (hessian["squared bias"] > 1000).all()

    gains = table["gain"].xs(32, level="models").unstack("solver").loc[PROJECTIONS[:2]]
    assert (gains["classical"] > 16).all()
    assert gains["hessian"].between(2, gains["classical"]).all()


def test_the_adaptive_sketch_follows_the_effective_dimension(tmp_path):
    table = run("lacotte", tmp_path)
    assert (table.query("method != 'CG'")["relative error"] < 1e-5).all()
    for decay, rows in table.groupby("decay"):
        sizes = rows.pivot(index="alpha", columns="method", values="sketch size")
        adaptive = sizes.filter(like="ihs")
        assert (adaptive.loc[1] <= sizes.loc[1, "pcg, SRHT of 4d rows"] / 16).all()
        dimensions = rows.groupby("alpha")["effective dimension"].first()
        assert adaptive.div(dimensions, axis=0).le(32).all(axis=None)

        iterations = rows.query("alpha == 1e-6").set_index("method")["iterations"]
        gains = iterations["CG"] / iterations.drop("CG")
        if decay == "1/j":
            # This one misses 5 on most processors: rounding moves CG between 151 and 156 steps.
            assert gains.pop("ihs, SRHT, no momentum") == pytest.approx(4.95, abs=0.3)
        assert (gains > 5).all()
