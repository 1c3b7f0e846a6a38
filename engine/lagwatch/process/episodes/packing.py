"""Dataclasses that hold arrays, as bytes: the length of a JSON header, the header, and the arrays that it names."""

import math
import struct
from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import GetPydanticSchema, TypeAdapter
from pydantic_core import core_schema

_T = TypeVar("_T")
_LENGTH = struct.Struct("<I")
_KINDS = {4: "<f4", 8: "<f8"}


def _write(array: NDArray[Any], info: Any) -> list[int]:
    body: bytearray = info.context
    entry = [len(body), array.itemsize, *array.shape]
    body += array.astype(_KINDS[array.itemsize], copy=False).tobytes()
    return entry


def _read(entry: list[int], info: Any) -> NDArray[Any]:
    at, size, *shape = entry
    return np.frombuffer(info.context, _KINDS[size], math.prod(shape), at).reshape(shape).copy()


_SCHEMA = core_schema.with_info_plain_validator_function(
    _read, serialization=core_schema.plain_serializer_function_ser_schema(_write, info_arg=True)
)
Table = Annotated[NDArray[Any], GetPydanticSchema(lambda *_: _SCHEMA)]
"""An array of floats that `pack` can save."""


def pack(kind: TypeAdapter[_T], value: _T) -> bytes:
    """Write a value. Its numbers outside arrays must be finite."""
    body = bytearray()
    header = kind.dump_json(value, context=body)
    return b"".join([_LENGTH.pack(len(header)), header, body])


def unpack(kind: TypeAdapter[_T], data: bytes) -> _T:
    """Read what `pack` wrote. Parts that don't fit raise ValueError."""
    end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
    return kind.validate_json(data[_LENGTH.size : end], context=memoryview(data)[end:])
