"""Write arrays as an npz file with one copy of their numbers. `numpy.savez` makes several."""

import struct
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib import format as npy

_ALIGNMENT = 64  # of each member, so that a reader can use its numbers where they lie
_LOCAL_HEADER_BYTES = 30
_PADDING_ID = 0xD935  # the extra field that zip tools use for alignment


class _Blocks:
    """A file that keeps what it is given, and copies nothing."""

    def __init__(self) -> None:
        self.blocks: list[Any] = []
        self.size = 0

    def write(self, data: Any) -> int:
        self.blocks.append(data)
        self.size += len(data)
        return len(data)

    def flush(self) -> None:
        pass

    def close(self) -> None:
        pass


def npz_bytes(arrays: Mapping[str, Any]) -> bytes:
    """Return arrays of real numbers as the bytes of an npz file."""
    file = _Blocks()
    with zipfile.ZipFile(file, "w") as archive:
        for name, values in arrays.items():
            array, entry = np.asarray(values), zipfile.ZipInfo(f"{name}.npy")
            padding = 2 + -(file.size + _LOCAL_HEADER_BYTES + len(entry.filename) + 6) % _ALIGNMENT
            entry.extra = struct.pack("<HHH", _PADDING_ID, padding, _ALIGNMENT).ljust(
                4 + padding, b"\0"
            )
            entry.file_size = array.nbytes  # near enough to tell whether it needs zip64
            header = npy.header_data_from_array_1_0(array)
            cells = array.ravel("F" if header["fortran_order"] else "C")
            with archive.open(entry, "w") as member:
                npy.write_array_header_1_0(member, header)
                member.write(cells.view(np.uint8).data)
    return b"".join(file.blocks)
