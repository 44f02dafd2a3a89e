"""The command line. A command imports the library inside its function, to keep ``--help`` quick."""

from __future__ import annotations

import os
import sys
import traceback
from collections.abc import Sequence
from typing import NoReturn

import click

from rpc_plugin import __version__
from rpc_plugin.cli.clifford import clifford
from rpc_plugin.cli.compare import compare
from rpc_plugin.cli.diagnose import diagnose
from rpc_plugin.cli.ensembles import collect, figure2, velocity
from rpc_plugin.cli.output import exit_promptly
from rpc_plugin.cli.results import fit, merge, plot, summary
from rpc_plugin.support.formatting import printable


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="rpc-plugin")
def commands() -> None:
    """Local operator entanglement (LOE) of random permutation circuits."""


for _command in compare, diagnose, clifford, collect, summary, merge, fit, plot, figure2, velocity:
    commands.add_command(_command)


def main(argv: Sequence[str] | None = None) -> NoReturn:
    """Run a command. A user's mistake gives one line on stderr and exit code 2.

    A fault of ours can look the same. Set ``RPC_PLUGIN_TRACEBACK=1`` to see where it was raised.
    """
    try:
        sys.exit(commands.main(argv, prog_name="rpc-plugin", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        sys.exit(0)
    except (click.Abort, KeyboardInterrupt):
        click.echo("rpc-plugin: interrupted", err=True)
        exit_promptly(130)
    except click.ClickException as error:
        _fail(error.format_message())
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except (ValueError, TypeError, ImportError, MemoryError) as error:
        _fail(str(error) or type(error).__name__)


def _fail(message: str) -> NoReturn:
    if os.environ.get("RPC_PLUGIN_TRACEBACK"):
        traceback.print_exc()
    click.echo(f"rpc-plugin: {printable(message)}", err=True)
    sys.exit(2)
