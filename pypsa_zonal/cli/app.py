"""The ``pypsa-zonal`` command: it finds its subcommands and turns errors into messages."""

import errno
import inspect
import io
import logging
import os
import pkgutil
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import is_dataclass
from functools import wraps
from importlib import import_module
from typing import Annotated, Any

import typer

from pypsa_zonal import __version__
from pypsa_zonal.cli import commands
from pypsa_zonal.cli.named_files import keeping_inputs
from pypsa_zonal.errors import InfeasibleError, InputError, MarketWarning, ZonalError

EXIT_STATUS = {InputError: 2, InfeasibleError: 3, ZonalError: 4, KeyboardInterrupt: 130}
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
Debug = Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")]


def build_app() -> typer.Typer:
    """Return the application, with a command for each module in `commands`."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        command = import_module(f"{commands.__name__}.{module.name}").command
        app.command(module.name.replace("_", "-"))(_wired(command))
    return app


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A pipe in a legacy code page cannot hold every bus name.
            stream.reconfigure(errors="backslashreplace")
    # PyPSA switches on the progress logs of every library.
    logging.disable(logging.INFO)
    build_app()(prog_name="pypsa-zonal")


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"pypsa-zonal {__version__}")
        raise typer.Exit


def _options(
    context: typer.Context,
    debug: Debug = False,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Prices, welfare, redispatch and grid loading under different market designs."""
    context.obj = debug


def _wired(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each dataclass parameter into the options that it groups, and add ``--debug``."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    groups, parameters = {}, []
    for name, parameter in inspect.signature(command, eval_str=True).parameters.items():
        members = {name: parameter}
        if isinstance(kind := parameter.annotation, type) and is_dataclass(kind):
            members = dict(inspect.signature(kind, eval_str=True).parameters)
            groups[name] = kind, list(members)
        parameters += [member.replace(kind=keyword) for member in members.values()]
    parameters += [
        inspect.Parameter("debug", keyword, default=False, annotation=Debug),
        inspect.Parameter("_context", keyword, annotation=typer.Context),
    ]

    @wraps(command)
    def run(_context: typer.Context, debug: bool, **given: Any) -> None:
        def call() -> None:
            with _naming_shortages(), keeping_inputs(given):
                for name, (kind, members) in groups.items():
                    given[name] = kind(**{member: given.pop(member) for member in members})
                command(**given)

        _report(call, debug or _context.obj)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    del run.__wrapped__
    return run


@contextmanager
def _naming_shortages() -> Iterator[None]:
    """Name what has run out where no writer has: memory, or the disk under redirected output."""
    try:
        yield
    except MemoryError as error:
        raise InputError("Out of memory. Take fewer snapshots or scenarios at a time.") from error
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        if error.filename is None:
            # Python would fail again on what is still buffered when it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise InputError(
            f"{error.filename or 'The standard output'} cannot be written: {error.strerror}. "
            "Make room there."
        ) from error


def _report(call: Callable[[], None], debug: bool) -> None:
    shown = set()

    def show_once(message: Warning | str, category: type[Warning], *_: object) -> None:
        if (debug or issubclass(category, MarketWarning)) and str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show_once  # type: ignore[assignment]
        try:
            call()
        except (typer.Exit, typer.Abort, typer.BadParameter, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if debug:
                raise
            status = next(
                (code for kind, code in EXIT_STATUS.items() if isinstance(error, kind)), 1
            )
            unexpected = f"{type(error).__name__}: {error}. Run with --debug for the traceback."
            message = {1: unexpected, 130: "Interrupted."}.get(status, str(error))
            print(f"Error: {message}", file=sys.stderr)
            raise typer.Exit(status) from None
