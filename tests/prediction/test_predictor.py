"""A predictor is plain data: it answers as the live fit does, with no summary or solver."""

import gc
import json
import pickle
import pickletools
import subprocess
import sys
import weakref
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sketchcore import InputError, StateError, StreamingRidge, TableRidge
from sketchcore.features import read_inputs, read_rows
from sketchcore.fitting import Penalty, Solver
from sketchcore.io import Payload
from sketchcore.limits import Limits
from sketchcore.options import ReadOptions
from sketchcore.prediction import Outputs, Predictor, document
from sketchcore.prediction.terms import Lines
from sketchcore.rows import check_rows
from sketchcore.settings import Settings
from sketchcore.summaries import Spec, new_summary
from tests.support.open_oracle import named_matrix, named_rows, ragged
from tests.support.oracle import regression, summarise

X, Y = regression(0, 300, 40, targets=2)
X[:, 3], X[:, 5] = 7, X[:, 5] + 1e6  # a constant column, and one far from the origin
ASKED = X[:12] + np.random.default_rng(1).normal(size=(12, 40))


def travelled(predictor):
    return document.from_json(document.to_json(predictor))


def assert_pins(fit, asked, rtol=1e-7):
    live = fit.predictor(intervals=True)
    expected = live.predict_interval(asked, 0.9)
    assert not np.isnan(expected).any()
    assert_allclose(travelled(live).predict_interval(asked, 0.9), expected, rtol=rtol)


@pytest.mark.parametrize("penalty", [Penalty(2), Penalty(0), Penalty([1, 50], True)], ids=repr)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"fit_intercept": False, "half_life": 80},
        {"method": "sparse"},
        *({"method": method, "sketch_size": 8} for method in ("fd", "rfd", "anchored")),
    ],
    ids=str,
)
def test_a_pinned_predictor_gives_the_live_intervals(settings, form, penalty):
    assert_pins(Solver(summarise(X, Y, **settings)).fit(penalty), form(ASKED), rtol=1e-6)


@pytest.mark.parametrize("alpha", [0, 1e-9, 3])
def test_with_fewer_rows_than_features_and_with_many_alphas(alpha):
    solver = Solver(summarise(np.tile(X[:20], (3, 1)), Y[:60]))
    solver.path()  # from now on it solves by eigenvectors
    assert_pins(solver.fit(Penalty(alpha)), np.vstack([X[:3], ASKED]), rtol=1e-6)


@pytest.mark.parametrize("alpha", [0, 2])
def test_a_wide_sparse_model_is_pinned_as_its_samples(alpha, monkeypatch):
    monkeypatch.setattr("sketchcore.fitting.iterative.system.WIDEST_AUTO_EXACT", 0)
    wide = sparse.random_array((900, 400), density=0.02, rng=0, format="csr")
    fit = Solver(summarise(wide, wide @ np.ones(400) + Y[:, 0].repeat(3), method="sparse"))
    assert_pins(fit.fit(Penalty(alpha)), wide[:20])
    pinned = fit.fit(Penalty(alpha)).predictor(intervals=True).pinned()
    assert pinned.uncertainty[0].inverse.root.shape[1] <= 64


@pytest.mark.parametrize("n_single", [0, 3])
def test_an_open_model_with_unknown_names_and_after_single_rows(n_single):
    events, y = ragged(0, 200)
    rows, summary = named_rows(events, y), new_summary(Spec(Settings(), 0, 1, is_open=True))
    summary.add(rows[:190])
    solver = Solver(summary)
    for n in range(190, 190 + n_single):
        solver.fit()
        summary.add(rows[n : n + 1])
    asked = [*events[:5], {}, {"town": "nowhere", "full": "word", "unseen": 1.0}, {"town": 3.0}]
    fit = solver.fit()
    summary.add(named_rows([{"unseen": 2.0, "town": "nowhere"}] * 30, np.ones(30)))
    assert_pins(fit, named_matrix(asked))
    pinned = travelled(fit.predictor())
    one_by_one = [pinned.predict_one(row) for row in named_matrix(asked).to_dicts()]
    assert_allclose(one_by_one, fit.predictor().predict(named_matrix(asked)), rtol=1e-9)


def test_a_model_without_a_live_feature():
    assert_pins(Solver(summarise(np.ones((9, 2)), Y[:9])).fit(), np.array([[1.0, 1], [1, 3]]))


