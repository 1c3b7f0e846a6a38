"""Named arrays that a kernel takes as one pointer.

A named tuple would do the same job, but Numba passes each of its arrays as seven values through every call, which
doubles the time to compile. Here a kernel gets the address of a table, and looks an array up where it uses it.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

_WORD = ir.IntType(64)
_ENTRY = 4
"""The words of an entry in the table: an array's address, and its length along up to three axes."""


class Bundle:
    """Contiguous arrays, read as attributes by Python and by kernels alike."""

    def __init__(self, arrays: dict[str, NDArray[Any]]) -> None:
        vars(self).update(arrays)
        self._names, self.nbytes = tuple(arrays), sum(one.nbytes for one in arrays.values())
        self._table = np.array([(one.ctypes.data, *one.shape, 0, 0)[:_ENTRY] for one in arrays.values()], np.int64)
        self._address = self._table.ctypes.data
        self._numba_type_ = _type_of(*((name, one.dtype, one.ndim) for name, one in arrays.items()))

    def items(self) -> Iterator[tuple[str, NDArray[Any]]]:
        """Each array, with its name."""
        return ((name, getattr(self, name)) for name in self._names)

    def replace(self, name: str, array: NDArray[Any]) -> None:
        """Put in an array of another length. A plain assignment would leave kernels with the old one."""
        Bundle.__init__(self, dict(self.items()) | {name: array})

    def __reduce__(self) -> tuple[Any, ...]:
        return Bundle, (dict(self.items()),)  # a copy's arrays have other addresses


class _BundleType(types.Type):  # type: ignore[misc]
    def __init__(self, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(name="lagwatch.Bundle")

    @property
    def key(self) -> Any:
        return tuple(self.fields.items())


@cache
def _type_of(*fields: tuple[str, np.dtype[Any], int]) -> Any:
    return _BundleType({name: types.Array(numba.from_dtype(dtype), axes, "C") for name, dtype, axes in fields})


@register_model(_BundleType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = _BundleType

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return kind.fields.get(name)


@lower_getattr_generic(_BundleType)  # type: ignore[untyped-decorator]
def _look_up(context: Any, builder: Any, kind: Any, table: Any, name: str) -> Any:
    array_type, first = kind.fields[name], _ENTRY * list(kind.fields).index(name)
    address, *shape = words = [builder.load(builder.gep(table, [_WORD(first + n)])) for n in range(1 + array_type.ndim)]
    for word in words:  # no kernel writes to the table, so LLVM may move these out of loops
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    array = context.make_array(array_type)(context, builder)
    strides = [size := _WORD(context.get_abi_sizeof(context.get_data_type(array_type.dtype)))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, builder.inttoptr(address, array.data.type), shape, strides, size, meminfo=None)
    return array._getvalue()


@unbox(_BundleType)  # type: ignore[untyped-decorator]
def _unbox(_: Any, bundle: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(bundle, "_address")
    address = c.pyapi.long_as_voidptr(number)
    c.pyapi.decref(number)
    return NativeValue(c.builder.bitcast(address, _WORD.as_pointer()))
