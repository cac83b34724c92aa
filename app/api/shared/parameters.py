"""Parse a request's query parameters, model name and idempotency key.

FastAPI's own parameters keep the last of a repeated value without a word, and cost more than
reading a row does. Hence these functions, with `documented` for OpenAPI.
"""

import difflib
import re
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from typing import Any, TypeVar, cast
from urllib.parse import parse_qs

from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.types import Scope

from app.errors import Refusal
from app.services import Services
from app.store.keys import NAME_PATTERN

M = TypeVar("M", bound=BaseModel)

_NAME = re.compile(NAME_PATTERN)
_LONGEST_KEY = 1024

NAME_PARAMETER = {
    "name": "name",
    "in": "path",
    "required": True,
    "schema": {"type": "string", "pattern": NAME_PATTERN},
    "example": "demo",
}
_KEY_PARAMETER = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "A retry with the same key counts once.",
    "schema": {"type": "string", "minLength": 1, "maxLength": _LONGEST_KEY},
}


class NoParameters(BaseModel, frozen=True):
    """The query of a route without parameters. One sent to it is refused, and not ignored."""


def services_of(request: Request) -> Services:
    services: Services = request.scope["state"]["services"]
    return services


def headers_of(scope: Scope) -> dict[bytes, bytes]:
    """Return the first value of each header. This is much quicker than Starlette's `Headers`."""
    return dict(reversed(scope["headers"]))


def name_of(request: Request) -> str:
    """Return the model's name in the path. Raises `Refusal` if it cannot be one."""
    name: str = request.scope["path_params"]["name"]
    if not _NAME.fullmatch(name):
        raise Refusal(
            f"{name!r:.140} cannot be a model's name. Use up to 128 letters, digits, dots, hyphens "
            "and underscores, and start with neither a dot nor a hyphen."
        )
    return name


def key_of(request: Request) -> str | None:
    """Return the Idempotency-Key, if any. Raises `Refusal` for several, or one of a bad length."""
    keys = [value for name, value in request.scope["headers"] if name == b"idempotency-key"]
    if keys and (len(keys) > 1 or not 0 < len(keys[0]) <= _LONGEST_KEY):
        raise Refusal(f"Send one Idempotency-Key of 1 to {_LONGEST_KEY} characters, or none.")
    return keys[0].decode("latin-1") if keys else None


def parse_query(request: Request, model: type[M]) -> M:
    """Return the query as a frozen model. Unknown and repeated parameters are refused."""
    return cast(M, _parse(request.scope["query_string"], model))


def documented(model: type[BaseModel], keyed: bool = False) -> dict[str, Any]:
    """Return the `openapi_extra` of a route that parses its query as this model."""
    parameters = [
        {
            "name": name,
            "in": "query",
            "description": schema.get("description", ""),
            "schema": schema,
        }
        for name, schema in _schemas(model).items()
    ]
    return {"parameters": [*parameters, _KEY_PARAMETER] if keyed else parameters}


def explain(errors: Iterable[Mapping[str, Any]], known: Iterable[str] = ()) -> str:
    """Return pydantic's errors as sentences, one per field. `known` are the fields that exist."""
    sentences: dict[str, str] = {}
    for error in errors:
        name = str(error["loc"][0]) if error["loc"] else ""
        reason = error["msg"].removeprefix("Value error, ").rstrip(".")
        if error["type"] == "extra_forbidden":
            sentence = _unknown(name, list(known))
        elif name and error["type"] != "missing":
            sentence = f"{name} cannot be {error['input']!r:.80}: {reason[0].lower()}{reason[1:]}."
        else:
            sentence = f"{name}: {reason}." if name else f"{reason}."
        sentences.setdefault(name, sentence)
    return " ".join(list(sentences.values())[:10])


@lru_cache(maxsize=256)
def _parse(query: bytes, model: type[BaseModel]) -> BaseModel:
    try:
        given = parse_qs(query.decode(), keep_blank_values=True, errors="strict")
    except UnicodeDecodeError:
        raise Refusal("The query is not UTF-8. Percent-encode its names as UTF-8.") from None
    schemas = _schemas(model)
    values: dict[str, str | list[str]] = {}
    for name, texts in given.items():
        if name not in schemas:
            raise Refusal(_unknown(name, list(schemas)))
        repeatable = schemas[name].get("type") == "array"
        if len(set(texts)) > 1 and not repeatable:
            raise Refusal(f"The parameter {name} is given {len(texts)} times. Give it once.")
        values[name] = texts if repeatable else texts[0]
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise Refusal(explain(error.errors())) from None


@cache
def _schemas(model: type[BaseModel]) -> dict[str, dict[str, Any]]:
    """Return each field's JSON schema, without the null that a query cannot spell."""
    schemas = {}
    for name, schema in model.model_json_schema().get("properties", {}).items():
        forms = [form for form in schema.pop("anyOf", ()) if form.get("type") != "null"]
        if forms:
            schema |= forms[0] if len(forms) == 1 else {"anyOf": forms}
        if schema.get("default") in (None, []):
            schema.pop("default", None)
        schemas[name] = schema
    return schemas


def _unknown(name: str, known: list[str]) -> str:
    if not known:
        return f"{name!r:.80} is unknown here. Leave it out."
    nearest = difflib.get_close_matches(name[:80], known, n=1)
    hint = f" Did you mean {nearest[0]}?" if nearest else ""
    return f"{name!r:.80} is unknown here.{hint} The known names are {', '.join(known)}."
