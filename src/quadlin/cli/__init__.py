"""The command line: parse, call the library, print. Commands import what they need when they run."""

import gc
import os
import sys

import typer

from quadlin import __version__
from quadlin.base.errors import QuadlinError
from quadlin.cli import explaining, models, proofs, solving, studies
from quadlin.cli.options import spread
from quadlin.cli.output import hold_closed_streams, print_error, printing, show_notices

app = typer.Typer(
    help="Proved optima and explicit linearizations for quadratic binary optimization.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    solving.solve,
    explaining.explain,
    proofs.check,
    models.linearize,
    models.bound,
    models.formulations,
    models.convert,
    studies.generate,
    studies.compare,
    studies.report,
    proofs.compile,
):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _version(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        print(f"quadlin {__version__}")
        raise typer.Exit


def _run() -> int:
    try:
        app(spread(sys.argv[1:]), prog_name="quadlin")
    except SystemExit as stop:
        return int(stop.code or 0)
    return 1


def _exit_code() -> int:
    try:
        with printing():
            return _run()
    except KeyboardInterrupt:
        return 130
    except (QuadlinError, MemoryError) as error:
        return print_error(error)


def main() -> None:
    hold_closed_streams()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # Greek letters and users' names must not crash a narrow console
            stream.reconfigure(errors="backslashreplace")
    show_notices()
    code = _exit_code()
    threads = sys.modules.get("quadlin.runtime.threads")
    if threads and threads.solver_still_running():  # a normal exit would wait for it
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    gc.freeze()  # the last collection would scan every object of every library, and free next to nothing
    sys.exit(code)
