"""The `ghsn` command: finds the subcommand, and turns its outcome into an exit code."""

import atexit
import gc
import importlib
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import click

from ghsn_cli.commands.failures import BAD_INPUT, DONE, explain
from ghsn_cli.commands.flags import with_flags
from ghsn_cli.diagnostics import listening, log
from ghsn_cli.errors import unknown_name
from ghsn_cli.system.interrupts import interrupts_raised
from ghsn_cli.version import __version__

# Each is a module of this package that holds a Click command of the same name.
COMMANDS = ("simulate", "reconstruct", "restore", "evaluate", "info")

# The matrices here are tiny, so a BLAS thread pool only costs start-up time and cores.
THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")

logger = logging.getLogger("ghsn")


def _set_level(context: click.Context, option: click.Parameter, given: bool) -> None:
    if given and logger.level != logging.DEBUG:
        logger.setLevel(logging.DEBUG if option.name == "debug" else logging.WARNING)


def _show_version(context: click.Context, option: click.Parameter, given: bool) -> None:
    if given and not context.resilient_parsing:  # not while a shell asks for completions
        from ghsn_cli.core.kernels import describe_kernels

        click.echo(f"ghsn {__version__} ({describe_kernels()})")
        context.exit()


# Accepted both before and after the subcommand.
COMMON_OPTIONS: list[click.Parameter] = [
    click.Option(
        flags, is_flag=True, is_eager=True, expose_value=False, callback=_set_level, help=text
    )
    for flags, text in (
        (["-q", "--quiet"], "Print only warnings and errors."),
        (["--debug"], "Show the traceback of an error."),
    )
]


class CommandGroup(click.Group):
    """Imports a subcommand only when it is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command = getattr(importlib.import_module(f"{__package__}.{cmd_name}"), cmd_name)
        command.params += [option for option in COMMON_OPTIONS if option not in command.params]
        return command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            raise unknown_name("command", args[0], COMMANDS)
        return super().resolve_command(ctx, args)


@click.group(
    cls=CommandGroup,
    params=list(COMMON_OPTIONS),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version, and whether the kernels are compiled.",
)
def ghsn() -> None:
    """Reconstruct undersampled MRI with Generalized Hessian-Schatten Norm regularisation.

    \b
    Examples:
      ghsn simulate sample:brain-axial -o scan.h5 --density 0.18 --noise 5
      ghsn reconstruct scan.h5 -o result.h5 -o result.png
      ghsn evaluate result.h5 --reference scan.h5
      ghsn info meas.dat
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `ghsn` and return its exit code."""
    for variable in THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    if arguments is None:  # the process's own command
        atexit.register(gc.freeze)  # collecting NumPy's and SciPy's objects at exit takes 0.1 s
    with _notes_on_standard_error(), interrupts_raised():
        try:
            return ghsn.main(arguments, prog_name="ghsn", standalone_mode=False) or DONE
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            return BAD_INPUT
        except (Exception, KeyboardInterrupt) as error:
            code, message = explain(error)
            logger.error("%s", message, exc_info=logger.level == logging.DEBUG)
            return code
        finally:
            _discard_unwritten()


def _discard_unwritten() -> None:
    """Python would try a full or broken stream again at exit, and then end with code 120."""
    for stream in filter(None, (sys.__stdout__, sys.__stderr__)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _NoteFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        label = f"{record.levelname.capitalize()}: " if record.levelno > logging.INFO else ""
        return label + record.message


@contextmanager
def _notes_on_standard_error() -> Iterator[None]:
    handler, level = logging.StreamHandler(sys.stderr), logger.level
    handler.setFormatter(_NoteFormatter())
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with listening(partial(log, spell=with_flags)):
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
