"""`RidgeClassifier` answers as its estimator does, in River's way."""

import numpy as np
import pytest

from sketchcore import InputError, TableRidgeClassifier
from sketchcore.river import RidgeClassifier, RidgeRegressor

EVENT = {"plan": "free", "days": 2}


def test_it_has_no_answer_until_an_event_has_weight():
    model = RidgeClassifier()
    for _ in range(2):
        assert (model.predict_proba_one(EVENT), model.predict_one(EVENT)) == ({}, None)
        model.learn_one(EVENT, "left", w=0)


@pytest.mark.parametrize(("label", "keys"), [("left", ["left"]), (np.True_, [False, True])])
def test_the_probabilities_of_a_lone_class_add_up_and_none_is_certain(label, keys):
    model = RidgeClassifier()
    model.learn_one(EVENT, label)
    shares = model.predict_proba_one(EVENT)
    assert (list(shares), sum(shares.values())) == (keys, pytest.approx(1))
    assert (model.predict_one(EVENT), max(shares.values()) < 1) == (label, True)


def test_events_give_the_probabilities_of_one_batch():
    events = [{"days": at % 7, "plan": "ab"[at % 2]} for at in range(40)]
    labels, weights = [at % 7 // 3 for at in range(40)], [1 + at % 3 for at in range(40)]
    model = RidgeClassifier(3).clone({"sample_size": 100})
    for event in zip(events, labels, weights, strict=True):
        model.learn_one(*event)
    with pytest.raises(InputError, match="missing"):
        model.learn_one(EVENT, None)
    whole = TableRidgeClassifier(3, sample_size=100).fit(events, labels, weights)
    expected = dict(enumerate(whole.predict_proba(events[:1])[0]))
    assert model.predict_proba_one(events[0]) == pytest.approx(expected)


def test_the_regressor_predicts_zero_until_a_target_is_in_range():
    model = RidgeRegressor(target_range=(0, 10), sample_size=50)
    model.learn_one(EVENT, 99)
    assert model.predict_one(EVENT) == 0
    model.mutate({"target_range": (0, 100)})
    model.learn_one(EVENT, 99)
    assert (model.predict_one(EVENT), model.estimator.n_rows_dropped_) == (99, 1)
