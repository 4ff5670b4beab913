"""Images that lie obliquely in the patient, and a way to write them as a result."""

import numpy as np
from scipy.spatial.transform import Rotation

from ghsn_cli.formats.writing import write_result
from ghsn_cli.model.header import Geometry, Header
from ghsn_cli.model.plan import Plan
from ghsn_cli.model.result import ResultRecord

SPACING = (2.5, 1.25, 0.75)
CENTRE = np.array([12.0, -31.0, 47.0])
DIRECTIONS = Rotation.from_euler("xyz", [25, -40, 70], degrees=True).as_matrix()  # z, y, x


def oblique(heights=(0,), directions=DIRECTIONS, **header):
    """Slices or slabs at these distances along their normal."""
    centres = CENTRE + np.outer(heights, directions[0])
    return Header(Geometry(SPACING, centres, np.array([directions] * len(heights))), **header)


def write(target, values, axes, header=None, format=None):
    result = ResultRecord(
        values, tuple(axes.split(",")), (Plan(),), 1, True, {}, None, header or Header()
    )
    write_result(result, [str(target)], format, patient_details=True)
    return str(target)


def noise(*shape):
    return np.random.default_rng(0).random(shape).astype(np.float32)
