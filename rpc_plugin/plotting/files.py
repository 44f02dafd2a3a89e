"""Write a figure to a file, with no display and no pyplot.

Matplotlib is imported only then, so that a command can check a path without waiting for it.
"""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

from rpc_plugin.support import arguments

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# Without a date, the same figure gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


def check_figure_path(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that ``save_figure`` could not write. Call it before any long computation."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"a figure's path must be a file name; got {arguments.shown(path)}")
    path = Path(path).expanduser()
    if path.suffix.lower()[1:] not in _METADATA:
        raise ValueError(f"a figure's path must end in .png, .svg or .pdf; got {str(path)!r}")
    if path.is_dir():
        raise ValueError(f"a figure's path must be a file; {str(path)!r} is a folder")
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {str(path)!r}: there is no folder {str(path.parent)!r}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"cannot write {str(path)!r}: permission denied")
    return path


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> Path:
    """Save as PNG, SVG or PDF, by the suffix. A figure that fails to draw replaces no file."""
    import matplotlib

    path = check_figure_path(path)
    kind = path.suffix.lower()[1:]
    image = io.BytesIO()
    # Journals refuse Type 3 fonts, which are Matplotlib's default in a PDF.
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "rpc-plugin"}):
        figure.savefig(image, format=kind, dpi=200, metadata=_METADATA[kind])
    path.write_bytes(image.getvalue())
    return path
