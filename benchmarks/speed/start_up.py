"""Short commands, against the imports that they cannot do without."""

import statistics
import sys
import tempfile

from benchmarks.support.measuring import GHSN, Measure, timed_command

ROUNDS = 11


def compare(name, command, imports, most, folder):
    baseline = [sys.executable, "-c", f"import {imports}"]
    rounds = [
        [timed_command(each, folder)[0] for each in (command, baseline)] for _ in range(ROUNDS)
    ]
    ours, theirs = (1e3 * statistics.median(times) for times in zip(*rounds, strict=True))
    name = f"{name}, against `import {imports}`"
    return Measure(name, ours / theirs, most=most, detail=f"{ours:.0f} and {theirs:.0f} ms")


def measures():
    with tempfile.TemporaryDirectory() as folder:
        yield compare("`ghsn --help`", [GHSN[0], "--help"], "click", 2, folder)
        simulate = ["simulate", "sample:brain-axial", "--noise", 5, "-o", "scan.h5"]
        timed_command([*GHSN, *simulate], folder)
        command = [*GHSN, "reconstruct", "scan.h5", "--alpha-f", 2, "--alpha-s", 0.5, "-o", "a.h5"]
        name = "`ghsn reconstruct` on one 256² scan with given weights"
        yield compare(name, command, "numpy, scipy.fft, h5py", 1.6, folder)
