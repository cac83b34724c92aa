"""List the public surface of the installed code, as one line of text for each fact.

A line that starts with "requires" is a demand on the caller, so a later release may drop it.
Every other line is a promise, and may never go.
"""

import dataclasses
import inspect
import re
from importlib import import_module

import click
import numpy as np

import ridgestream
import sketchcore
from app.main import create_app
from app.settings import Settings
from ridgestream.cli import main

# Users get the other classes back from a call, and do not construct them.
CONSTRUCTED = {"Client", "AsyncClient", "StreamingRidge", "TableRidge", "RidgeRegressor"}
CONSTRUCTED |= {"TableRidgeClassifier", "RidgeClassifier"}
IN_SUBMODULES = (
    "sketchcore.dask.fit",
    "sketchcore.river.RidgeRegressor",
    "sketchcore.river.RidgeClassifier",
)
PROTOCOLS = {"__enter__", "__exit__", "__aenter__", "__aexit__", "__iter__", "__len__"}
MACHINE_DEPENDENT = {"threads"}


def surface():
    """Return the set of all facts."""
    names = [f"{p.__name__}.{name}" for p in (sketchcore, ridgestream) for name in p.__all__]
    exports = (fact for name in (*names, *IN_SUBMODULES) for fact in _export(name))
    return {*exports, *_fitted_attributes(), *_commands(), *_settings(), *_routes()}


def _export(name):
    module, _, attribute = name.rpartition(".")
    value = getattr(import_module(module), attribute)
    yield f"python {name}"
    if inspect.isfunction(value) or attribute in CONSTRUCTED:
        yield from _signature(name, value)
    if not inspect.isclass(value):
        return
    if issubclass(value, Exception):
        bases = (base.__name__ for base in value.__mro__[1:] if base.__name__[0] != "_")
        yield from (f"python {name} is a {base}" for base in bases)
    for member in _members(value):
        yield f"python {name}.{member}"
        method = inspect.getattr_static(value, member, None)
        if member not in PROTOCOLS and isinstance(method, type(_export) | classmethod):
            yield from _signature(f"{name}.{member}", getattr(value, member))


def _members(cls):
    """Fields, properties and methods alike, without those of pydantic or scikit-learn."""
    ours = [c for c in cls.__mro__ if c.__module__.startswith(("sketchcore", "ridgestream"))]
    names = {name for c in ours for name in (*vars(c), *inspect.get_annotations(c))}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    foreign = re.compile(r"_|model_|set_\w+_request")
    return {name for name in names if name in PROTOCOLS or not foreign.match(name)}


def _signature(name, function):
    yield f"python {name}()"
    if inspect.iscoroutinefunction(function):
        yield f"python {name}() is async"
    parameters = inspect.signature(function).parameters.values()
    given = [p for p in parameters if p.name not in ("self", "session", "client")]
    for position, parameter in enumerate(given):
        kind, subject = parameter.kind, f"python {name}()"
        if kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{subject} takes any {kind.description}"
            continue
        if kind != parameter.KEYWORD_ONLY:
            yield f"{subject} takes {parameter.name} at position {position}"
        if kind != parameter.POSITIONAL_ONLY:
            yield f"{subject} takes {parameter.name} by name"
        if parameter.default is parameter.empty:
            yield f"requires {subject}: {parameter.name}"
        else:
            yield f"{subject} has the default {parameter.name}={parameter.default!r}"


def _fitted_attributes():
    model = sketchcore.StreamingRidge().fit(np.eye(3), np.arange(3.0))
    names = (name for name in dir(model) if re.fullmatch(r"[a-z]\w*_", name))
    return (f"python sketchcore.StreamingRidge.{name}" for name in names)


def _commands():
    context = click.Context(main)
    for name in main.list_commands(context):
        subject = f"command {name}"
        yield subject
        for parameter in main.get_command(context, name).params:
            is_flag = isinstance(parameter, click.Option)
            called = max(parameter.opts, key=len)
            spellings = (*parameter.opts, *parameter.secondary_opts)
            yield from (f"{subject} takes {spelling}" for spelling in spellings)
            if parameter.required:
                yield f"requires {subject}: {called}"
            if parameter.multiple or parameter.nargs == -1:
                yield f"{subject} {called} repeats"
            if is_flag and parameter.envvar:
                yield f"{subject} {called} reads {parameter.envvar}"
            if isinstance(parameter.default, str | int | float):
                yield f"{subject} {called} has the default {parameter.default!r}"
            for choice in getattr(parameter.type, "choices", ()):
                yield f"{subject} {called} may be {choice}"


def _settings():
    for name, field in Settings.model_fields.items():
        yield f"setting {name}"
        if name not in MACHINE_DEPENDENT:
            yield f"setting {name} has the default {field.default}"


def _routes():
    document = create_app().openapi()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            subject = f"route {method.upper()} {path}"
            yield subject
            for parameter in operation.get("parameters", ()):
                place = f"{subject} {parameter['in']} {parameter['name']}"
                yield from _fields(place, parameter["schema"], document, is_input=True)
                if parameter.get("required"):
                    yield f"requires {subject}: {parameter['name']}"
            for media_type, body in operation.get("requestBody", {}).get("content", {}).items():
                place = f"{subject} body {media_type}"
                yield from _fields(place, body.get("schema", {}), document, is_input=True)
            for status, response in operation["responses"].items():
                for body in response.get("content", {}).values():
                    place = f"{subject} answers {status}" if status[0] == "2" else "errors answer"
                    yield from _fields(place, body.get("schema", {}), document, is_input=False)


def _fields(place, schema, document, is_input):
    """Every field under a JSON schema, with its types and its allowed values."""
    if "$ref" in schema:
        schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    yield place
    if "type" in schema and (is_input or schema["type"] != "null"):
        yield f"{place} may be of type {schema['type']}"
    for value in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{place} may be {value!r}"
    if is_input:
        yield from (f"requires {place}: {name}" for name in schema.get("required", ()))
    for choice in schema.get("anyOf", ()):
        yield from _fields(place, choice, document, is_input)
    if schema.get("items"):
        yield from _fields(f"{place}[]", schema["items"], document, is_input)
    for name, field in schema.get("properties", {}).items():
        yield from _fields(f"{place} .{name}", field, document, is_input)
