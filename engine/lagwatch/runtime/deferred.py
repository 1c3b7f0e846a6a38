"""Leave an inner kernel as LLVM's plain instructions, for the entry kernel that takes it in to optimise.

Numba would optimise each one and make machine code of it, and then again inside every kernel above it. Avoiding that
needs Numba's private methods. So pyproject.toml bounds its version, and a test names each private part that is used.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoEnvironment:
    """A code generator that gives a function no Python environment. Only a call from Python needs one."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        pass


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, _: str) -> int:
        return 0


class InnerCompiler(Compiler):  # type: ignore[misc]
    """The pipeline for an inner kernel."""

    def __init__(self, typing: Any, target: Any, _library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Library(_NoEnvironment(target.codegen()), "inner"), *rest)
