"""What `fast_json` offers, without orjson. It uses pydantic's parser, which every install has."""

import json
import math
import re
from collections.abc import Callable
from dataclasses import asdict, is_dataclass
from datetime import date, time
from typing import Any

from pydantic_core import from_json, to_json

JSONDecodeError, JSONEncodeError = json.JSONDecodeError, TypeError

_MASK = bytes.maketrans(b"123456789E+", b"000000000e0")
_LONG_INTEGER = re.compile(rb"(?<![.0])0{19}")


def loads(text: bytes | bytearray | memoryview | str) -> Any:
    """Return the value that the text spells. Raises `JSONDecodeError`."""
    try:
        data = text.encode() if isinstance(text, str) else bytes(text)
        value, masked = from_json(data, allow_inf_nan=False), data.translate(_MASK)
        if b"0e000" in masked or (b"0" * 19 in masked and _LONG_INTEGER.search(masked)):
            return json.loads(data, parse_int=_integer, parse_float=_finite)
        return value
    except ValueError as error:
        raise JSONDecodeError(str(error), "", 0) from None


Fragment = loads  # JSON text within other content. Here it is parsed, and written again.


def dumps(content: Any, default: Callable[[Any], Any] | None = None) -> bytes:
    """Return the content as compact JSON. Raises `JSONEncodeError`."""
    try:
        plain = content if default is None else _plain(content, default)
        return to_json(plain, inf_nan_mode="null")
    except (ValueError, AttributeError, RecursionError) as error:
        raise JSONEncodeError(str(error)) from None


def dumps_with_arrays(content: Any) -> bytes:
    """Do `dumps` for content that may hold numpy's arrays and numbers."""
    return to_json(content, inf_nan_mode="null", fallback=lambda array: array.tolist())


def _integer(digits: str) -> int | float:
    return number if -(2**63) <= (number := int(digits)) < 2**64 else _finite(digits)


def _finite(digits: str) -> float:
    if math.isinf(number := float(digits)):
        raise ValueError("a number is too large")
    return number


def _plain(value: Any, default: Callable[[Any], Any]) -> Any:
    """Convert what orjson leaves to `default`, since pydantic has its own way with many types."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, dict):
        return {key: _plain(item, default) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, default) for item in value]
    if isinstance(value, date | time):
        return value.isoformat()
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(asdict(value), default)
    return _plain(default(value), default)
