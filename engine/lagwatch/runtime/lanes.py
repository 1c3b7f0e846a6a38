"""A vector of doubles for kernels.

The lattice's loops are short and shift by one cell, which defeats LLVM's own vectoriser. With this type they are
written as vector code, and LLVM maps it to whatever the processor has.
`load` and `store` index an array's memory as if it were flat, and check no bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .fields import Floats

_FEATURES = binding.get_host_cpu_features().flatten() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 8 if "+avx512f" in _FEATURES else 4
"""As many as fill one x86 register. With eight under AVX2, the lattice's loop runs out of registers."""
LINE = 8
"""The doubles in a cache line."""

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="lagwatch.Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


register_model(_LanesType)(_LanesModel)
_lanes = _LanesType()


def padded(count: int) -> int:
    """Round up to a whole number of cache lines, and so of vectors."""
    return -(-count // LINE) * LINE


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + LINE)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size].reshape(shape)


def _operation(result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """Make a kernel function from `emit(builder, *values)`, which writes its LLVM instructions."""

    def typed() -> Any:
        return result(*arguments), lambda context, builder, signature, values: emit(builder, *values)

    by_count = {1: lambda _, a: typed(), 2: lambda _, a, b: typed(), 3: lambda _, a, b, c: typed()}
    return intrinsic(by_count[len(arguments)])


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _splat(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, _INDEX(0))
    return _shuffle(builder, one, one, [0] * LANES)


def _fma(builder: Any, *values: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, "llvm.fmuladd.v8f64"), values)


def _minimum(builder: Any, new: Any, old: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", new, old), new, old)


def _smallest(builder: Any, vector: Any) -> Any:
    for step in (4, 2, 1)[LANES < 8 :]:
        vector = _minimum(builder, _shuffle(builder, vector, vector, [lane ^ step for lane in range(LANES)]), vector)
    return builder.extract_element(vector, _INDEX(0))


splat = _operation(_lanes, (types.float64,), _splat)
"""splat(x): x in every lane."""
fma = _operation(_lanes, (_lanes,) * 3, _fma)
"""fma(a, b, c): a b + c."""
fnma = _operation(_lanes, (_lanes,) * 3, lambda builder, a, b, c: _fma(builder, builder.fneg(a), b, c))
"""fnma(a, b, c): c - a b."""
minimum = _operation(_lanes, (_lanes,) * 2, _minimum)
"""minimum(new, old): the smaller in each lane; a NaN in `new` is ignored."""
smallest = _operation(types.float64, (_lanes,), _smallest)
"""smallest(a): the least of the lanes."""
shift = _operation(_lanes, (_lanes,) * 2, lambda builder, a, b: _shuffle(builder, a, b, list(range(1, LANES + 1))))
"""shift(a, b): all lanes of a but the first, then lane 0 of b."""


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _lanes(array, types.intp), emit


def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(array, types.intp, _lanes), emit


load = intrinsic(_load)
store = intrinsic(_store)


def _define(symbol: Any, instruction: str) -> None:
    apply = _operation(_lanes, (_lanes,) * 2, lambda builder, a, b: getattr(builder, instruction)(a, b))
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == _lanes and b == _lanes else None)


_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
