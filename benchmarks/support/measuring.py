"""Timing, peak memory and tables, for all the benchmarks."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from ghsn_cli.system.parallel.tasks import own_cores

CORES = own_cores()
GHSN = [str(Path(sys.executable).with_name("ghsn")), "--quiet"]

# A child inherits its parent's peak memory until it execs, so a small process must start it.
LAUNCHER = """
import os, sys, time
start = time.perf_counter()
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
child = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet)
_, status, usage = os.wait4(child, 0)
print(time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Measure(NamedTuple):
    """A figure, with the least or the most that it should be."""

    name: str
    value: float
    least: float | None = None
    most: float | None = None
    unit: str = "×"
    detail: str = ""

    def row(self):
        met = self.value <= self.most if self.least is None else self.value >= self.least
        target = f"at most {self.most}" if self.least is None else f"at least {self.least}"
        result = f"{self.value:.3g}{self.unit}" + (f" ({self.detail})" if self.detail else "")
        return self.name, result, target + self.unit, "yes" if met else "**no**"


def timed_command(command, folder=None, **variables):
    """Its seconds, and the peak bytes of its largest process."""
    environment = os.environ | variables
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed program has its bytecode
    launch = [sys.executable, "-S", "-c", LAUNCHER, *map(str, command)]
    seconds, peak = subprocess.check_output(launch, cwd=folder, env=environment).split()
    return float(seconds), int(peak)


def timed_with_workers(command, folder=None):
    """Its seconds, and the peak of the resident bytes summed over its processes. Linux only."""
    start, peak = time.perf_counter(), 0
    with subprocess.Popen(list(map(str, command)), cwd=folder) as process:
        while process.poll() is None:
            peak = max(peak, _resident(process.pid))
            time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, peak


def _resident(process):
    try:
        pages = int(Path(f"/proc/{process}/statm").read_text().split()[1])
        children = Path(f"/proc/{process}/task/{process}/children").read_text().split()
    except OSError:  # it has just ended
        return 0
    return pages * os.sysconf("SC_PAGE_SIZE") + sum(map(_resident, children))


def seconds(function, repeats=3):
    """The least of a few runs, which other work on the machine disturbs least."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def table(headings, rows):
    def line(cells):
        texts = [cell if isinstance(cell, str | int) else f"{cell:.2f}" for cell in cells]
        return "| " + " | ".join(map(str, texts)) + " |"

    return "\n".join([line(headings), "|---" * len(headings) + "|", *map(line, rows)])
