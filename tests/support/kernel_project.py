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
    "toy/deep/__init__.py": "",
    "toy/deep/constants.py": """
import numpy as np
OFFSET = 1
BY_ATTRIBUTE = 2
TABLE = np.array([3, 4])
EMITTED = 5
UNREAD = 0
""",
    "toy/deep/shapes.py": """
from typing import NamedTuple
class Argument(NamedTuple):
    first: int
    second: int
class Local(NamedTuple):
    near: int
    far: int
""",
    "toy/deep/callees.py": '''
from numba import types
from numba.extending import intrinsic, overload
from rpc_plugin.support.compiling import inlined, lean_kernel
from . import constants
from .constants import OFFSET as RENAMED, TABLE

@lean_kernel
def leaf(n, default=6):
    """A docstring."""
    return n + 7 + RENAMED + constants.BY_ATTRIBUTE + TABLE[1] + default

@inlined
def pasted(n):
    return leaf(n) + 8

def _emit(builder, value):
    return builder.add(value, value.type(constants.EMITTED))

@intrinsic
def emitted(context, n):
    return n(n), lambda context, builder, signature, values: _emit(builder, values[0])

def stub(n):
    raise NotImplementedError

@overload(stub)
def _compiled_stub(n):
    return lambda n: n + 9

def python_only():
    return "plain"
''',
    "toy/top.py": """
import toy.deep.callees
from rpc_plugin.support.compiling import lean_kernel
from toy.deep.callees import emitted, stub
from toy.deep.shapes import Argument, Local

@lean_kernel
def total(argument):
    return stub(emitted(toy.deep.callees.pasted(argument.first))) + Local(10, 20).near

def answer():
    return total(Argument(100, 200))
""",
}
ANSWER = 100 + 7 + 1 + 2 + 4 + 6 + 8 + 5 + 9 + 10


class Project:
    def __init__(self, folder, cache):
        self.folder, self.cache = folder, cache
        for name, source in SOURCES.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(source)

    def edit(self, name, old, new):
        path = self.folder / "toy" / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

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
