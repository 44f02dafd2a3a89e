"""Compare methods, sample many ensembles into a results file, and fit and plot the results.

Names load on first use, so that reading a file imports neither Numba nor Matplotlib.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
