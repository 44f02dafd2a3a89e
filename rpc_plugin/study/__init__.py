"""Sweeps over the ensemble: the results file, workers, fits and plots.

Names load on first use, so that reading a file costs no compiler and no plotting library.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
