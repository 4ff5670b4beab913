"""Read a scan through before it is solved, so that a fault in its last frame costs no solving."""

import math

import numpy as np

from ghsn_cli.assembly.agreement.frames import FrameComparison
from ghsn_cli.execution.hybrid import BYTES_AT_ONCE
from ghsn_cli.model.scan import Scan
from ghsn_cli.system.progress import report


def read_through(scan: Scan) -> None:
    """Readers check what they read, and the frames are compared with each other."""
    count, comparison = math.prod(scan.series.values()), FrameComparison()
    for number, index in enumerate(scan.frame_indices()):
        report("checking", number / count)
        if lines := scan.read_lines and scan.read_lines(index):
            numbers = np.flatnonzero(lines.sampled)
            step = max(1, BYTES_AT_ONCE // (8 * scan.coils * len(lines.along)))
            for start in range(0, len(numbers), step):
                lines.read(numbers[start : start + step])
            comparison.add(scan.position(index), lines.sampled)
        elif (frame := scan.read_frame(index)).trajectory is None and scan.is_kspace:
            comparison.add(scan.position(index), frame.mask, frame)
    comparison.warn_of_odd_frames()
