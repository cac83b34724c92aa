"""The sample: the same in any order, within its bounds, and true to weights and forgetting."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sketchcore import InputError, TableRidge, TableRidgeClassifier
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.named_rows import NamedMatrix, NamedRows
from sketchcore.settings import Settings
from sketchcore.stored.slice_codecs import slice_codec
from sketchcore.stored.slice_contents import flush_slices, merge_slices, open_slice
from sketchcore.stored.slice_table import SliceTable
from sketchcore.stored.state_format import load_state
from sketchcore.summaries import Spec, new_summary
from sketchcore.summaries.sample.hashing import row_hashes
from sketchcore.summaries.slices.index import EARLIEST, SliceIndex


def sample_of(model):
    return SummaryProblem(model._fitted.summary).sample


def represented(model):
    """The sample's column x, and the share of the weight that each row stands for."""
    problem = SummaryProblem(model._fitted.summary)
    weights = problem.sample.represented(problem.class_weights)
    return np.array([row["x"] for row in problem.sample.rows.X.to_dicts()]), weights / weights.sum()


def test_the_recipe_of_the_hashes_never_changes():
    X = NamedMatrix.from_dicts(
        [{"a": 1.5, "b=x": 1.0}, {"b=x": 1.0, "a": 1.5}, {"a": -0.0}, {"a": 0.0}]
    )
    hashes = row_hashes(NamedRows(X, np.ones((4, 1))))
    assert hashes.tolist() == [7572338961829161483] * 2 + [6832156421040709427] * 2


@pytest.mark.parametrize("max_bytes", [2**27, 40_000], ids=["by rows", "by bytes"])
@pytest.mark.parametrize("kind", [TableRidge, TableRidgeClassifier])
def test_no_order_batching_or_merge_changes_it(kind, max_bytes):
    rng, n = np.random.default_rng(0), 700
    X = pd.DataFrame(
        {"x": rng.integers(40, size=n), "w": ["z" * k for k in rng.choice([1, 90], n)]}
    )
    y, weights = rng.choice(3, n, p=[0.7, 0.29, 0.01]), rng.choice([0, 1, 4.0], n)

    def new():
        return kind(sample_size=60, max_bytes=max_bytes)

    whole, streamed, merged = new().fit(X, y, weights), new(), new()
    for part in np.split(np.argsort(-y, kind="stable"), [1, 2, 3, 10, 40, 41, 300, 690]):
        streamed.partial_fit(X.iloc[part], y[part], sample_weight=weights[part])
        shard = new().partial_fit(X.iloc[part], y[part], sample_weight=weights[part])
        merged.merge(kind.from_bytes(shard.to_bytes()))
    expected = sample_of(whole)
    assert 15 < len(expected) <= (60 if max_bytes > 10**6 else 40)
    assert expected.nbytes <= max_bytes / 8
    assert (expected.totals > expected.newest).any()
    for found in map(sample_of, (streamed, merged)):
        for part in "hashes", "totals", "thresholds":
            assert_array_equal(getattr(found, part), getattr(expected, part))
        assert found.rows.X.to_dicts() == expected.rows.X.to_dicts()
    assert len(whole.to_bytes()) <= max_bytes


def test_its_rows_stand_for_all_by_their_weights():
    x = np.arange(20_000.0)
    model = TableRidge(sample_size=1000).fit({"x": x}, x % 7, np.where(x < 2000, 9, 1))
    found, shares = represented(model)
    assert shares[found < 2000].sum() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("by_merges", [False, True])
def test_it_forgets_as_the_summary_does(by_merges):
    model = TableRidge(sample_size=1000, half_life=2000)
    for x in np.split(np.arange(20_000.0), 8):
        if by_merges:
            model.merge(TableRidge(sample_size=1000, half_life=2000).fit({"x": x}, x % 7))
        else:
            model.partial_fit({"x": x}, x % 7)
    found, shares = represented(model)
    assert_allclose([shares[found >= at].sum() for at in (18_000, 16_000)], [0.5, 0.75], atol=0.05)


def test_a_missing_row_with_many_copies_does_not_bend_the_probabilities_of_the_others():
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(1, 2, 10_000), np.zeros(30_000))
    model = TableRidgeClassifier(sample_size=1000).fit(
        {"x": x, "z": x == 0}, (x > 0) & (rng.random(len(x)) < 0.5)
    )
    assert 0 not in represented(model)[0]
    assert model.predict_proba({"x": [1.5], "z": [False]})[0, 1] == pytest.approx(0.5, abs=0.06)


