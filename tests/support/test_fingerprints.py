"""An edit recompiles a kernel if it bears on the machine code, and only then."""

import importlib
import pkgutil

import pytest

import rpc_plugin
from rpc_plugin.support.fingerprints import fingerprint
from rpc_plugin.support.kernel_cache import KernelCache
from tests.support.kernel_project import ANSWER, Project

EDITS = {
    "callee": ("deep/callees.py", "n + 7", "n + 8", 1),
    "default argument": ("deep/callees.py", "default=6", "default=8", 2),
    "inlined function": ("deep/callees.py", "leaf(n) + 8", "leaf(n) - 8", -16),
    "renamed constant": ("deep/constants.py", "OFFSET = 1", "OFFSET = 4", 3),
    "module's attribute": ("deep/constants.py", "BY_ATTRIBUTE = 2", "BY_ATTRIBUTE = 6", 4),
    "array": ("deep/constants.py", "[3, 4]", "[3, 9]", 5),
    "intrinsic's helper": ("deep/callees.py", "builder.add", "builder.sub", -10),
    "intrinsic's constant": ("deep/constants.py", "EMITTED = 5", "EMITTED = 11", 6),
    "overload": ("deep/callees.py", "n + 9", "n + 16", 7),
    "argument's fields": (
        "deep/shapes.py",
        "first: int\n    second",
        "second: int\n    first",
        100,
    ),
    "local's fields": ("deep/shapes.py", "near: int\n    far", "far: int\n    near", 10),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_to_what_a_kernel_reads_is_followed(project, edit):
    *change, difference = EDITS[edit]
    assert project.run() == (ANSWER, {"total", "leaf"})
    project.edit(*change)
    assert project.run()[0] == ANSWER + difference
    assert project.run() == (ANSWER + difference, set())


def test_other_edits_and_another_path_compile_nothing(project, tmp_path):
    project.run()
    moved = Project(tmp_path / "elsewhere", project.cache)
    moved.edit("deep/callees.py", "A docstring.", "Another,\n\nwhich moves the lines.")
    moved.edit("deep/callees.py", '"plain"', '"changed"')
    moved.edit("deep/constants.py", "UNREAD = 0", "UNREAD = 1")
    moved.edit("top.py", "def total(argument):", "def total(argument: Argument):  # A comment.")
    assert moved.run() == (ANSWER, set())


def test_an_edit_to_a_caller_keeps_its_callee(project):
    project.run()
    project.edit("top.py", "Local(10, 20)", "Local(11, 20)")
    assert project.run() == (ANSWER + 1, {"total"})


def test_a_constant_that_is_patched_in_a_process_spoils_no_file(project):
    top = project.load()
    callees = top.toy.deep.callees
    callees.RENAMED = 1000
    callees.pasted(1)  # The callee is compiled with the patch, and keeps it.
    callees.RENAMED = 1
    assert top.answer() == ANSWER + 999
    assert not project.files("total")


def test_a_kernel_that_reads_something_unknown_is_not_cached(project):
    project.edit(
        "deep/callees.py",
        "def _emit(builder, value):",
        "_ODD = object()\ndef _emit(builder, value):\n    assert _ODD",
    )
    assert project.run()[0] == ANSWER
    assert project.run() == (ANSWER, {"total"})


def test_each_kernel_of_the_package_has_a_fingerprint_of_its_own():
    kernels = set()
    for module in pkgutil.walk_packages(rpc_plugin.__path__, "rpc_plugin."):
        if module.name.split(".")[1] not in ("__main__", "qiskit", "cirq"):
            values = vars(importlib.import_module(module.name)).values()
            kernels |= {v for v in values if isinstance(getattr(v, "_cache", None), KernelCache)}
    assert len({fingerprint(kernel) for kernel in kernels}) == len(kernels) > 40
