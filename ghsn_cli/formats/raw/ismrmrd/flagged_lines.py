"""Flag 29: a surface coil correction scan or, from Siemens' converter, image lines."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.readouts import RawReadouts, Table, groups
from ghsn_cli.diagnostics import note, warn

LINES_COMPARED = 16
# At one gain, no line's ends hold less power than the outermost lines', which is mostly noise.
LOWER_GAIN = 0.5


def are_image_lines(heads: NDArray[Any], flagged: NDArray[Any], others: NDArray[Any]) -> bool:
    """Image lines are like the others and fill their gaps. A scan of its own repeats them."""
    if not (flagged.any() and others.any()):
        return bool(flagged.any())
    for name in ("number_of_samples", "active_channels", "encoding_space_ref"):
        if not np.isin(heads[name][flagged], heads[name][others]).all():
            return False
    counters = heads["idx"]
    names = [name for name in counters.dtype.names or () if name != "segment"]
    numbers = groups(*(counters[name] for name in names))
    return not np.isin(numbers[flagged], numbers[others]).any()


def check_gain(readouts: RawReadouts, addresses: NDArray[Any]) -> None:
    """The converter drops the factors that such lines need, which shows in their noise."""
    rows = readouts.image
    rows = rows[np.argsort(np.abs(rows["steps"]).sum(axis=1), kind="stable")]
    flagged = np.isin(rows["address"], addresses)
    own, others = rows[flagged][:LINES_COMPARED], rows[~flagged][-LINES_COMPARED:]
    if own.size and others.size:
        power, usual = _end_power(readouts, own), _end_power(readouts, others)
        if power < LOWER_GAIN * usual:
            warn(
                "raw-data-correction",
                f"{flagged.sum()} lines were taken at a lower gain, and the file lacks their raw "
                "data correction factors. The contrast may be wrong: give the original .dat file.",
            )
            return
    note("flagged-lines-kept", f"{flagged.sum()} readouts with flag 29 are taken as image lines.")


@np.errstate(all="ignore")  # infinite samples are refused by name when their frame is read
def _end_power(readouts: RawReadouts, rows: Table) -> float:
    powers = []
    for values in readouts.samples(rows):
        eighth = max(1, values.shape[1] // 8)
        ends = np.abs([values[:, :eighth], values[:, -eighth:]]).astype(float)
        powers.append((ends**2).mean(axis=(1, 2)).min())
    return float(np.median(powers))
