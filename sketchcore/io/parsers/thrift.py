"""Decode Thrift's compact protocol, as far as is needed to find the sizes in a Parquet file.

pyarrow does not show page headers, and they are what it allocates by.
"""

from typing import Any

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_DEEPEST = 16


class Decoder:
    """A reader of values from offset `at` on. Raises ValueError or IndexError on damaged input."""

    def __init__(self, data: bytes, at: int) -> None:
        self._data = data
        self.at = at

    def struct(self, depth: int = 0) -> dict[int, Any]:
        """Return a struct's integers, lists and structs by field number. Other values are None."""
        fields: dict[int, Any] = {}
        number = 0
        while header := self._byte():
            number = number + (header >> 4) if header >> 4 else self._integer()
            if number in fields or not 0 < number < 2**15:
                raise ValueError("a field of its metadata is out of place")
            kind = header & 15
            fields[number] = kind == _TRUE if kind <= _FALSE else self._value(kind, depth)
        return fields

    def _value(self, kind: int, depth: int) -> Any:
        if depth > _DEEPEST:
            raise ValueError("its metadata is nested too deep")
        if kind in (_I16, _I32, _I64):
            value = self._integer()
            if kind != _I64 and not -(2**31) <= value < 2**31:
                raise ValueError("a number in its metadata is too large")
            return value
        if kind == _STRUCT:
            return self.struct(depth + 1)
        if kind in (_LIST, _SET):
            header = self._byte()
            length = self._varint() if header >> 4 == 15 else header >> 4
            return [self._value(header & 15, depth + 1) for _ in range(length)]
        if kind not in (_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY):
            raise ValueError("its metadata has an unknown type")
        length = self._varint() if kind == _BINARY else 8 if kind == _DOUBLE else 1
        self.at += length
        if self.at > len(self._data):
            raise ValueError("its metadata ends early")
        return None

    def _byte(self) -> int:
        self.at += 1
        return self._data[self.at - 1]

    def _varint(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = self._byte()
            value |= (byte & 127) << shift
            if byte < 128:
                return value
        raise ValueError("a number in its metadata does not end")

    def _integer(self) -> int:
        zigzag = self._varint()
        return (zigzag >> 1) ^ -(zigzag & 1)
