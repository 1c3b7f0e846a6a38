"""The private parts of Numba that `runtime` relies on. Run this first when the bound on its version is raised."""

import inspect
import pkgutil
import tomllib
from pathlib import Path

import numba
import pytest
from packaging.requirements import Requirement

# Each part, with the parameters that we give it or take in its place, and our module that does so.
PARTS = {
    "numba.core.codegen:JITCodeLibrary._optimize_functions": ("self ll_module", "deferred"),
    "numba.core.codegen:JITCodeLibrary._optimize_final_module": ("self", "deferred"),
    "numba.core.codegen:JITCodeLibrary._finalize_final_module": ("self", "deferred"),
    "numba.core.codegen:JITCodeLibrary.get_pointer_to_function": ("self name", "deferred"),
    "numba.core.codegen:JITCPUCodegen.set_env": ("self env_name env", "deferred"),
    "numba.core.compiler:Compiler.__init__": ("self typingctx targetctx library", "deferred"),
    "numba.core.dispatcher:Dispatcher.get_call_template": ("self args kws", "jit"),
    "numba.core.cpu:CPUTargetOptions._nrt": (None, "jit"),
    "numba.core.cpu:CPUTargetOptions.no_cpython_wrapper": (None, "jit"),
    "numba.core.cgutils:get_or_insert_function": ("module fnty name", "lanes"),
    "numba.core.cgutils:_StructProxy._getvalue": ("self", "bundle"),
    "numba.core.typing.templates:AttributeTemplate.generic_resolve": (None, "bundle"),
    "numba.np.arrayobj:populate_array": ("array data shape strides itemsize meminfo", "bundle"),
}


@pytest.mark.parametrize("path", PARTS)
def test_a_private_part_is_as_it_was(path):
    parameters, user = PARTS[path]
    advice = f"Numba {numba.__version__} has changed {path}; adapt runtime/{user}.py"
    try:
        part = pkgutil.resolve_name(path)
    except (AttributeError, ImportError):
        pytest.fail(advice)
    if parameters:
        assert list(inspect.signature(part).parameters)[: len(parameters.split())] == parameters.split(), advice


def test_no_untested_release_of_numba_can_be_installed():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (allowed,) = (one.specifier for one in map(Requirement, project["dependencies"]) if one.name == "numba")
    major, minor = numba.version_info[:2]
    assert (numba.__version__ in allowed, f"{major}.{minor + 1}" in allowed) == (True, False)
