"""A slice's bytes depend on its parts alone, and slices from elsewhere are checked."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from sketchcore.errors import StateError
from sketchcore.fitting import history
from sketchcore.rows import Rows
from sketchcore.settings import Settings
from sketchcore.stored.slice_codecs import slice_codec
from sketchcore.stored.slice_contents import flush_slices
from sketchcore.stored.slice_table import SliceTable
from sketchcore.summaries import Spec, new_summary
from sketchcore.summaries.slices.index import SliceIndex
from tests.support.open_oracle import named_rows, ragged

SPECS = {
    "exact": Spec(Settings(), 6, 2),
    "sketch": Spec(Settings(sketch_size=2), 6, 2),
    "sparse": Spec(Settings(method="sparse"), 6, 2),
    "open": Spec(Settings(), 0, 1, is_open=True),
}


def table_of(spec, seed, n):
    random = np.random.default_rng(seed)
    weights = random.choice([0, 1, 2.5], n) if seed % 3 == 0 else None
    if spec.is_open:
        rows = named_rows(*ragged(seed, n), weights)
    else:
        X = random.normal(size=(n, 6)) * (random.random((n, 6)) < 0.7)
        rows = Rows(sparse.csr_array(X) if seed % 2 else X, random.normal(size=(n, 2)), weights)
    periods, codes = seed // 6 + random.integers(-1, 1, n), random.integers(0, 2, n)
    return SliceTable.of_batch(slice_codec(spec), rows, periods, codes, ["u", "v"])


@pytest.mark.parametrize("kind", SPECS)
def test_slices_do_not_depend_on_when_they_were_settled(kind):
    codec, contents = slice_codec(SPECS[kind]), []
    entries = [
        table_of(codec.spec, seed, [3, 20, 1, 40, 300][seed % 5]).to_bytes() for seed in range(24)
    ]
    for every in (1, 5, 24):
        index = SliceIndex(keep=2)
        for number, entry in enumerate(entries):
            table = SliceTable.from_bytes(entry)
            table.check(codec)
            keys = [(last, group) for _, last, group, _, _ in table.additions(codec)]
            expected = index.count_after(keys, table.past_end)
            index.add(table.additions(codec), table.past_end)
            assert len(index) == expected
            if number % every == 0:
                flush_slices(codec, index)
        flush_slices(codec, index)
        contents.append({(piece.first, piece.last, piece.group): piece.data for piece in index})
    assert contents[0] == contents[1] == contents[2]
    assert len(contents[0]) == 6


def test_a_small_slice_costs_its_rows():
    codec = slice_codec(Spec(Settings(), 2000, 1))
    rows = Rows(np.ones((20, 2000)), np.ones((20, 1)))
    table = SliceTable.of_batch(codec, rows, np.zeros(20, int), np.zeros(20, int), [""])
    assert len(table.to_bytes()) < 1.01 * rows.X.nbytes


@pytest.mark.parametrize("kind", SPECS)
def test_impossible_slices_are_refused(kind):
    codec = slice_codec(SPECS[kind])
    table = table_of(codec.spec, 1, 5)
    wrong = [
        replace(table, rows=replace(table.rows, y=table.rows.y * np.nan)),
        replace(table, rows=table.rows[:4]),
        replace(table, groups=[]),
        replace(table, past_end=7),
        table_of(SPECS["exact" if kind == "open" else "open"], 1, 5),
    ]
    if kind == "exact":
        table = table_of(codec.spec, 1, 300)
        negated = [(-np.frombuffer(data)).tobytes() for data in table.summaries]
        wrong.append(replace(table, summaries=negated))
    for table in wrong:
        with pytest.raises(StateError):
            SliceTable.from_bytes(table.to_bytes()).check(codec)


@pytest.mark.parametrize("room", [1, 10**9])
def test_trailing_windows_with_little_memory_or_much(room):
    periods = [0, 1, 2, 3, 5, 6, 7, 8, 9, 20, 21, 23, 24, 25, 26]

    def summary_of(period):
        summary = new_summary(Spec(Settings(), 1, 1))
        summary.add(Rows(np.ones((1, 1)), np.ones((1, 1)), np.array([period + 1.0])))
        return summary

    walk = history.trailing_summaries(periods, summary_of, 5, 2.0, room)
    for end, (_, total) in zip(periods, walk, strict=True):
        weights = [(p + 1) * 2 ** ((p - end) / 2) for p in periods if end - 5 < p <= end]
        assert (total.n_rows, total.weight) == (len(weights), pytest.approx(sum(weights)))
