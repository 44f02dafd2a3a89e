"""Public names, signatures and flags are kept for good, and documented.

After a deliberate addition, ``python tests/test_public_surface.py`` rewrites the snapshot. A line
that its diff removes may break somebody's script.
"""

import dataclasses
import functools
import importlib
import inspect
import re
from pathlib import Path

import click
import pytest

import rpc_plugin
from rpc_plugin.cli import commands

SNAPSHOT = Path(__file__).with_name("public_surface.txt")
MODULES = ["", ".cirq", ".qiskit", ".qiskit.synthesis", ".study", ".theory"]


def public_objects():
    for suffix in MODULES:
        module = importlib.import_module(f"rpc_plugin{suffix}")
        for name in sorted(module.__all__):
            # The lazy loader also lists the modules that the names come from.
            if not inspect.ismodule(value := getattr(module, name)):
                yield f"{module.__name__}.{name}", value


def members(cls):
    """The public methods and properties that we define. A framework's own vary by its version."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("rpc_plugin")]
    kinds = property, functools.cached_property
    for name in sorted({name for base in ours for name in vars(base) if name[0] != "_"}):
        if callable(member := getattr(cls, name)) or isinstance(member, kinds):
            yield name, member


def signature(function):
    """Without annotations, whose text depends on the versions of Python and NumPy."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        # A private argument stays out only if a caller can leave it out.
        if parameter.name != "self"
        and (parameter.name[0] != "_" or parameter.default is parameter.empty)
    ]
    return re.sub(r"<[\w.]*?(\w+) object at \w+>", r"<\1>", str(inspect.Signature(parameters)))


def class_lines(name, cls):
    yield name if issubclass(cls, BaseException) else name + signature(cls)
    if dataclasses.is_dataclass(cls):
        yield from (f"{name}.{f.name}" for f in dataclasses.fields(cls) if f.name[0] != "_")
    for attribute, member in members(cls):
        yield f"{name}.{attribute}{signature(member) if callable(member) else ''}"


def command_lines(name, command):
    yield name
    for parameter in command.params:
        is_option = isinstance(parameter, click.Option)
        words = [*parameter.opts, *parameter.secondary_opts] if is_option else [parameter.name]
        if parameter.required:
            words.append("(required)")
        if type(parameter.default) in (int, float, str):
            words.append(f"(default {parameter.default})")
        yield " ".join([name, *words])


def surface():
    lines = list(command_lines("rpc-plugin", commands))
    for name, command in sorted(commands.commands.items()):
        lines += command_lines(f"rpc-plugin {name}", command)
    for name, value in public_objects():
        lines += class_lines(name, value) if inspect.isclass(value) else [name + signature(value)]
    kept = SNAPSHOT.read_text(encoding="utf-8").splitlines()
    return list(dict.fromkeys(part for line in lines for part in as_additions(line, kept)))


def as_additions(line, kept):
    """A signature that only adds optional arguments to a kept one: that, and a line for each."""
    for old in kept:
        if old.endswith(")") and line.startswith(old[:-1] + ", "):
            added = re.split(r", (?=[\w*]+(?:[=,]|$))", line[len(old) + 1 : -1])
            options = [option for option in added if option != "*"]
            if all("=" in option for option in options):
                return [old, *(f"{old.partition('(')[0]}(..., {option})" for option in options)]
    return [line]


def test_only_optional_arguments_count_as_additions():
    kept = ["f(a, b=1)"]
    assert as_additions("f(a, b=1, *, c=(1, 2))", kept) == [*kept, "f(..., c=(1, 2))"]
    for broken in "f(a, b=1, *, c)", "f(a, c=2, b=1)", "f(a, b=2)":
        assert as_additions(broken, kept) == [broken]


def test_the_surface_is_that_of_the_snapshot():
    kept, found = set(SNAPSHOT.read_text(encoding="utf-8").splitlines()), set(surface())
    assert not kept - found, "these were public, and are gone or changed"
    assert not found - kept, "these are new; to keep them, run python tests/test_public_surface.py"


def test_every_package_that_exports_names_is_covered():
    root = Path(rpc_plugin.__file__).parent
    exporting = {
        "".join(f".{part}" for part in path.relative_to(root).parts[:-1])
        for path in root.rglob("__init__.py")
        if "__all__" in path.read_text(encoding="utf-8")
    }
    assert exporting == set(MODULES)


