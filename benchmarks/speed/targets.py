"""`make bench`: every speed target as a ratio from this run, then the tables behind them."""

import argparse
import shutil
import sys
from importlib import import_module, metadata

from benchmarks.support import bart
from benchmarks.support.measuring import CORES, Measure, table
from ghsn_cli import __version__
from ghsn_cli.core.kernels import describe_kernels

MODULES = (
    "speed.iteration",
    "speed.normal_operator",
    "speed.convergence",
    "speed.time_to_quality",
    "speed.whole_command",
    "speed.default_commands",
    "speed.whole_exam",
    "speed.radial_volume",
    "speed.quick_look",
    "speed.memory_estimates",
    "quality.series",
    "speed.stopping",
    "speed.start_up",
    "speed.matrix_and_coils",
)
PARTS = {name.partition(".")[2]: f"benchmarks.{name}" for name in MODULES}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; default: all")
    parts = parser.parse_args().parts or PARTS
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"no part is named {unknown[0]}. Choose from: {', '.join(PARTS)}.")
    if shutil.which("bart") is None:
        sys.exit("BART is missing. Install Debian's bart.")
    found = []
    for part in parts:
        print(f"Running {part}.", file=sys.stderr)
        found += import_module(PARTS[part]).measures()
    print(
        f"ghsn {__version__} ({describe_kernels()}), BART {bart.version()}, "
        f"SciPy {metadata.version('scipy')}, {CORES} cores.\n"
    )
    rows = [each.row() for each in found if isinstance(each, Measure)]
    print(table(("Measure", "Result", "Target", "Met"), rows))
    print(*(f"\n{each}" for each in found if isinstance(each, str)), sep="\n")


if __name__ == "__main__":
    main()
