"""Walk a file's rows as one run of bytes, so that a place does not depend on the batch size."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pydantic import BaseModel

from sketchcore.io import Piece

_LINE_ENDS = b"\r\n"


class Mark(BaseModel, frozen=True):
    """A place in the rows, with a hash of all before it."""

    offset: int = 0
    digest: str = hashlib.sha256().hexdigest()


def rows_of(piece: Piece) -> bytes:
    """Return a piece without its header."""
    return piece.data[piece.header_bytes or 0 :]


def joined(pieces: Sequence[Piece]) -> Piece:
    """Return neighbouring pieces of a text file as one, with one header."""
    return replace(pieces[0], data=b"".join([pieces[0].data, *map(rows_of, pieces[1:])]))


class Cursor:
    """A cursor over a file's pieces, with the `mark` of how far they reach."""

    def __init__(self, pieces: Iterator[Piece]) -> None:
        self._pieces = pieces
        self._rest: Piece | None = None
        self._ahead: Piece | Exception | None = None
        self._offset, self._hash = 0, hashlib.sha256()

    @property
    def mark(self) -> Mark:
        return Mark(offset=self._offset, digest=self._hash.hexdigest())

    def read_ahead(self) -> None:
        """Read the next piece, but stay at the mark. A failure waits until that piece is taken."""
        if not (self._rest or self._ahead):
            try:
                self._ahead = next(self._pieces, None)
            except Exception as error:
                self._ahead = error

    def take(self, until: int | None = None) -> Piece | None:
        """Return the next piece. It is cut at the offset `until`, if a line ends there."""
        piece, self._rest = self._rest or self._next(), None
        if piece is None:
            return None
        if until is not None and piece.header_bytes is not None:
            piece, self._rest = _cut(piece, piece.header_bytes + until - self._offset)
        rows = memoryview(piece.data)[piece.header_bytes or 0 :]
        self._offset += len(rows)
        self._hash.update(rows)
        return piece

    def take_to(self, mark: Mark) -> Iterator[Piece]:
        """Yield the pieces up to a mark. The cursor then stands on it, unless the file changed."""
        while self._offset < mark.offset and (piece := self.take(mark.offset)):
            yield piece

    def _next(self) -> Piece | None:
        ahead, self._ahead = self._ahead, None
        if isinstance(ahead, Exception):
            raise ahead
        return ahead or next(self._pieces, None)


def _cut(piece: Piece, at: int) -> tuple[Piece, Piece | None]:
    data, header = piece.data, piece.data[: piece.header_bytes]
    if at >= len(data) or not (data[at - 1] in _LINE_ENDS or data[at] in _LINE_ENDS):
        return piece, None
    lines_before = piece.lines_before + data.count(b"\n", len(header), at)
    rest = replace(piece, data=header + data[at:], lines_before=lines_before)
    return replace(piece, data=data[:at]), rest
