"""Store the index of a model's slices as its snapshot, and a take-back as an entry of its log."""

import secrets
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from sketchcore import fast_json
from sketchcore.stored.envelope import Body, seal, text_arrays
from sketchcore.stored.names import name_arrays, take_names
from sketchcore.summaries.slices.index import Place, Slice, SliceIndex, TakeBack

MAGIC = b"RSSI"
TAKE_BACK_MAGIC = b"RSTB"


@dataclass(frozen=True)
class SliceChanges:
    """What the store must do, beside holding a new index in place of the one of `base_seq`.

    It stores `written` as the fields `<token>:0`, `<token>:1`, ..., and deletes the fields
    `obsolete`. The other numbers describe all slices afterwards. So do `places`; `moves` gives
    the new place of each slice of `index` that was written.
    """

    base_seq: int
    token: int
    written: list[bytes]
    obsolete: list[str]
    n_slices: int
    nbytes: int
    rows_ever: int
    rows_removed: int
    index: SliceIndex
    places: list[Place]
    moves: list[tuple[Slice, Place]]


def is_stored(piece: Slice) -> bool:
    """Return whether the store holds the slice as it is now."""
    return piece.place is not None and piece.place.stamp == piece.stamp


def dump_index(
    index: SliceIndex, extra: Mapping[str, Any], base_seq: int, base: Sequence[Place]
) -> tuple[bytes, SliceChanges]:
    """Return the index as bytes, and how it differs from the stored slices `base`.

    The slices that have changed must be flushed. `extra` is the caller's own JSON.
    """
    token, written, moves = secrets.randbits(48), list[bytes](), list[tuple[Slice, Place]]()
    codes: dict[str, int] = {}
    places: list[Place] = []
    numbers: list[int] = []
    for piece in index:
        place = piece.place
        if place is None or place.stamp != piece.stamp:
            assert piece.data
            place = Place(token, len(written), len(piece.data), zlib.crc32(piece.data), piece.stamp)
            written.append(piece.data)
            moves.append((piece, place))
        places.append(place)
        numbers += piece.first, piece.last, codes.setdefault(piece.group, len(codes)), piece.n_rows
        numbers += place
    table = np.array(numbers, np.int64).reshape(-1, 9)
    header = {
        "extra": extra,
        "counts": [len(table), len(index.past), index.rows_removed, index.n_take_backs],
        "take_backs": list(map(astuple, index.take_backs)),
    }
    data = seal(MAGIC, [*text_arrays(fast_json.dumps(header)), *name_arrays(list(codes)), table])
    kept = {place.stamp for place in places if place.token != token}
    obsolete = [place.field for place in base if place.stamp not in kept]
    sizes = (
        len(table),
        int(table[:, 6].sum()),
        index.n_rows + index.rows_removed,
        index.rows_removed,
    )
    return data, SliceChanges(base_seq, token, written, obsolete, *sizes, index, places, moves)


def load_index(data: bytes, keep: int) -> tuple[SliceIndex, dict[str, Any]]:
    """Return the index that `dump_index` wrote, with no slice's data read, and its `extra`."""
    body, index = Body(MAGIC, data), SliceIndex(keep)
    header, groups = fast_json.loads(body.take_text()), take_names(body)
    n_slices, n_past, index.rows_removed, index.n_take_backs = header["counts"]
    table = body.take("<i8", n_slices, 9)
    body.close()
    places = map(Place._make, zip(*table[:, 4:].T.tolist(), strict=True))
    slices = [
        Slice(first, last, groups[code], n_rows, place.stamp, place, None, place.stamp)
        for first, last, code, n_rows, place in zip(*table[:, :4].T.tolist(), places, strict=True)
    ]
    index.restore(slices[:n_past], slices[n_past:])
    index.take_backs = [TakeBack(*fields) for fields in header["take_backs"]]
    return index, header["extra"]


def encode_take_back(order: TakeBack) -> bytes:
    """Return the order as an entry of a log.

    A digest of these bytes tells a repeat of the request, so they must be the same in each release.
    """
    return seal(TAKE_BACK_MAGIC, text_arrays(fast_json.dumps(astuple(order))), version=2)


def decode_take_back(entry: bytes) -> TakeBack:
    """Return the order that an entry holds."""
    return TakeBack(*fast_json.loads(Body(TAKE_BACK_MAGIC, entry).take_text()))
