"""Mutate stored states, and check that each is either refused or harmless.

    python -m tests.stored.fuzz SECONDS [SEED]

Every mutant gets a valid length and checksum, so it reaches the checks behind them. One that is
accepted must go through all that the service does with it later: folds, snapshots and queries.
"""

import faulthandler
import itertools
import random
import resource
import sys
import time
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse

from sketchcore.classes import Class
from sketchcore.errors import InputError, StateError
from sketchcore.fitting import Penalty, Solver
from sketchcore.prediction import Outputs
from sketchcore.rows import check_rows
from sketchcore.settings import Settings
from sketchcore.stored import State, apply_entry, dump_state, encode_merge, encode_rows, load_state
from sketchcore.stored.slice_codecs import slice_codec
from sketchcore.stored.slice_contents import flush_slices, merge_slices
from sketchcore.stored.slice_snapshot import dump_index, load_index
from sketchcore.stored.slice_table import SliceTable
from sketchcore.summaries import Spec, new_summary
from sketchcore.summaries.slices.index import SliceIndex
from sketchcore.summaries.spec import check_same_form
from tests.stored.mutations import mutate_slices, mutate_state
from tests.support.open_oracle import named_rows, ragged

MAX_STATE_BYTES, MEMORY_CAP = 2**28, 2**31


@dataclass(frozen=True)
class Sample:
    """A sound state, and rows that its model could get next."""

    kind: str
    data: bytes
    rows: object
    codec: object = None  # if it is a table of slices


def fixed_rows(seed, n, d, targets=1, density=None):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d))
    if density:
        X *= rng.random((n, d)) < density
        X[:, 0] = 1e6 + rng.normal(size=n)
        X = sparse.csr_array(X)
    return check_rows(X, rng.normal(size=(n, targets)), rng.random(n))


def sample(kind, spec, rows, batches):
    summary = new_summary(spec)
    for part in np.array_split(np.arange(len(rows)), batches):
        summary.add(rows[part[0] : part[-1] + 1])
    return Sample(kind, dump_state(State(summary)), rows[:5])


def few_rows(spec, rows):
    """A wide exact summary that holds rows in place of its triangle."""
    summary = new_summary(spec)
    summary.add(rows)
    summary.flush()
    data = dump_state(State(summary))
    assert b"held_rows" in data
    return Sample("few rows", data, rows[:5])


def sliced(spec, rows):
    """One long slice, which is held as a summary, and short ones, which are held as rows."""
    codec, periods = slice_codec(spec), np.maximum(np.arange(len(rows)) - len(rows) + 12, 0) // 3
    table = SliceTable.of_batch(codec, rows, periods, periods % 2, ["north", "south"])
    assert table.summaries
    assert table.rows
    return Sample("sliced", table.to_bytes(), rows[:5], codec)


@cache
def corpus():
    def dense(n, targets=1, **settings):
        return sample(
            "dense", Spec(Settings(**settings), 7, targets), fixed_rows(0, n, 7, targets), 3
        )

    def wide(n, d=40, **settings):
        spec = Spec(Settings(method="sparse", **settings), d, 1)
        return sample("sparse", spec, fixed_rows(1, n, d, density=0.1), 3)

    def opened(n, **settings):
        spec = Spec(Settings(**settings), 0, 1, is_open=True)
        return sample("open", spec, named_rows(*ragged(2, n)), 3)

    def labelled(n):
        rows, classes = named_rows(*ragged(3, n)), (Class("1", 1), Class("a", "A"), Class("b", "b"))
        return replace(rows, y=np.arange(n)[:, None] % 3.0, classes=classes)

    classifier = Spec(Settings(task="classification", sample_size=24), 0, 1, is_open=True)
    wide_events = [{f"x{at}": x for at, x in enumerate(row)} for row in fixed_rows(9, 6, 260).X]
    return [
        dense(9),
        dense(300, 2, half_life=50),
        *(dense(60, method=method, sketch_size=2) for method in ("fd", "rfd", "anchored")),
        dense(60, method="best"),
        few_rows(Spec(Settings(half_life=9), 260, 2), fixed_rows(7, 6, 260, 2)),
        few_rows(Spec(Settings(), 0, 1, is_open=True), named_rows(wide_events, np.arange(6.0))),
        sample(
            "dense", Spec(Settings(method="best", max_bytes=8000), 50, 1), fixed_rows(8, 60, 50), 3
        ),
        wide(12),
        wide(400, half_life=80),
        wide(3000, 300, max_bytes=2**16),
        opened(9),
        opened(120, half_life=40),
        opened(60, method="sparse"),
        opened(12, terms="pairs", pair_budget=60),
        sliced(Spec(Settings(), 3, 1), fixed_rows(3, 40, 3)),
        sliced(Spec(Settings(method="rfd", sketch_size=2), 7, 1), fixed_rows(4, 80, 7)),
        sliced(Spec(Settings(method="sparse"), 40, 1), fixed_rows(5, 140, 40, density=0.1)),
        sliced(Spec(Settings(), 0, 1, is_open=True), named_rows(*ragged(6, 140))),
        opened(90, sample_size=60),
        sample("open", classifier, labelled(45), 3),
        sliced(classifier, labelled(140)),
    ]


