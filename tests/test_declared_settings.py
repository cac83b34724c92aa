"""Each declared setting reaches the public signatures, which spell their parameters out."""

import inspect

import pytest

from app.model_settings import BatchOptions, QueryDefaults
from ridgestream import Client
from ridgestream.cli import models
from ridgestream.client.inputs.options import OPTION_NAMES
from sketchcore import StreamingRidge, TableRidge, TableRidgeClassifier
from sketchcore.features import OpenLayout
from sketchcore.features.layouts.open import ROLES
from sketchcore.river import RidgeClassifier, RidgeRegressor
from sketchcore.settings import (
    DEFAULT_SAMPLE_SIZE,
    NOT_FOR_CLASSES,
    OPEN_DEFAULTS,
    SETTINGS,
    matched_in_merges,
)

# The library gets y apart from X, and an open model is no sketch and always has an intercept.
# The task is the estimator's class.
NOT_FOR_TABLES = {"schema_", "features", "targets", "sketch_size", "fit_intercept", "task"}
TABLES = [
    (TableRidge, RidgeRegressor, 0),
    (TableRidgeClassifier, RidgeClassifier, DEFAULT_SAMPLE_SIZE),
]

each_setting = pytest.mark.parametrize("setting", SETTINGS, ids=lambda setting: setting.name)


def defaults_of(function):
    return {name: p.default for name, p in inspect.signature(function).parameters.items()}


def flags_of(command):
    return {spelling for parameter in command.params for spelling in parameter.opts}


@each_setting
def test_the_estimators_take_each_setting_with_its_default(setting):
    name, default = setting.name, setting.info.default
    if setting.part == "summary" and setting.needs != "open model":
        assert defaults_of(StreamingRidge)[name] == default
    if setting.part == "slices" or name in NOT_FOR_TABLES:
        return
    for estimator, for_river, sample_size in TABLES[: 1 if name in NOT_FOR_CLASSES else 2]:
        default = (OPEN_DEFAULTS | {"sample_size": sample_size}).get(name, default)
        assert defaults_of(estimator)[name] == default
        assert defaults_of(for_river)[name] == (None if setting.is_list else default)


@each_setting
def test_the_client_and_the_command_line_take_each_setting(setting):
    flag = "--" + setting.public_name.replace("_", "-")
    assert f"`{setting.public_name}`" in Client.create.__doc__
    assert flag in flags_of(models.create)
    for takes_it in (
        setting.name in QueryDefaults.model_fields,
        setting.name in defaults_of(Client.update),
        flag in flags_of(models.update),
    ):
        assert takes_it == bool(setting.patch)


@each_setting
def test_a_first_batch_takes_each_setting_that_is_an_option(setting):
    assert (setting.option_name in BatchOptions.model_fields) == bool(setting.option)
    assert (setting.option_name.rstrip("_") in OPTION_NAMES) == bool(setting.option)


def test_an_open_layout_keeps_each_setting_of_the_columns():
    names = {setting.name for setting in SETTINGS if setting.part == "columns"}
    assert names - {"schema_"} <= OpenLayout.model_fields.keys()


def test_a_merge_of_open_layouts_compares_each_setting_that_must_match():
    names = {setting.name for setting in matched_in_merges("columns")}
    assert names <= {"schema_", "targets", *ROLES}
