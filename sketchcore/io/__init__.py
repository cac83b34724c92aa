"""Parse bytes of any supported format into a table or arrays, and cut large files into pieces."""

from sketchcore.io.formats import MEDIA_TYPES
from sketchcore.io.payload import Payload, Piece, decompress
from sketchcore.io.pieces.split import split_file

__all__ = ["MEDIA_TYPES", "Payload", "Piece", "decompress", "split_file"]
