"""Show how far a long call has come, in a terminal or a notebook."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

from rpc_plugin.support import arguments

Progress = Callable[[str, float, float], None]
"""Takes a line of text, the work done and the work in all. Call it on the calling thread."""


@contextlib.contextmanager
def reporting(progress: bool | Progress) -> Iterator[Progress]:
    """The function to report to, for a user's ``progress`` argument."""
    if callable(progress):
        yield progress
    else:
        arguments.flag("progress", progress)
        yield lambda text, done, total: None
