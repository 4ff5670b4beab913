"""`ghsn reconstruct`: from a scan to an image."""

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from ghsn_cli.commands.options import (
    CONFIG,
    Option,
    Values,
    command,
    require,
)
from ghsn_cli.commands.running import Kind, run_command
from ghsn_cli.commands.shared_options import FORMAT, HINTS, OUTPUT, SELECTION, SPACING
from ghsn_cli.commands.solver_options import BATCH, CHECKS, PATIENT_DETAILS, SETTINGS

if TYPE_CHECKING:
    from ghsn_cli.model.scan import Scan


INPUT = Option("input", "SCAN...", "", role="input", many=True, positional=True)
OPTIONS = (
    INPUT,
    OUTPUT._replace(rival="output_dir"),
    CONFIG,
    *HINTS,
    *SELECTION,
    SPACING,
    *SETTINGS,
    FORMAT,
    PATIENT_DETAILS,
    *CHECKS,
    *BATCH,
)


@command(OPTIONS, headings=True)
def reconstruct(values: Values) -> None:
    """Reconstruct an image from undersampled k-space.

    SCAN is a Siemens twix, ISMRMRD, fastMRI, BART, MATLAB, NumPy or HDF5 file, or - for standard
    input. A scanner's file needs no options: the coil maps and the weights come from the data.

    Without -o, the result is SCAN-METHOD.h5, in --output-dir or the current folder.

    \b
    Examples:
      ghsn reconstruct meas.dat -o brain.nii.gz -o brain.png
      ghsn reconstruct raw.mat --axes y,x,coil --maps maps.mat -o image.cfl
      ghsn reconstruct kspace.npy --mask mask.png --real -o image.npy
      ghsn reconstruct scan.h5 --method ghs-2 --alpha-f 2 --alpha-s 0.5
      ghsn reconstruct scans/*.dat --output-dir out --format nifti --skip-done
      ghsn reconstruct --config configs/ghs-1.yaml --iterations 100
      ghsn simulate sample:brain-axial -o - | ghsn reconstruct - -o - --format npy | python next.py
    """
    sources = require(values, "input", "scan", "scan.h5")
    run_command(Kind(OPTIONS, (*HINTS, *SELECTION), _open), sources, values)


def _open(source: str, hints: Values) -> AbstractContextManager["Scan"]:
    from ghsn_cli.formats.reading import ScanHints, open_scan

    return open_scan(source, ScanHints(**hints))
