"""A trajectory's units and the image's matrix: as declared, or as its extent shows them.

Nothing heavy is imported, so that `--help` can list the units.
"""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ghsn_cli.diagnostics import note, warn
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.model.parsing import parse_choice

UNITS = ("cycles-per-fov", "cycles-per-pixel", "radians", "cycles-per-metre")
PER_FOV, PER_PIXEL, RADIANS, PER_METRE = UNITS

# How far a trajectory reaches, as a share of the way to the edge of the image's k-space.
PLAUSIBLE = (0.2, 1.5)  # from fine interpolation, to the corners of turned blades
NEAR_EDGE = (0.8, 1.25)  # near enough to the edge to show the units
LEAST_REACH_PER_FOV = 0.4  # these units do not change with the matrix, which may be doubled
SMALLEST_INFERRED_MATRIX = 16
ROUNDING = 0.01  # in cycles per field of view


class Scale(NamedTuple):
    units: str
    matrix: tuple[int, ...]
    metres: tuple[float, ...] = ()  # the field of view, for cycles per metre

    @property
    def periods(self) -> list[float]:
        """One cycle per pixel in these units, along each axis."""
        if self.units == PER_METRE:
            return [size / length for size, length in zip(self.matrix, self.metres, strict=True)]
        fixed = {PER_PIXEL: 1, RADIANS: 2 * math.pi}
        return [fixed.get(self.units, size) for size in self.matrix]

    def share(self, reach: Sequence[float]) -> float:
        return max(2 * far / period for far, period in zip(reach, self.periods, strict=True))


def parse_units(name: str, value: Any) -> str:
    return parse_choice(name, value, UNITS)


def parse_matrix(name: str, value: Any) -> tuple[int, ...]:
    """`256x256`, a list of sizes, or one size for every axis."""
    text = str(value) if isinstance(value, str) or not hasattr(value, "__len__") else None
    words = re.split(r"[x×,]", text.lower()) if text else [str(size) for size in value]
    if not (0 < len(words) <= 3 and all(re.fullmatch(r"\s*[1-9]\d*\s*", w) for w in words)):
        raise InputError(f"{name} must be [Z x] Y x X in pixels, such as 256x256, not '{value}'.")
    return tuple(map(int, words))


def find_scale(
    reach: Sequence[float],
    units: str | None,
    matrix: Sequence[int] | None,
    fov: Sequence[float] | None = None,
    least: Sequence[int] = (0, 0, 0),
) -> Scale:
    """`reach` is the largest |k| along each axis. Whatever is inferred is noted.

    An inferred matrix is no smaller than `least`, as the reach cannot show an odd size.
    """
    extent = f"the trajectory reaches ±{max(reach):.4g}"
    if not max(reach):
        raise InputError("the trajectory is zero everywhere. Check the step that saved it.")
    sizes = None if matrix is None else _fit_matrix(matrix, len(reach))
    metres = () if fov is None else tuple(size / 1000 for size in fit_fov(fov, len(reach)))
    found = units or _infer_units(reach, sizes, metres, extent)
    if found == PER_METRE and not metres:
        raise InputError(f"a trajectory in {found} needs the field of view. Add ⟨fov⟩, in mm.")
    if sizes is None and found not in (PER_FOV, PER_METRE):
        raise InputError(
            f"a trajectory in {found} does not give the image's size. "
            f"Add ⟨matrix⟩, such as {shape_text([256] * len(reach))}."
        )
    cells = _in_cells(reach, found, metres)
    scale = Scale(found, sizes or tuple(map(max, _spanned_matrix(cells), least)), metres)
    if sizes is None and (max(scale.matrix) < SMALLEST_INFERRED_MATRIX or min(scale.matrix) < 2):
        raise InputError(
            f"{extent}, which is implausible in {found}: the image would be "
            f"{shape_text(scale.matrix)}. Check ⟨trajectory_units⟩, or add ⟨matrix⟩."
        )
    if units in (PER_FOV, PER_METRE) and scale.share(reach) > PLAUSIBLE[1]:
        warn(
            "trajectory-beyond-matrix",
            f"As {extent} in {found}, most of it lies beyond the {shape_text(scale.matrix)} "
            "matrix. Check ⟨matrix⟩ and ⟨trajectory_units⟩.",
        )
    elif not PLAUSIBLE[0] <= scale.share(reach) <= PLAUSIBLE[1]:
        raise InputError(
            f"{extent}, which is implausible in {found}: the k-space of a "
            f"{shape_text(scale.matrix)} image ends at ±{max(scale.periods) / 2:.4g}. "
            "Check ⟨trajectory_units⟩ and ⟨matrix⟩."
        )
    inferred = [f"its units to be {found}"] * (units is None)
    inferred += [f"the image to be {shape_text(scale.matrix)}"] * (sizes is None)
    if inferred:
        note("units-inferred", f"As {extent}, taking {' and '.join(inferred)}.")
    return scale


def fit_fov(fov: Sequence[float], coordinates: int) -> tuple[float, ...]:
    """A size for each coordinate. For a plane, the first of three is its thickness."""
    if 1 < len(fov) < coordinates:
        raise InputError("the image is a volume. Give ⟨fov⟩ one size or three.")
    return tuple(fov) * coordinates if len(fov) == 1 else tuple(fov[-coordinates:])


def _in_cells(reach: Sequence[float], units: str, metres: Sequence[float]) -> Sequence[float]:
    """The reach in cycles per field of view, from those units or from cycles per metre."""
    if units == PER_METRE:
        return [far * length for far, length in zip(reach, metres, strict=True)]
    return reach


def _fit_matrix(matrix: Sequence[int], coordinates: int) -> tuple[int, ...]:
    sizes = tuple(matrix) * coordinates if len(matrix) == 1 else tuple(n for n in matrix if n > 1)
    if len(sizes) != coordinates:
        raise InputError(
            f"the trajectory has {coordinates} coordinates, but the matrix is "
            f"{shape_text(matrix)}. Give ⟨matrix⟩ a size for each, and leave out any weights."
        )
    return sizes


def _infer_units(
    reach: Sequence[float], matrix: tuple[int, ...] | None, metres: tuple[float, ...], extent: str
) -> str:
    def fits(units: str) -> bool:
        if units in (PER_FOV, PER_METRE) and matrix is None:
            return 2 * math.ceil(max(_in_cells(reach, units, metres))) >= SMALLEST_INFERRED_MATRIX
        least = LEAST_REACH_PER_FOV if units == PER_FOV else NEAR_EDGE[0]
        return (
            least <= Scale(units, matrix or (1,) * len(reach), metres).share(reach) <= NEAR_EDGE[1]
        )

    readings = [units for units in UNITS if (metres or units != PER_METRE) and fits(units)]
    if len(readings) != 1:
        edge = "half the matrix" if matrix is None else f"±{max(matrix) / 2:g}"
        raise InputError(
            f"{extent}, which does not show its units. Give ⟨trajectory_units⟩: k-space ends at "
            f"±0.5 in {PER_PIXEL}, ±π in {RADIANS} and {edge} in {PER_FOV}; "
            f"{PER_METRE} goes with ⟨fov⟩."
        )
    return readings[0]


def _spanned_matrix(reach: Sequence[float]) -> tuple[int, ...]:
    """A few spokes or turns stop short along some axis, where the image is square all the same."""
    widest = max(reach)
    spans = (widest if far >= NEAR_EDGE[0] * widest else far for far in reach)
    return tuple(2 * math.ceil(span - ROUNDING) for span in spans)
