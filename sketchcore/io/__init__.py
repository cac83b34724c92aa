"""Bytes of any supported format -> checked rows with named columns.

Whatever the bytes, only `InputError` and its kinds `FormatError` and `LimitError` are raised.
"""

from sketchcore.io.contents import list_columns
from sketchcore.io.formats import MEDIA_TYPES
from sketchcore.io.layout import Layout
from sketchcore.io.options import ReadOptions
from sketchcore.io.payload import Payload, Piece, decompress
from sketchcore.io.pieces.split import split_file
from sketchcore.io.read import read_inputs, read_rows
from sketchcore.io.results import Batch, ColumnInfo, Contents, Inputs

__all__ = [
    "MEDIA_TYPES",
    "Batch",
    "ColumnInfo",
    "Contents",
    "Inputs",
    "Layout",
    "Payload",
    "Piece",
    "ReadOptions",
    "decompress",
    "list_columns",
    "read_inputs",
    "read_rows",
    "split_file",
]
