"""The table that says how each kind of summary with fixed columns is written and read."""

from collections.abc import Iterable
from typing import Any, Protocol

from numpy.typing import NDArray

from sketchcore.stored import dense, sketch, sparse
from sketchcore.stored.envelope import Body
from sketchcore.summaries import Spec, Summary


class Codec(Protocol):
    """What stores one kind of summary: an object, or a module with these functions."""

    def write(self, summary: Any, /) -> tuple[dict[str, Any], Iterable[NDArray[Any]]]:
        """Return the summary's own fields of the JSON header, and its arrays."""

    def read(self, body: Body, spec: Spec, n_rows: int, fields: dict[str, Any], /) -> Summary:
        """Rebuild the summary from untrusted fields and arrays. Raises `StateError`."""

    def check(self, summary: Any, /) -> None:
        """Raise `StateError` unless some rows could have given the summary's numbers."""


_CODECS: dict[str, Codec] = {
    "exact": dense.ExactCodec(),
    "sketched": sketch.SketchCodec(),
    "anchored": sketch.AnchoredCodec(),
    "sparse": sparse,
}


def codec_of(spec: Spec) -> Codec:
    """Return the codec for a summary of this spec, which has fixed columns."""
    return _CODECS[spec.kind]
