"""Settings that a release lacked leave what it stored as it was."""

import pickle

import pytest

from sketchcore.settings import ModelSettings, Settings

NEW = {
    "criterion",
    "alpha_per_target",
    "terms",
    "pairs",
    "pair_budget",
    "log_target",
    "unpenalized",
}


@pytest.mark.parametrize("kind", [Settings, ModelSettings])
def test_they_are_stored_only_if_set(kind):
    assert not NEW & kind().model_dump().keys()
    given = {"pairs": "a*b", "pair_budget": 0, "log_target": True, "unpenalized": ["a"]}
    assert kind(criterion="gcv", alpha_per_target=True, **given).model_dump().keys() >= NEW


@pytest.mark.parametrize("kind", [Settings, ModelSettings])
def test_a_pickle_without_them_opens_with_their_defaults(kind):
    older = kind(alpha=3)
    for name in NEW:
        del vars(older)[name]
    assert pickle.loads(pickle.dumps(older)) == kind(alpha=3)
