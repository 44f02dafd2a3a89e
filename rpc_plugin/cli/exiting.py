"""End the process after an interruption, without waiting for work that nothing can halt."""

from __future__ import annotations

import os
import sys
import threading
import time
from typing import NoReturn

_PATIENCE_SECONDS = 0.5


def exit_promptly(code: int) -> NoReturn:
    """Python would wait for a thread that is compiling or diagonalising, perhaps for minutes."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    for thread in threading.enumerate():
        if thread.name.startswith("rpc-plugin"):
            thread.join(max(0, deadline - time.monotonic()))
            if thread.is_alive():
                os._exit(code)
    sys.exit(code)
