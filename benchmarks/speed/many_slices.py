"""How the whole command's time and peak memory grow with the slices, and shrink with two jobs."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.support.measuring import GHSN, table, timed_command
from ghsn_cli import simulate
from ghsn_cli.formats.reading import read_image


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to ghsn.")
    parser.add_argument("--slices", type=int, default=32, help="in the smaller stack")
    parser.add_argument("--repeats", type=int, default=3, help="the median is reported")
    arguments, options = parser.parse_known_args()
    kspace = simulate(read_image("sample:brain-axial").values, noise=5).kspace
    command = [*GHSN, "reconstruct", "stack.npy", "--axes", "slice,y,x", "--real", "-o", "stack.h5"]
    rows = []
    with tempfile.TemporaryDirectory() as folder:

        def median(jobs):
            line = [*command, "--jobs", jobs, *options]
            return np.median([timed_command(line, folder) for _ in range(arguments.repeats)], 0)

        for slices in (arguments.slices, 10 * arguments.slices):
            np.save(Path(folder, "stack.npy"), np.broadcast_to(kspace, (slices, *kspace.shape)))
            (one, one_peak), (two, two_peak) = median(1), median(2)
            rows.append((slices, one, two, one_peak / 1e6, two_peak / 1e6, one / two))
    rows.append(("Ratio", *np.divide(rows[1][1:5], rows[0][1:5]), ""))
    print(table(("Slices", "1 job, s", "2 jobs, s", "1 job, MB", "2 jobs, MB", "Speed-up"), rows))


if __name__ == "__main__":
    main()
