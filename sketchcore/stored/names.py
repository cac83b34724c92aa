"""Store a list of distinct names as its length in bytes and a JSON array."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from sketchcore import fast_json
from sketchcore.stored.envelope import Body, corrupt, text_arrays


def name_arrays(names: Sequence[str]) -> list[NDArray[Any]]:
    """Return the arrays that hold these names."""
    return text_arrays(fast_json.dumps(names))


def take_names(body: Body) -> list[str]:
    """Read the next names of an untrusted body. Raises `StateError`."""
    try:
        names = fast_json.loads(body.take_text())
    except fast_json.JSONDecodeError:
        raise corrupt("its names are not JSON") from None
    is_list = type(names) is list and set(map(type, names)) <= {str}
    if not is_list or len(set(names)) < len(names):
        raise corrupt("its names are not a list of distinct strings")
    return list(names)
