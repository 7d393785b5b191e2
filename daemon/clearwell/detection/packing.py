"""The detector's state dataclasses as compact JSON values, bit for bit.

Fields are stored by position: adding or moving one needs a new `SNAPSHOT_VERSION`.
"""

import sys
from array import array
from base64 import b64decode, b64encode
from typing import Any

SNAPSHOT_VERSION = 1
NEVER = -1e18  # a time before all others that JSON can hold


class Packed:
    """Base of slotted dataclasses that hold only scalars, arrays and other `Packed` objects."""

    __slots__: tuple[str, ...] = ()

    def pack(self) -> list[Any]:
        return [_packed(getattr(self, name)) for name in self.__slots__]

    def unpack(self, values: list[Any]) -> None:
        for name, value in zip(self.__slots__, values, strict=True):
            held = getattr(self, name)
            if isinstance(held, Packed):
                held.unpack(value)
            elif isinstance(held, array):
                setattr(self, name, _little_endian(array(held.typecode, b64decode(value))))
            else:
                setattr(self, name, value)


def doubles() -> "array[float]":
    return array("d")


def singles() -> "array[float]":
    return array("f")


def push(ring: "array[float]", value: float, size: int) -> None:
    ring.append(value)
    if len(ring) > size:
        del ring[0]


def _packed(value: Any) -> Any:
    if isinstance(value, array):
        return b64encode(_little_endian(value)).decode("ascii")
    return value.pack() if isinstance(value, Packed) else value


def _little_endian(values: "array[Any]") -> "array[Any]":
    if sys.byteorder == "big":
        values = values[:]
        values.byteswap()
    return values
