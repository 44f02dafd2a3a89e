"""One bar for a long call, where a person is watching, and nothing anywhere else."""

import functools
import io
import re
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import click
import pytest

from rpc_plugin.support import bars, progress
from rpc_plugin.support.progress import reporting


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(progress, "_screen", progress._Screen())
    monkeypatch.setattr(progress, "DELAY", 0.0)
    monkeypatch.setattr(progress, "_TICK", 0.005)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")


@pytest.fixture
def notebook(monkeypatch):
    """The (display, is an update, data) of each message that a notebook is sent."""
    sent = []

    def publish(data, transient, update):
        sent.append((transient["display_id"], update, data))

    shell = SimpleNamespace(kernel=None, display_pub=SimpleNamespace(publish=publish))
    monkeypatch.setattr(bars, "_shell", lambda: shell)
    return sent


def stderr(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream)
    return stream


def left_on_screen(terminal):
    lines = re.sub("\x1b\\[[0-9;]*m", "", terminal.getvalue()).split("\n")
    return [
        functools.reduce(lambda old, new: new + old[len(new) :], line.split("\r")).rstrip()
        for line in lines
    ]


def wait_for(text, where):
    deadline = time.monotonic() + 30
    while text not in where():
        assert time.monotonic() < deadline, where()
        time.sleep(0.005)


def test_a_terminal_shows_the_text_as_text_and_stdout_keeps_its_own(monkeypatch, capsys):
    terminal = stderr(monkeypatch, Terminal())
    with reporting(True) as report:
        report("[red]step\x1b]0;title\n3", 1, 4)
        wait_for("[red]step ]0;title 3", terminal.getvalue)
        print("a row")
    assert capsys.readouterr().out == "a row\n"
    assert sys.stderr is terminal
    assert left_on_screen(terminal) == [""]


def test_what_is_printed_under_a_bar_comes_out_unchanged(monkeypatch):
    terminal = stderr(monkeypatch, Terminal())
    monkeypatch.setattr(sys, "stdout", terminal)
    with reporting(True) as report:
        report("first", 1, 4)
        wait_for("first", terminal.getvalue)
        click.echo("[bold]a row")
        report("second", 2, 4)
        wait_for("second", terminal.getvalue)
        print("half", end=" ", flush=True)
        time.sleep(0.05)
        print("a line")
    assert sys.stdout is terminal
    assert left_on_screen(terminal) == ["[bold]a row", "half a line", ""]


def test_nested_calls_on_any_thread_share_one_display(notebook):
    def inner():
        with reporting(True) as report:
            report("inner", 1, 2)
            time.sleep(0.05)

    with reporting(True) as report:
        with reporting(True) as first:
            first("until the outer call speaks", 0, 0)
            wait_for("until the outer call speaks", notebook.__str__)
        report("<b>outer", 1, 4)
        thread = threading.Thread(target=inner)
        thread.start()
        thread.join()
        wait_for('<progress value="0.250">', notebook.__str__)
    displays, updates, data = zip(*notebook, strict=True)
    assert len(set(displays)) == 1
    assert updates == (False, *[True] * (len(updates) - 1))
    assert "inner" not in str(data)
    assert "&lt;b&gt;outer" in data[-2]["text/html"]
    assert data[-1] == {"text/plain": ""}


def test_an_error_takes_the_bar_away_and_the_next_call_has_its_own(notebook):
    def interrupted(text):
        with reporting(True) as report:
            report(text, 1, 2)
            wait_for(text, notebook.__str__)
            raise KeyboardInterrupt

    for text in ("first", "second"):
        with pytest.raises(KeyboardInterrupt):
            interrupted(text)
        assert notebook[-1][2] == {"text/plain": ""}
    assert len({display for display, _, _ in notebook}) == 2


@pytest.mark.parametrize("case", ["pipe", "quick", "switched off", "own function"])
def test_silence(monkeypatch, case):
    stream, heard = stderr(monkeypatch, io.StringIO() if case == "pipe" else Terminal()), []
    choice = {"switched off": False, "own function": lambda *report: heard.append(report)}
    monkeypatch.setattr(progress, "DELAY", 600.0 if case == "quick" else 0.0)
    with reporting(choice.get(case, True)) as report, reporting(True) as inner:
        report("outer", 1, 2)
        inner("inner", 1, 2)
        time.sleep(0.1)
    assert stream.getvalue() == ""
    assert heard == [("outer", 1, 2)] * (case == "own function")


def test_a_string_is_no_choice():
    with pytest.raises(TypeError, match="progress must be True or False"), reporting("no"):
        pass


def test_a_quick_call_in_a_terminal_does_not_import_rich():
    code = """
import sys
from rpc_plugin.support import bars, progress
bars._is_terminal = lambda stream: True
with progress.reporting(True) as report:
    report("text", 1, 2)
print("rich" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_compiling_is_announced_once_and_only_to_a_person(project, monkeypatch):
    pipe = stderr(monkeypatch, io.StringIO())
    project.run()
    terminal = stderr(monkeypatch, Terminal())
    project.run()
    assert (pipe.getvalue(), terminal.getvalue()) == ("", "")
    project.edit("deep/callees.py", "n + 7", "n + 8")
    assert project.run()[1] == {"total", "leaf"}
    assert terminal.getvalue().count("compiling") == 1
