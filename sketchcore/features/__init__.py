"""Turn a table or arrays into checked numeric rows with named features.

Whatever the bytes, only `InputError` and its kinds `FormatError` and `LimitError` are raised.
"""

from sketchcore.features.cells import NeedsBatchError
from sketchcore.features.columns import Levels
from sketchcore.features.events import MOST_EVENTS
from sketchcore.features.layouts.fixed import Layout
from sketchcore.features.layouts.open import OpenLayout, new_open_layout
from sketchcore.features.list_columns import list_columns
from sketchcore.features.open.in_memory import encode_table
from sketchcore.features.profiles import ColumnProfile, describe_columns
from sketchcore.features.query_time import parse_time
from sketchcore.features.read import group_name, read_inputs, read_rows, schema_of
from sketchcore.features.results import AnyLayout, Batch, ColumnInfo, Contents, Inputs

__all__ = [
    "MOST_EVENTS",
    "AnyLayout",
    "Batch",
    "ColumnInfo",
    "ColumnProfile",
    "Contents",
    "Inputs",
    "Layout",
    "Levels",
    "NeedsBatchError",
    "OpenLayout",
    "describe_columns",
    "encode_table",
    "group_name",
    "list_columns",
    "new_open_layout",
    "parse_time",
    "read_inputs",
    "read_rows",
    "schema_of",
]