def test_public_names_have_docstrings():
    missing = []
    for name, value in public_objects():
        # A dataclass with no docstring gets its signature as one.
        if not value.__doc__ or value.__doc__.startswith(f"{value.__name__}("):
            missing.append(name)
        if inspect.isclass(value):
            missing += [f"{name}.{key}" for key, item in members(value) if not inspect.getdoc(item)]
    assert not missing


def entries(value):
    """The description of each name in the docstring's Args and Attributes."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?: .*\n?)+)", inspect.getdoc(value), re.M)
    found = re.findall(r"^    (\S[^:\n]*):(.*(?:\n {8}.*)*)", "".join(sections), re.M)
    return {
        name: " ".join(text.split()) for head, text in found for name in re.findall(r"\w+", head)
    }


def undocumented(value, *, needs_returns=True):
    """The arguments that have no entry in the docstring, and "Returns" if a function lacks it."""
    missing = [name for name in argument_names(value) if not entries(value).get(name)]
    has_returns = re.search(r"^Returns:\n +\S", inspect.getdoc(value), re.MULTILINE)
    if needs_returns and not inspect.isclass(value) and not has_returns:
        missing.append("Returns")
    return missing


def undocumented_in_method(method):
    """The same for a method, which may name its only argument in a sentence."""
    names = argument_names(method)
    words = re.findall(r"\w+", inspect.getdoc(method).partition(">>>")[0])
    if len(names) == 1 and names[0] in words:
        return []
    return undocumented(method, needs_returns=False)


def borrowed(value):
    """The arguments whose entries send the reader to another docstring."""
    pointer = r"^(as in|as for|likewise|see|the same as)\b|\b(as in|as for|meanings? of) ``\w+``"
    return [name for name, text in entries(value).items() if re.search(pointer, text, re.I)]


def argument_names(function):
    names = inspect.signature(function).parameters
    return [name for name in names if name != "self" and name[0] != "_"]


def test_an_incomplete_docstring_is_noticed():
    def function(a, b, c, *, d):
        """It mentions c.

        Args:
            a, b: two numbers, which go with
                d: this line continues their entry.
        """

    assert undocumented(function) == ["c", "d", "Returns"]


def test_a_method_with_two_arguments_needs_entries():
    def one(self, a):
        """It takes ``a``."""

    def two(self, a, b):
        """It takes ``a`` and ``b``."""

    assert undocumented_in_method(one) == []
    assert undocumented_in_method(two) == ["a", "b"]


def test_a_borrowed_description_is_noticed():
    def function(a, b, c, d, e):
        """A summary.

        Args:
            a, b: as in ``loe``.
            c: a gate, as
                in ``brickwork``.
            d: likewise.
            e: a shard, as in ``"3/8"``.
        """

    assert borrowed(function) == ["a", "b", "c", "d"]


def public_callables():
    """The name and value of each public function, class and method, and whether it is a method."""
    for name, value in public_objects():
        if inspect.isclass(value) and issubclass(value, BaseException):
            continue
        yield name, value, False
        if inspect.isclass(value):
            yield from ((f"{name}.{k}", item, True) for k, item in members(value) if callable(item))


def test_docstrings_give_every_argument_and_the_result():
    missing = {
        name: undocumented_in_method(value) if is_method else undocumented(value)
        for name, value, is_method in public_callables()
    }
    assert not {name: lacking for name, lacking in missing.items() if lacking}


def test_each_docstring_describes_its_own_arguments():
    assert not {name: found for name, value, _ in public_callables() if (found := borrowed(value))}


def test_public_functions_have_examples():
    functions = [(name, value) for name, value in public_objects() if not inspect.isclass(value)]
    assert not [name for name, function in functions if ">>>" not in (function.__doc__ or "")]


@pytest.mark.parametrize("name", sorted(commands.commands))
def test_commands_and_their_flags_have_help(name):
    command = commands.commands[name]
    assert command.help
    assert not [p.name for p in command.params if isinstance(p, click.Option) and not p.help]


def test_the_citation_and_the_package_agree_on_the_version():
    for file in "CITATION.cff", "pyproject.toml":
        text = (SNAPSHOT.parent.parent / file).read_text(encoding="utf-8")
        assert re.search(r'^version\W+([^"\n]+)', text, re.MULTILINE)[1] == rpc_plugin.__version__


if __name__ == "__main__":
    SNAPSHOT.write_text("\n".join(surface()) + "\n", encoding="utf-8")
