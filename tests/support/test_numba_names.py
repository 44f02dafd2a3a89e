"""The private parts of Numba that the package leans on, so that an upgrade fails here, by name.

Imported names fail at import. These are the others, some of which would fail silently: an
attribute that is set and that Numba has stopped reading, or a method that it has stopped calling.
"""

import inspect
import tomllib
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import bytecode, codegen, compiler, cpu, extending, registry, typing
from packaging.requirements import Requirement

from rpc_plugin.support import kernel_cache, linking
from rpc_plugin.support.compiling import lean_kernel

DISPATCHER = registry.CPUDispatcher
# Each name, with the code of Numba's that must still use it.
USES = [
    ("self._cache.load_overload(", DISPATCHER.compile),
    ("self._cache.save_overload(", DISPATCHER.compile),
    ("self.compile(", DISPATCHER._compile_for_args),
    (".get_call_template(", numba.types.Dispatcher.get_call_type),
    ("_numba_type_", typing.typeof.typeof_impl),
    ("next(cls._unique_ids)", bytecode.FunctionIdentity.from_function),
    (".compile_extra(", compiler.compile_extra),
    ("._linking_libraries", codegen.CPUCodeLibrary.add_linking_library),
    (".add_linking_library(", cpu.CPUContext.add_linking_libs),
    ("self._defn", extending._Intrinsic._register),
    ("self._prefer_literal", extending._Intrinsic._register),
    ("self._lookup_global(", typing.Context._get_global_type),
    ("._overload_func", typing.templates._OverloadFunctionTemplate._build_impl),
]


@pytest.mark.parametrize(("name", "user"), USES, ids=[name for name, _ in USES])
def test_numba_still_uses_the_name(name, user):
    assert name in inspect.getsource(user)


@pytest.mark.parametrize("name", [*kernel_cache._SETTINGS, "CACHE_DIR", "CPU_FEATURES"])
def test_numba_still_has_the_setting(name):
    assert hasattr(numba.config, name)


def test_the_processor_is_told_by_triple_name_and_features():
    triple, name, features = registry.cpu_target.target_context.codegen().magic_tuple()
    assert triple.count("-") >= 2
    assert name
    assert features == (numba.config.CPU_FEATURES or codegen.get_host_cpu_features())


def test_only_a_kernel_that_is_not_lean_can_allocate(project):
    with pytest.raises(Exception, match="NRT"):
        lean_kernel(lambda: np.zeros(3))()


@pytest.mark.parametrize("longest", [0, 10**6])
def test_a_callee_is_copied_only_if_it_is_short(project, monkeypatch, longest):
    monkeypatch.setattr(linking, "LONGEST_COPIED", longest)
    top = project.load()
    top.answer()
    (total,) = top.total.py_func.body.overloads.values()
    (leaf,) = top.toy.deep.callees.leaf.py_func.body.overloads.values()
    declared = [f.name for f in total.library._final_module.functions if f.is_declaration]
    assert (leaf.fndesc.mangled_name in declared) == (longest == 0)
    assert "cpython" not in leaf.library.get_llvm_str()


def test_a_numba_that_has_not_been_tried_is_not_installed():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (allowed,) = [
        r.specifier
        for r in map(Requirement, project["dependencies"])
        if r.name == "numba" and not r.marker
    ]
    assert numba.__version__ in allowed
    assert "0.999" not in allowed
