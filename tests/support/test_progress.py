"""One bar for a long call, where a person is watching, and nothing anywhere else."""

import functools
import io
import re
import sys
import threading
import time
from types import SimpleNamespace

import pytest

from rpc_plugin.cli.output import say
from rpc_plugin.support import kernel_cache, progress
from rpc_plugin.support.progress import reporting


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0.0)


def stderr(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream)
    return stream


def left_on_screen(terminal):
    lines = re.sub("\x1b\\[[0-9;]*m", "", terminal.getvalue()).split("\n")
    return [
        functools.reduce(lambda old, new: new + old[len(new) :], line.split("\r")).rstrip()
        for line in lines
    ]


def test_a_terminal_shows_the_text_as_text_and_the_bar_vanishes(monkeypatch):
    terminal = stderr(monkeypatch, Terminal())
    with reporting(True) as report:
        report("{step}\x1b]0;title\n3", 1, 4)
    assert re.search(r"25%.*\{step\}\\x1b]0;title 3", terminal.getvalue())
    assert left_on_screen(terminal) == [""]


def test_a_command_s_rows_come_out_unchanged_under_a_bar(monkeypatch):
    terminal = stderr(monkeypatch, Terminal())
    monkeypatch.setattr(sys, "stdout", terminal)
    with reporting(True) as report:
        report("a text that is longer than the row", 1, 4)
        say("a row")
        report("second", 2, 4)
    assert left_on_screen(terminal) == ["a row", ""]


def test_nested_calls_on_any_thread_share_one_bar(monkeypatch):
    def inner(text):
        with reporting(True) as report:
            report(text, 1, 2)

    terminal = stderr(monkeypatch, Terminal())
    with reporting(True) as report:
        inner("until the outer call speaks")
        time.sleep(0.11)  # tqdm redraws ten times a second.
        report("outer", 1, 4)
        time.sleep(0.11)
        thread = threading.Thread(target=inner, args=["inner"])
        thread.start()
        thread.join()
    texts = re.findall(r"\| (\w[\w ]*\w)", terminal.getvalue())
    assert texts == ["until the outer call speaks", "outer", "outer"]
    assert left_on_screen(terminal) == [""]


def test_a_notebook_gets_a_bar_and_an_error_takes_it_away(monkeypatch):
    def interrupted():
        with reporting(True) as report:
            report("working", 1, 2)
            raise KeyboardInterrupt

    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    stream = stderr(monkeypatch, io.StringIO())
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert "working" in stream.getvalue()
    assert left_on_screen(stream) == [""]


@pytest.mark.parametrize("case", ["pipe", "quick", "switched off", "own function"])
def test_silence(monkeypatch, case):
    stream, heard = stderr(monkeypatch, io.StringIO() if case == "pipe" else Terminal()), []
    choice = {"switched off": False, "own function": lambda *report: heard.append(report)}
    monkeypatch.setattr(progress, "DELAY", 600.0 if case == "quick" else 0.0)
    with reporting(choice.get(case, True)) as report, reporting(True) as inner:
        report("outer", 1, 2)
        inner("inner", 1, 2)
    assert stream.getvalue() == ""
    assert heard == [("outer", 1, 2)] * (case == "own function")


def test_a_string_is_no_choice():
    with pytest.raises(TypeError, match="progress must be True or False"), reporting("no"):
        pass


def test_compiling_is_announced_once_and_only_to_a_person(project, monkeypatch):
    for stream, count in (io.StringIO(), 0), (Terminal(), 1):
        kernel_cache._announce_compiling.cache_clear()
        for path in project.files():
            path.unlink()
        stderr(monkeypatch, stream)
        assert project.run()[1] == {"total", "leaf"}
        assert stream.getvalue().count("compiling") == count
