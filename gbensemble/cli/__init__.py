"""The `gbens` command. Each command parses, calls and prints, and imports what it needs on use."""

import errno
import functools
import gc
import os
import signal
import sys
import warnings
from typing import Any

import typer

from gbensemble import __version__
from gbensemble.cli import (
    compare,
    energy,
    export,
    mesh_check,
    plot,
    report,
    reproduce,
    run,
    status,
    sweep,
)
from gbensemble.cli.console import forgiving, note
from gbensemble.cli.options import PlainCommand
from gbensemble.errors import InputError, SweepError

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 110},
)
for _command in (
    sweep.sweep,
    status.status,
    compare.compare,
    plot.plot,
    report.report,
    export.export,
    run.run,
    energy.energy,
    reproduce.reproduce,
    mesh_check.mesh_check,
):
    app.command(cls=PlainCommand)(_command)


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: bool = typer.Option(False, "--version", help="Show the version."),
) -> None:
    """Grain growth with smooth (SED) and cusped (CED) boundary energies, with error bars.

    SED and CED are two fits of one table of energies. α (--alpha) weighs the penalty on kinks
    in the orientation: boundaries are about √α wide. Start with `gbens sweep`.
    """
    if version:
        print(f"gbensemble {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"Warning: {message}")


def _fail(message: str, code: int) -> int:
    note(f"Error: {' '.join(message.splitlines())}")
    return code


@functools.cache
def _parser() -> Any:
    return typer.main.get_command(app)


def invoke(arguments: list[str]) -> int:
    """Run a command, and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(_parser()(arguments, prog_name="gbens", standalone_mode=False) or 0)
    except KeyboardInterrupt:
        return 130
    except typer.Abort as error:  # Typer takes a file that ends early for a user who gave up
        if isinstance(ended := error.__cause__ or error.__context__, EOFError):
            return _fail(f"a file or a worker ended early ({ended}). Run the command again.", 1)
        return 130
    except InputError as error:
        return _fail(str(error), 2)
    except SweepError as error:
        return _fail(str(error), 1)
    except MemoryError:
        return _fail("the memory has run out. Use fewer workers, or a smaller study.", 1)
    except OSError as error:
        from gbensemble.store.location import is_passing, without_secrets

        if is_passing(error):
            cause = without_secrets(str(error)).rstrip(".")
            return _fail(f"{cause}. The service is busy: run the command again later.", 1)
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = (
            "Make room, and run the command again" if full else "Check the path and your access"
        )
        return _fail(f"{without_secrets(str(error)).rstrip('.')}. {advice}.", 1 if full else 2)
    except Exception as error:
        # Typer's usage errors come from click or from its own copy of it, by version.
        if not hasattr(error, "format_message"):
            raise
        return _fail(f"{error.format_message().rstrip('.')}. See --help.", 2)


def main() -> None:
    os.environ["MPLBACKEND"] = "agg"
    sys.stdout, sys.stderr = forgiving(sys.stdout), forgiving(sys.stderr)
    # A batch system's SIGTERM ends a sweep as cleanly as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Imports make millions of lasting objects. Searching them for cycles, on the way and again at
    # exit, would take a fifth of a short command.
    gc.set_threshold(100_000)
    code = invoke(sys.argv[1:])
    if code == 130:  # Dask's exit handlers would trip over a cluster that was cut off
        sys.stdout.flush()
        os._exit(code)
    gc.freeze()
    sys.exit(code)
