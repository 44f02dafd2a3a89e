"""The disk cache of kernels, in place of Numba's.

Numba's watches only a kernel's own source file, and finds machine code through an index that
processes overwrite with no lock. Here a file's name is a digest of everything that decides its
machine code: the kernel and all that it reads, the signature, the processor and the compiler.
"""

from __future__ import annotations

import contextlib
import itertools
import pkgutil
import re
import secrets
import sys
import sysconfig
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import sigutils
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from rpc_plugin.support import kernel_files, linking
from rpc_plugin.support.fingerprints import UnknownInputError, fingerprint
from rpc_plugin.support.progress import announce_compiling

_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")
_VERSIONS = (
    # How a kernel is compiled and packed is decided in these files, which no kernel reads.
    *(pkgutil.get_data(__name__, name) for name in ("compiling.py", "linking.py")),
    numba.__version__,
    llvmlite.__version__,
    np.__version__,
    sys.implementation.cache_tag,
    sysconfig.get_config_var("SOABI"),
)


def file_name(kernel: Any, signature: Any) -> str:
    """The name of a kernel's machine code for a signature, on this processor."""
    triple, processor, features = kernel.targetctx.codegen().magic_tuple()
    settings = [repr(getattr(numba.config, name)) for name in _SETTINGS]
    target = triple, processor, features, _VERSIONS, settings
    digest = fingerprint(kernel, sigutils.normalize_signature(signature), target)
    return re.sub(r"[^\w.-]", "_", f"{kernel.__name__}.{processor}.{digest[:32]}")


class KernelCache(NullCache):
    """What a Numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()
        with contextlib.suppress(UnknownInputError):
            if content := kernel_files.read(file_name(self._kernel, signature)):
                return linking.unpack(content, context)
        announce_compiling()
        # Numba tells symbols apart by a count that starts at 1 in each process. Kernels from two
        # processes could then bring different code under one symbol, and one would run the other's.
        FunctionIdentity._unique_ids = itertools.count(secrets.randbits(60))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # It holds addresses in this process.
            return
        with contextlib.suppress(UnknownInputError):
            name = file_name(self._kernel, signature)
            kernel_files.write(name, linking.pack(result))
