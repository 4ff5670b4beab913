"""Follow a worked example in docs/examples, for its test and for its pictures."""

import contextlib
import io
import logging
import os
import re
import runpy
import shlex
import shutil
import sys
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from unittest import mock

from support.cli import CHECKOUT, run_ghsn

EXAMPLES = CHECKOUT / "docs" / "examples"


def follow_example(name, folder):
    """Run the page's blocks in order, in this process. Returns the output and the variables."""
    page = (EXAMPLES / f"{name}.md").read_text(encoding="utf-8")
    for script in re.findall(r"\]\((\w+\.py)\)", page):
        shutil.copy(EXAMPLES / script, folder)
    printed, variables, start = io.StringIO(), {}, Path.cwd()
    os.chdir(folder)
    try:
        with contextlib.redirect_stdout(printed):
            for prose, language, code in re.findall(r"(.*?)```(\w+)\n(.*?)```", page, re.DOTALL):
                if language == "yaml":
                    (folder / re.findall(r"Save this as `(.*?)`", prose)[0]).write_text(code)
                elif language == "python":
                    with _refusing_warnings():
                        exec(code, variables)
                else:
                    for line in code.splitlines():
                        _run_command(*shlex.split(line))
    finally:
        os.chdir(start)
    assert "Warning" not in printed.getvalue(), printed.getvalue()
    return printed.getvalue(), variables


def _run_command(program, *arguments):
    if program == "python":
        with mock.patch.object(sys, "argv", list(arguments)), _refusing_warnings():
            runpy.run_path(arguments[0], run_name="__main__")
    else:
        assert program == "ghsn", program
        outcome = run_ghsn(*arguments)
        print(outcome.stderr + outcome.stdout)


@contextmanager
def _refusing_warnings():
    kept = BufferingHandler(capacity=1000)
    kept.setLevel(logging.WARNING)
    with mock.patch.object(logging.getLogger("ghsn"), "handlers", [kept]):
        yield
    assert not [record.getMessage() for record in kept.buffer]
