"""Bytes of any supported format -> checked rows with named columns.

Whatever the bytes, only `InputError` and its kinds `FormatError` and `LimitError` are raised.
"""

from sketchcore.io.formats import MEDIA_TYPES
from sketchcore.io.layout import Layout
from sketchcore.io.options import ReadOptions
from sketchcore.io.payload import Payload, decompress
from sketchcore.io.read import read_inputs, read_rows
from sketchcore.io.results import Batch, Inputs

__all__ = [
    "MEDIA_TYPES",
    "Batch",
    "Inputs",
    "Layout",
    "Payload",
    "ReadOptions",
    "decompress",
    "read_inputs",
    "read_rows",
]