def test_it_holds_on_to_no_summary_or_solver():
    summary = summarise(X, Y)
    solver = Solver(summary)
    solver.fit()
    summary.add(check_rows(X[:1], Y[:1]))
    fit = solver.fit()
    pinned = fit.predictor(intervals=True).pinned()
    gone = [weakref.ref(part) for part in (summary, solver, fit, fit._fits[0])]
    gc.disable()  # no cycle may keep the matrices alive either
    try:
        del summary, solver, fit
        assert [ref() for ref in gone] == [None] * 4
    finally:
        gc.enable()
    assert np.isfinite(pinned.predict_interval(ASKED)).all()


@pytest.mark.parametrize("schema", ["fixed", "open"])
def test_another_process_reads_cells_and_predicts_from_the_json_alone(schema):
    lines = [f"{a},{'north' if a % 3 else 'south'},{2 * a + a % 3 + a % 5}" for a in range(30)]
    options = ReadOptions(target="y", categorical="shop", schema=schema)
    batch = read_rows(Payload("\n".join(["a,shop,y", *lines]).encode()), options, None, Limits())
    width = len(batch.layout.feature_names or ())
    summary = new_summary(Spec(Settings(), width, 1, is_open=schema == "open"))
    summary.add(batch.rows)
    live, body = Solver(summary).fit().predictor(intervals=True), b"shop,a\nsouth,4\nnorth,40"
    script = f"""
import sys
from sketchcore import fast_json
from sketchcore.features import read_inputs
from sketchcore.io import Payload
from sketchcore.options import ReadOptions
from sketchcore.limits import Limits
from sketchcore.prediction import Outputs, document
predictor = document.from_json(sys.stdin.read())
X = read_inputs(Payload({body!r}), ReadOptions(), predictor.layout, Limits()).X
assert not [name for name in sys.modules if "summaries" in name or "sketchcore.fitting" in name]
print(fast_json.dumps(predictor.answer(X, Outputs(0.8)), default=lambda a: a.tolist()).decode())
"""
    text = document.to_json(replace(live, layout=batch.layout))
    found = json.loads(subprocess.check_output([sys.executable, "-c", script], input=text))
    asked = read_inputs(Payload(body), ReadOptions(), batch.layout, Limits()).X
    assert tuple(found) == Outputs(0.8).names
    assert_allclose(list(found.values()), live.predict_interval(asked, 0.8), rtol=1e-9)


class Part(Lines):
    """A further kind of term: the lines of the columns `at`."""

    def __init__(self, lines, at, intercept):
        super().__init__(lines.coef[:, at], intercept)
        self.at = at

    def scores(self, X):
        return super().scores(X[:, self.at])

    def features(self, X):
        return super().features(X[:, self.at])


def test_terms_of_several_kinds_add_up_also_in_the_intervals():
    whole = Solver(summarise(X, Y)).fit().predictor(intervals=True)
    (lines,) = whole.terms
    parts = [Part(lines, slice(15), lines.intercept), Part(lines, slice(15, 40), np.zeros(2))]
    split = Predictor(parts, whole.uncertainty)
    assert_allclose(split.predict_interval(ASKED), whole.predict_interval(ASKED), rtol=1e-7)
    assert_allclose(split.predict_one(ASKED[0]), whole.predict(ASKED)[0], rtol=1e-7)


def test_what_a_predictor_cannot_do_is_refused_by_name():
    predictor = Solver(summarise(X, Y)).fit().predictor()
    with pytest.raises(InputError, match="made without intervals"):
        predictor.predict_interval(ASKED)
    with pytest.raises(StateError, match="version 4, which is newer"):
        document.from_data(document.to_data(predictor) | {"version": 4})


@pytest.mark.parametrize("estimator", [StreamingRidge, TableRidge])
def test_a_pickled_fit_names_no_internals(estimator):
    model = estimator().fit(X[:, :6], Y)
    for value in model.result_, model.path([1, 2]):
        data = pickle.dumps(value)
        texts = {text for _, text, _ in pickletools.genops(data) if isinstance(text, str)}
        assert {text for text in texts if "sketchcore" in text} == {"sketchcore.fitting.results"}
    fit, asked = pickle.loads(pickle.dumps(model.result_)), model._inputs(ASKED[:, :6])
    assert fit.features == model.result_.features
    assert_allclose(fit.predict(asked), model.predict(ASKED[:, :6]), rtol=1e-12)
    with pytest.raises(InputError, match="Intervals need the summary"):
        fit.coef_interval()
