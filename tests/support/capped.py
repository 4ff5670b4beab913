"""Run `ghsn` many times under limits on memory and time, each in a fork of one warm process."""

import importlib
import json
import os
import pkgutil
import resource
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

ROOM_BYTES = 100_000_000
CPU_SECONDS = 10


@contextmanager
def capped_ghsn():
    """Gives a function from the arguments to the exit code and all that was printed."""
    pipe = subprocess.PIPE
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(
        [sys.executable, __file__], stdin=pipe, stdout=pipe, text=True, env=environment
    ) as server:

        def run(*arguments):
            print(
                json.dumps([str(Path.cwd()), *map(str, arguments)]), file=server.stdin, flush=True
            )
            return json.loads(server.stdout.readline())

        yield run


def _serve():
    from ghsn_cli import formats
    from ghsn_cli.commands.main import main

    # Libraries are mapped before the cap is set, and once for all runs.
    own = [module.name for module in pkgutil.walk_packages(formats.__path__, "ghsn_cli.formats.")]
    for name in (*own, "ghsn_cli.execution.batch", "ghsn_cli.simulation.simulate", "nibabel"):
        importlib.import_module(name)
    for line in sys.stdin:
        folder, *arguments = json.loads(line)
        with tempfile.TemporaryFile("w+") as printed:
            if (child := os.fork()) == 0:
                os.chdir(folder)
                os.dup2(printed.fileno(), 1)
                os.dup2(printed.fileno(), 2)
                pages = int(Path("/proc/self/statm").read_text().split()[0])
                cap = pages * resource.getpagesize() + ROOM_BYTES
                resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
                resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
                os._exit(main(arguments))
            code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            printed.seek(0)
            print(json.dumps([code, printed.read()]), flush=True)


if __name__ == "__main__":
    _serve()
