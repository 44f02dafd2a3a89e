import subprocess
import sys

import pytest

STUCK_COMMAND = """
import os, signal, threading
from rpc_plugin.support.threads import in_background
from rpc_plugin.cli import commands, main

def never_ends(halt):
    os.kill(os.getpid(), signal.SIGINT)
    threading.Event().wait()

signal.signal(signal.SIGINT, signal.default_int_handler)
commands.command("stuck")(lambda: in_background(never_ends))
main(["stuck"])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="there os.kill ends a process outright")
def test_ctrl_c_ends_a_command_whose_thread_cannot_be_halted():
    command = [sys.executable, "-c", STUCK_COMMAND]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert (done.returncode, done.stderr.strip()) == (130, "rpc-plugin: interrupted")
