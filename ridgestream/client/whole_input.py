"""Take the rows for a dataset or a job, in any form, as a sequence of request bodies."""

import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ridgestream.client.array_files import array_pieces
from ridgestream.client.inputs.batches import Input
from ridgestream.client.inputs.streams import Parts
from ridgestream.client.retries import Call
from ridgestream.results import Model
from sketchcore.io import Payload, Piece


class WholeInput:
    """The rows of one call. Unless they are a stream, they can be cut again and again.

    `ask` fetches the layout by which the service will read them, if there is one yet.
    """

    def __init__(
        self,
        rows: tuple[Any, Any, Any],
        options: Mapping[str, Any],
        batch_bytes: int,
        ask: Callable[[], Call[dict[str, Any] | None]] | None = None,
    ) -> None:
        def as_model() -> Call[Model | None]:
            layout = (yield from ask()) if ask else None
            return Model.model_construct(layout=layout) if layout else None  # type: ignore[call-arg]

        self._parts = Parts(rows, options, batch_bytes, as_model)
        given = {n: v for n, v in zip(("X", "y", "weights"), rows, strict=True) if v is not None}
        are_paths = all(isinstance(value, str | os.PathLike) for value in given.values())
        self._paths = {name: Path(path) for name, path in given.items()} if are_paths else {}
        self._batch_bytes = batch_bytes
        self._pieces: Iterator[Piece] = iter(())
        self._rows: Input
        self.warnings: list[str] = []  # about the rows as they were encoded

    def open(self) -> Call[None]:
        """Check the rows, or a stream's first part. Call it before all else."""
        rows = yield from self._parts.next()
        assert rows is not None
        self._rows = rows
        self.cut(self._batch_bytes)

    @property
    def query(self) -> dict[str, Any]:
        return self._rows.options.query

    @property
    def can_repeat(self) -> bool:
        """Whether the rows can be read twice, as those of a stream or a pipe cannot."""
        return not self._parts.is_stream and all(p.is_file() for p in self._paths.values())

    def fits(self, most_bytes: int) -> bool:
        """Return whether the rows can repeat, and would be a body of about this size at most."""
        if not self.can_repeat:
            return False
        if self._paths:
            return sum(path.stat().st_size for path in self._paths.values()) <= most_bytes
        for piece in self._rows.batches(self._batch_bytes):
            if (most_bytes := most_bytes - len(piece.data)) < 0:
                return False
        return True

    def whole(self) -> Payload:
        return self._rows.whole()

    def cut(self, most_bytes: int) -> None:
        """Let `next` start from the first row, with bodies of about this size."""
        self._pieces = self._cut(most_bytes)

    def next(self) -> Call[Piece | None]:
        """Return the next body, or None after the last."""
        while (piece := next(self._pieces, None)) is None:
            self.warnings += self._rows.warnings
            if (rows := (yield from self._parts.next())) is None:
                return None
            self._rows, self._pieces = rows, rows.batches(self._batch_bytes)
        return piece

    def _cut(self, most_bytes: int) -> Iterator[Piece]:
        piece = None
        if self._paths and self.can_repeat:
            for piece in array_pieces(self._paths, most_bytes):
                yield piece
        if piece is None:
            yield from self._rows.batches(most_bytes)
