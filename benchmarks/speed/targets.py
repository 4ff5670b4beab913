"""`make bench`: every speed target as a ratio from this run, then the tables behind them."""

import argparse
import shutil
import sys
from importlib import import_module, metadata

import bart
from measuring import CORES, Measure, table

from ghsn_cli import __version__
from ghsn_cli.core.kernels import describe_kernels

PARTS = (
    "iteration",
    "normal_operator",
    "convergence",
    "peers",
    "whole_command",
    "clinical",
    "series",
    "stopping",
    "start_up",
    "growth",
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; default: all")
    parts = parser.parse_args().parts or PARTS
    if shutil.which("bart") is None:
        sys.exit("BART is missing. Install Debian's bart.")
    found = []
    for part in parts:
        print(f"Running {part}.", file=sys.stderr)
        found += import_module(part).measures()
    print(
        f"ghsn {__version__} ({describe_kernels()}), BART {bart.version()}, "
        f"SciPy {metadata.version('scipy')}, {CORES} cores.\n"
    )
    rows = [each.row() for each in found if isinstance(each, Measure)]
    print(table(("Measure", "Result", "Target", "Met"), rows))
    print(*(f"\n{each}" for each in found if isinstance(each, str)), sep="\n")


if __name__ == "__main__":
    main()