def test_a_missing_row_with_many_copies_gets_the_probability_that_a_whole_sample_gives():
    rng = np.random.default_rng(0)
    X = {"x": np.append(rng.normal(size=4000), np.ones(12_000))}
    X["z"] = np.where(X["x"] == 1, 2.3, rng.normal(size=16_000))
    y = rng.random(16_000) < np.where(X["x"] == 1, 0.1, 1 / (1 + np.exp(-2 * X["x"])))
    model, whole = (TableRidgeClassifier(sample_size=size).fit(X, y) for size in (600, 9000))
    assert (represented(model)[0] == 1).sum() < (represented(whole)[0] == 1).sum() == 2
    found = [(m.predict_proba(X)[-1, 1], m.log_loss_) for m in (model, whole)]
    assert_allclose(*found, atol=0.03)


def test_a_regression_warns_of_a_missing_row_with_many_copies():
    x = np.append(np.arange(5000.0), np.full(5000, -1))
    [warning] = TableRidge(sample_size=500).fit({"x": x}, x % 7 + 1).warnings_
    assert int(warning.removeprefix("About ")[:2]) in range(35, 55)


def test_targets_of_0_stay_however_few_distinct_rows_they_are():
    rng = np.random.default_rng(0)
    x = rng.integers(3, size=40_000)
    y = np.where(rng.random(len(x)) < 0.8, 0, rng.exponential(100, len(x)) * (1 + x))
    found = (
        TableRidge(sample_size=1500)
        .fit({"x": x}, y)
        .predict_quantiles({"x": [0, 2]}, [0.05, 0.5, 0.95])
    )
    assert_allclose(found, np.outer([1, 3], [0, 0, 100 * np.log(4)]), rtol=0.15)


def test_a_sample_without_room_says_so():
    X, y = np.random.default_rng(0).normal(size=(300, 64)), np.arange(300) % 30
    assert "The sample has only 0" in TableRidgeClassifier(max_bytes=2**18).fit(X, y).warnings_[0]


def test_a_class_of_one_row_in_10000_stays():
    x = np.arange(10_000.0)
    model = TableRidgeClassifier(sample_size=100).fit({"x": x % 97}, x == 5000)
    assert sample_of(model).rows.codes.sum() == 1
    assert 1e-4 < model.predict_proba({"x": x[:97]})[:, 1].mean() < 2e-4


def sliced(spec, sizes, flushing):
    """Give each period so many rows, in two batches. A row's x is its period."""
    codec, index, rng = slice_codec(spec), SliceIndex(keep=1000), np.random.default_rng(0)
    everything = new_summary(spec)
    for period, size in enumerate(sizes):
        for _ in range(2):
            n, zeros = size // 2, np.zeros(size // 2, np.intp)
            X = NamedMatrix(["x"], np.arange(n + 1), zeros, np.full(n, float(period)))
            rows = NamedRows(X, rng.normal(size=(n, 1)))
            table = SliceTable.of_batch(codec, rows, zeros + period, zeros, [""])
            index.add(table.additions(codec), EARLIEST, has_samples=True)
            everything.add(rows)
        flush_slices(codec, list(index) if flushing else [])
    flush_slices(codec, list(index))
    return codec, list(index), everything


def test_all_slices_share_one_bound_and_still_give_the_sample_of_all_rows():
    spec, sizes = Spec(Settings(sample_size=100), 0, 1, is_open=True), [9000] + [200] * 39
    codec, slices, everything = sliced(spec, sizes, flushing=True)
    held = [len(load_state(open_slice(codec, piece.data)[0]).summary.sample) for piece in slices]
    assert held == [100] + [12] * 39
    assert [piece.data for piece in sliced(spec, sizes, flushing=False)[1]] == [
        p.data for p in slices
    ]
    merged = SummaryProblem(merge_slices(codec, slices)).sample
    assert_array_equal(merged.hashes, SummaryProblem(everything).sample.hashes)


def test_too_many_targets_for_a_sample_are_refused():
    with pytest.raises(InputError, match="at most 64 targets"):
        TableRidge(sample_size=9).fit({"x": [1, 2]}, np.ones((2, 65)))
