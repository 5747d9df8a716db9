"""The command line. Each command parses its arguments, calls the library and prints.

Commands import what they need when they run, so that `--help` answers quickly.
"""

import sys
import warnings
from typing import Annotated

import typer

import hpcfwi
from hpcfwi.cli import files, jobs, submit
from hpcfwi.cli.printing import spell_out_unprintable
from hpcfwi.errors import InputError, RunError, Stopped
from hpcfwi.storage import lease

EXIT_FAILED, EXIT_BAD_INPUT, EXIT_STOPPED = 1, 2, 75

app = typer.Typer(
    help=hpcfwi.__doc__.splitlines()[0] if hpcfwi.__doc__ else None,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _command in (
    jobs.demo,
    jobs.init,
    jobs.plan,
    jobs.run,
    submit.submit,
    jobs.status,
    jobs.report,
    files.inspect,
    files.convert,
):
    app.command()(_command)
app.command("slurm", hidden=True)(submit.slurm_step)


@app.callback(invoke_without_command=True)
def _options(version: Annotated[bool, typer.Option("--version", help="Print it.")] = False) -> None:
    if version:
        print(hpcfwi.__version__)
        raise typer.Exit


def main() -> None:
    """Run the command line, and turn the package's errors into a message and an exit status."""
    warnings.formatwarning = lambda message, *_: f"warning: {message}\n"
    spell_out_unprintable()
    lease.exit_on_takeover()
    try:
        app(prog_name="hpcfwi")
    except InputError as error:
        _exit(f"error: {error}", EXIT_BAD_INPUT)
    except RunError as error:
        _exit(f"error: {error}", EXIT_FAILED)
    except Stopped as stop:
        _exit(str(stop), EXIT_STOPPED)


def _exit(message: str, status: int) -> None:
    print(message, file=sys.stderr)
    sys.exit(status)
