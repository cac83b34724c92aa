"""Recognise a file by how it begins, also when it has moved or grown."""

import hashlib
import zlib
from collections.abc import Iterator

from pydantic import BaseModel

from ridgestream.cli.upload.cursor import rows_of
from sketchcore.io import Piece

_OPENING_BYTES = 64 * 1024
_SAMPLED_LINES = 32


class Opening(BaseModel, frozen=True):
    """A fingerprint of a file's start.

    `digest` is a hash of the first `size` bytes of rows, and `sample` has the CRCs of some lines.
    """

    size: int
    digest: str
    sample: tuple[int, ...]
    sheet: str | None

    @classmethod
    def of(cls, first: Piece, sheet: str | None) -> "Opening":
        """Return the opening of the file whose first piece this is."""
        size, lines = len(rows_of(first)), _lines(first)
        if first.header_bytes is not None:  # a binary file may begin with nothing but its schema
            size = min(size, _OPENING_BYTES)
        sample = lines[:: max(1, len(lines) // _SAMPLED_LINES)]
        return cls(size=size, digest=_digest(first, size, sheet), sample=tuple(sample), sheet=sheet)

    def is_other_sheet(self, sheet: str | None) -> bool:
        """Whether this opening and `sheet` are of two different sheets of a workbook."""
        return bool(sheet and self.sheet and sheet.casefold() != self.sheet.casefold())

    def opens(self, start: Piece, sheet: str | None) -> bool:
        """Whether a file that starts with this piece has this opening."""
        return _digest(start, self.size, sheet) == self.digest

    def may_share_rows(self, start: Piece, sheet: str | None) -> bool:
        """Whether two files may have a row in common. Only lines and sheets can rule it out."""
        if self.is_other_sheet(sheet):
            return False
        lines = _lines(start)
        return not (self.sample and lines) or not set(self.sample).isdisjoint(lines)


def first_pieces(pieces: Iterator[Piece]) -> list[Piece]:
    """Take the first pieces: enough to hold an opening that was taken from a larger batch."""
    taken, size = [], 0
    for piece in pieces:
        taken.append(piece)
        size += len(rows_of(piece))
        if piece.header_bytes is None or size >= _OPENING_BYTES:
            break
    return taken


def _digest(first: Piece, size: int, sheet: str | None) -> str:
    # The line above svmlight pieces is not the file's own, and changes as the file grows.
    header = first.data[: first.header_bytes] if first.content_type == "text/csv" else b""
    return hashlib.sha256(repr((sheet, header)).encode() + rows_of(first)[:size]).hexdigest()


def _lines(piece: Piece) -> list[int]:
    lines = [] if piece.header_bytes is None else rows_of(piece).splitlines()
    return [zlib.crc32(line) for line in lines if line.strip()]
