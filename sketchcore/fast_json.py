"""Read and write JSON with orjson, or with slower means where it has no wheel.

`loads` gives an integer beyond 64 bits as a float, and refuses NaN and infinity. `dumps` writes
those as null. It takes JSON's own types, tuples, dataclasses and dates, and asks `default` to
convert any other.
"""

from typing import TYPE_CHECKING, Any

__all__ = ["Fragment", "JSONDecodeError", "JSONEncodeError", "dumps", "dumps_with_arrays", "loads"]

try:
    from orjson import OPT_SERIALIZE_NUMPY, Fragment, JSONDecodeError, JSONEncodeError, dumps, loads

    def dumps_with_arrays(content: Any) -> bytes:
        """Do `dumps` for content that may hold numpy's arrays and numbers."""
        return dumps(content, _contiguous, OPT_SERIALIZE_NUMPY)

    def _contiguous(array: Any) -> Any:
        import numpy as np  # not before it is needed: a process that reads a workbook has none

        return np.ascontiguousarray(array)

except ImportError:
    if not TYPE_CHECKING:
        from sketchcore.fallback_json import (
            Fragment,
            JSONDecodeError,
            JSONEncodeError,
            dumps,
            dumps_with_arrays,
            loads,
        )
