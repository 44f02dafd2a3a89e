"""A small project of kernels in a folder, which a test edits and loads again."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

from numba.core import event

ROOT = Path(__file__).parents[2]
SOURCES = {
    "toy/__init__.py": "",
    "toy/callees.py": """
from typing import NamedTuple
from rpc_plugin.support.compiling import lean_kernel

class Pair(NamedTuple):
    first: int
    second: int

@lean_kernel
def leaf(n):
    return n + 20
""",
    "toy/top.py": """
from rpc_plugin.support.compiling import lean_kernel
from toy.callees import Pair, leaf

@lean_kernel
def total(pair):
    return leaf(pair.first) + pair.second

def answer():
    return total(Pair(100, 3))
""",
}
ANSWER = 123


class Project:
    def __init__(self, folder, cache):
        self.folder, self.cache = folder, cache
        for name, source in SOURCES.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(source)

    def load(self):
        """``toy.top``, imported anew."""
        before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        sys.path.insert(0, str(self.folder))
        try:
            return importlib.import_module("toy.top")
        finally:
            sys.path.pop(0)
            sys.dont_write_bytecode = before

    def run(self):
        """The answer, and the names of the project's kernels that were compiled for it."""
        try:
            with event.install_recorder("numba:compile") as recorder:
                answer = self.load().answer()
        finally:
            forget()
        names = {e.data["dispatcher"].py_func.__name__ for _, e in recorder.buffer}
        return answer, names & {"total", "leaf"}

    def start(self, code, **environment):
        """Run code in a new process."""
        path = os.pathsep.join([str(self.folder), str(ROOT)])
        settings = {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(self.cache), **environment}
        return subprocess.Popen(
            [sys.executable, "-B", "-c", code],
            env=os.environ | settings,
            stdout=subprocess.PIPE,
            text=True,
        )

    def files(self, kernel=""):
        return sorted(self.cache.rglob(f"{kernel}*.kernel"))


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]
