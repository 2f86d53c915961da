"""The command line. Commands import what they need when run, so that --help stays quick."""

import gc
import os
import signal
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Any

import typer

from perishopt import __version__
from perishopt.common.errors import InputError
from perishopt.common.standard_output import printing_any_character
from perishopt.solvers.launcher import ONE_THREAD, RARE_COLLECTIONS

_SETTINGS: dict[str, Any] = {
    "add_completion": False,
    "pretty_exceptions_enable": False,
    "rich_markup_mode": None,
    "context_settings": {"help_option_names": ["-h", "--help"]},
}

# In the order of --help. Each is the function of that name in the module of that name.
_COMMANDS = (
    "solve", "fit", "plan", "replenish", "simulate", "orders", "models", "template", "sensitivity",
    "robust", "frontier", "explain", "report", "replicate", "solvers", "compare", "export", "new",
    "check",
)  # fmt: skip


def _command(name: str) -> Any:
    return getattr(import_module(f"perishopt.cli.{name}"), name)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"perishopt {__version__}")
        raise typer.Exit


def _perishopt(
    version: bool = typer.Option(False, "--version", callback=_version, help="Show the version."),
) -> None:
    """What price to charge for perishable goods, how much to order, and when.

    \b
    Example:
      perishopt template ghobadi > g.csv
      perishopt solve g.csv
    """


def _app(commands: Iterable[str] = _COMMANDS) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, **_SETTINGS)
    app.callback()(_perishopt)
    for name in commands:
        app.command()(_command(name))
    return app


def __getattr__(name: str) -> typer.Typer:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _app()


def main() -> None:
    called = [name for name in sys.argv[1:2] if name in _COMMANDS]  # No other need be loaded.
    _run(_app(called or _COMMANDS), "perishopt")


def solve_only() -> None:
    alone = typer.Typer(**_SETTINGS)
    alone.command()(_command("solve"))
    _run(alone, "python solve.py")


def _run(program: typer.Typer, name: str) -> None:
    for variable, value in ONE_THREAD.items():
        os.environ.setdefault(variable, value)
    gc.set_threshold(RARE_COLLECTIONS)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Tidy up as for Ctrl-C.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.default_int_handler)  # Unless under nohup.
    try:
        with printing_any_character():
            program(prog_name=name)
    except InputError as error:
        from perishopt.cli.terminal import say

        say(f"perishopt: {error}")
        sys.exit(2)
    finally:
        gc.freeze()  # Spares a last collection of everything.
