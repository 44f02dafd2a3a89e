"""Random permutation circuits and their local operator entanglement (LOE).

The public names are those of ``__init__.pyi``. Each loads on first use, so that importing the
package costs no compiler, no framework and no plotting library.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
