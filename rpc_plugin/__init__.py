"""Random permutation circuits and their local operator entanglement (LOE).

The public names are those of ``__init__.pyi``. Each loads on first use, so that importing the
package costs no compiler, no framework and no plotting library.
"""

import importlib
from typing import Any

import lazy_loader

__version__ = "0.4.0"

_get_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    # These are not in __all__, so that "from rpc_plugin import *" works without a framework.
    if name in ("study", "theory", "qiskit", "cirq"):
        return importlib.import_module(f"{__name__}.{name}")
    return _get_name(name)
