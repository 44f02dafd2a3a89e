"""Make each kernel's machine code once.

Numba copies every callee into its caller, and optimises and assembles it again there. It also
gives each callee a wrapper for Python, which for named tuples outweighs the kernel. Here a callee
that is too long to be inlined is called by its symbol, and a wrapper is a library of its own.
"""

from __future__ import annotations

import copy
import pickle
import secrets
from typing import Any, NamedTuple

from numba.core import serialize
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.environment import Environment
from numba.core.runtime import rtsys

LONGEST_COPIED = 600
"""A callee with more lines of optimised LLVM IR, with its own copies, is called by its symbol."""


class Part(NamedTuple):
    """A library in the form that is stored. ``symbol`` is what it offers."""

    symbol: str
    is_long: bool
    content: bytes


# By library: its own part, and the parts that must be in memory before it. Numba never unloads
# machine code, so nothing is removed from these.
_own: dict[Any, Part] = {}
_needed: dict[Any, list[Part]] = {}
_in_memory: dict[str, CompileResult] = {}


def pack(result: Any) -> bytes:
    """A new kernel with all that it calls, so that loading it depends on no other file."""
    is_wrapper = result.library.is_wrapper
    symbol = result.fndesc.llvm_cpython_wrapper_name if is_wrapper else result.fndesc.mangled_name
    defined = result.library.get_defined_functions()
    lines = sum(str(each).count("\n") for each in defined if not each.name.startswith("NRT_"))
    content = serialize.dumps(result._replace(type_annotation="")._reduce())
    own = Part(symbol, lines > LONGEST_COPIED, content)
    _own[result.library], _in_memory[symbol] = own, result
    return pickle.dumps([tuple(part) for part in (*_needs(result.library), own)])


def unpack(packed: bytes, context: Any) -> CompileResult:
    """Load what ``pack`` gave."""
    *needed, own = map(Part._make, pickle.loads(packed))
    for part in [*(part for part in needed if part.symbol not in _in_memory), own]:
        result = CompileResult._rebuild(context, *pickle.loads(part.content))
        _in_memory.setdefault(part.symbol, result)
    _own[result.library], _needed[result.library] = own, needed
    return result


def _needs(library: Any) -> list[Part]:
    """The parts that a library calls, or that a copy in it calls. Callees come first."""
    copied = dict.fromkeys(library._linking_libraries)
    parts = [*_needed.get(library, ()), *(part for each in copied for part in _needs(each))]
    return list(dict.fromkeys(parts))


class _Library(JITCodeLibrary):
    is_wrapper = False

    def add_linking_library(self, library: Any) -> None:
        if library in _own and _own[library].is_long:
            self.call(library)
        else:
            super().add_linking_library(library)

    def call(self, library: Any) -> None:
        """Use the machine code that ``library`` already has."""
        _needed.setdefault(self, []).extend([*_needs(library), _own[library]])


class BodyCompiler(Compiler):
    """Compiles a kernel for other kernels to call."""

    def compile_extra(self, function: Any) -> CompileResult:
        self.state.library = _new_library(self.state.targetctx, function)
        return super().compile_extra(function)


class WrapperCompiler(Compiler):
    """Compiles the wrapper through which Python calls a kernel's body."""

    def compile_extra(self, function: Any) -> CompileResult:
        function.body.compile(self.state.args)
        body, context = function.body.overloads[self.state.args], self.state.targetctx
        library = _new_library(context, function)
        library.is_wrapper = True
        (library.call if body.library in _own else library.add_linking_library)(body.library)
        library.add_linking_library(rtsys.library)
        # The wrapper keeps constants, such as a result's dtype, in an environment. The body's is
        # already stored without them, so the wrapper needs its own.
        descriptor = copy.copy(body.fndesc)
        descriptor.env_name += secrets.token_hex(8)
        environment = Environment.from_fndesc(descriptor)
        with context.push_code_library(library):
            context.create_cpython_wrapper(library, descriptor, environment, None, release_gil=True)
        return body._replace(
            library=library,
            fndesc=descriptor,
            environment=environment,
            entry_point=context.get_executable(library, descriptor, environment),
            metadata={},
        )


def _new_library(context: Any, function: Any) -> _Library:
    library = _Library(context.codegen(), function.__qualname__)
    library.enable_object_caching()
    return library
