"""Compile kernels once, and keep them on disk.

Numba can't type a kernel's call inside `:=`, so kernels assign in statements.
"""

import gc
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import ParamSpec, TypeVar, cast

import numba

from .deferred import InnerCompiler

_P = ParamSpec("_P")
_R = TypeVar("_R")

# Numba checks a cached function against its own file alone, and ours inline each other across files. So the cache is
# keyed on every file that has a kernel, and on those that kernels take constants from.
_ROOT = Path(__file__).parent.parent
_WITH_KERNELS = [path for path in _ROOT.rglob("*.py") if b"runtime.jit import" in path.read_bytes()]
_WITH_CONSTANTS = [_ROOT / name for name in ("config.py", "screening/sentinels.py", "taps/intake/gaps.py")]
SOURCES = sorted({*_WITH_KERNELS, *_WITH_CONSTANTS, *_ROOT.glob("runtime/*.py")})
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in SOURCES)).hexdigest()[:10]

# No fastmath: NaN marks a missing value. No reference counts (_nrt): kernels never allocate.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

KERNELS: list[Callable[..., object]] = []
"""Every kernel's Python function, for counting progress."""


def entry(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile a kernel that Python calls. Where no folder can be written, each process compiles it again."""
    KERNELS.append(function)
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(Callable[_P, _R], numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Callable[_P, _R], numba.njit(**_OPTIONS)(function))


def inner(function: Callable[_P, _R], **options: bool) -> Callable[_P, _R]:
    """Compile a kernel that only other kernels call. Calling it from Python would crash."""
    KERNELS.append(function)
    kernel = numba.njit(no_cpython_wrapper=True, pipeline_class=InnerCompiler, **_OPTIONS, **options)(function)
    # Numba would compile it once more for each constant that it is called with.
    typed = kernel.get_call_template
    kernel.get_call_template = lambda arguments, named: typed(tuple(map(numba.types.unliteral, arguments)), named)
    return cast(Callable[_P, _R], kernel)


def inlined(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Like `inner`, with a copy at each call, which LLVM simplifies for that call's constants."""
    return inner(function, forceinline=True)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Compiling makes millions of objects, which Python's collector would search again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
