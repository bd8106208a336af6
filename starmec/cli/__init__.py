"""The command line: parse, call the Python API, print."""

import functools
import io
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

import typer

from starmec.cli import analysing, running, stores
from starmec.errors import Interrupted, StarmecError
from starmec.version import __version__

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"starmec {__version__}")
        raise typer.Exit


@app.callback()
def _starmec(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Reproducible sweeps of STAR-RIS-aided mobile edge computing.

    Exit status: 0 complete; 1 failed or damaged cells, or a run that could not go on; 2 bad input;
    128 + n after signal n.
    """


def _reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Turn errors into one message and an exit status."""

    @functools.wraps(command)
    def reporting(**arguments: Any) -> None:
        try:
            command(**arguments)
        except BrokenPipeError:
            raise
        except (StarmecError, Interrupted, OSError) as error:
            with suppress(OSError):
                print(f"starmec: {error}", file=sys.stderr)
            raise typer.Exit(getattr(error, "exit_status", 2)) from None

    return reporting


for _command in (
    stores.init,
    running.run,
    running.resume,
    stores.status,
    stores.verify,
    analysing.stats,
    analysing.plot,
    analysing.report,
    analysing.export,
    stores.merge,
):
    app.command()(_reporting(_command))


def main() -> None:
    """The `starmec` program."""
    # Unwinding, rather than dying, lets a half-written output remove itself.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    app(prog_name="starmec")
