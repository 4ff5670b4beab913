"""Exit codes, and the line that tells a user what went wrong."""

import click

from ghsn_cli.commands.flags import with_flags
from ghsn_cli.errors import InputError

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def explain(error: BaseException) -> tuple[int, str]:
    """The exit code and the line to print."""
    if isinstance(error, click.Abort):
        # Click wraps both Ctrl-C and any EOFError in Abort.
        error = error.__cause__ or KeyboardInterrupt()
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "interrupted."
    if isinstance(error, InputError):
        return BAD_INPUT, with_flags(str(error))
    if isinstance(error, click.ClickException):
        context = getattr(error, "ctx", None)
        command = context.command_path if context else "ghsn"
        cause = error.format_message()
        stop = "" if cause.endswith((".", "?", "?)")) else "."
        return error.exit_code, f"{cause}{stop} See '{command} --help'."
    if isinstance(error, MemoryError):
        return FAILED, f"out of memory. Free some, or use a smaller scan. {error}".strip()
    if isinstance(error, OSError):
        return FAILED, with_flags(str(error))
    return FAILED, f"unexpected {type(error).__name__}: {error}. Add --debug to see where."