def query(summary, X):
    """Nothing may fail or be NaN. A fit may only be refused by name, as too large for float64."""
    if summary.spec.is_open:
        summary.tally()
    if summary.weight < 1e-100:  # a fit may be refused for having no rows
        return
    solver = Solver(summary)
    for alpha, standardize in ((1.0, False), ("auto", True)):
        try:
            check_fit(solver.fit(Penalty(alpha, standardize=standardize)), X)
        except InputError as error:
            if "too large for float64" not in str(error):
                raise


def check_fit(fit, X):
    assert np.isfinite(fit.coef).all()
    assert np.isfinite(fit.intercept).all()
    for figure in (fit.r2, fit.rmse, fit.df, fit.error_bound, fit.effects):
        assert figure is None or not np.isnan(np.array(figure, float)).any()
    if X is not None:
        assert not np.isnan(fit.predictor().predict(X)).any()
    if fit.n_sampled:
        assert isinstance(fit.warnings, list)
        assert len(fit.outliers(2)) == min(fit.n_sampled, 2)
    if X is not None and (fit.n_sampled or fit.classes):
        outputs = Outputs() if fit.classes else Outputs(0.9, [0.5])
        for found in fit.answering(outputs).answer(X, outputs).values():
            assert not np.isnan(found).any()


def check(sound, data):
    """Return whether the mutant was accepted. Raises if it did harm."""
    return check_slices(sound, data) if sound.codec else check_summary(sound, data)


def check_slices(sound, data):
    codec, index = sound.codec, SliceIndex(keep=3)
    has_samples = bool(codec.spec.settings.sample_size)
    try:
        SliceTable.from_bytes(data).check(codec)
    except InputError:
        return False
    for entry in (data, sound.data, data):
        table = SliceTable.from_bytes(entry)
        index.add(table.additions(codec), table.past_end, has_samples=has_samples)
        flush_slices(codec, list(index))
    assert load_index(dump_index(index, {}, 0, [])[0], index.keep)[0].n_rows == index.n_rows
    slices = list(index)
    SliceTable.from_bytes(SliceTable.of_slices(codec, slices, index.past_end).to_bytes())
    for chosen in (slices, slices[-1:]):
        summary = merge_slices(codec, chosen, 2, max(piece.last for piece in chosen))
        query(load_state(dump_state(State(summary))).summary, sound.rows.X)
    return True


def check_summary(sound, data):
    try:
        summary = load_state(data, max_bytes=MAX_STATE_BYTES).summary
        entry = encode_merge(summary)
    except InputError as error:
        str(error).encode(errors="backslashreplace")
        return False
    if not summary.n_rows:  # which the service refuses
        return False
    model = new_summary(summary.spec)
    apply_entry(model, entry)
    query(model, None)
    if summary.spec.kind == summary.spec.method == "exact":
        check_sketching(summary)
    original = load_state(sound.data).summary
    try:
        check_same_form(original.spec, summary.spec)
    except InputError:
        later, X = [entry], None
    else:
        later, X = [sound.data, encode_rows(summary.spec, sound.rows), entry], sound.rows.X
        apply_entry(original, entry)
        load_state(dump_state(State(original)))
    for step in later:
        apply_entry(model, step)
    model = load_state(dump_state(State(model))).summary
    model.flush()
    query(model, X)
    return True


def check_sketching(exact):
    settings = exact.spec.settings.model_copy(update={"method": "rfd", "sketch_size": 2})
    try:
        sketch = new_summary(replace(exact.spec, settings=settings)).merge(exact)
    except StateError:
        return
    query(load_state(encode_merge(sketch)).summary, None)


def cases(seed):
    """Yield (sample, mutant). Case n of a seed is the same whatever came before it."""
    for number in itertools.count():
        rng = random.Random(f"{seed}/{number}")
        sound = rng.choice(corpus())
        yield sound, (mutate_slices if sound.codec else mutate_state)(sound.data, rng)


def main(seconds, seed=0):
    faulthandler.enable()
    warnings.simplefilter("error")
    corpus()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    counts, failures, end = Counter(), Counter(), time.process_time() + seconds
    for number, (sound, data) in enumerate(cases(seed)):
        if (began := time.process_time()) > end:
            break
        faulthandler.dump_traceback_later(120, exit=True)
        try:
            counts[sound.kind, "accepted" if check(sound, data) else "refused"] += 1
            assert time.process_time() - began < 5, "slow"
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            where = " < ".join(f"{f.filename.split('/')[-1]}:{f.lineno}" for f in frames[:0:-1])
            if not failures[where]:
                print(f"case {number}, {sound.kind}: {error!r:.200} at {where}", flush=True)
            failures[where] += 1
    faulthandler.cancel_dump_traceback_later()
    for (kind, outcome), count in sorted(counts.items()):
        print(kind, outcome, count)
    print("failed", failures.total())
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
