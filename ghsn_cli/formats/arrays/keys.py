"""Choose the wanted array, in a file that holds several."""

from collections.abc import Callable, Container, Mapping
from dataclasses import replace

import numpy as np

from ghsn_cli.assembly.raw.arrays import RawArray
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.model.arrays import Sliceable

MOST_KEYS_SHOWN = 12
PATTERN_REACH = 32  # samples on each side of the middle

# An array with one of these names is taken for something else only if the user picks it.
_RESERVED_NAMES = ("kspace", "mask", "reference", "maps", "noise", "trajectory", "image")
_USUAL_KEYS = {
    "reference": ("reference", "image"),
    "maps": ("maps", "sens", "smaps", "csm"),
    "calibration": ("calibration", "calibration_data", "calib", "acs", "refscan"),
    "trajectory": ("trajectory", "traj", "ktraj", "coord", "coords", "k"),
}
_KEY_FIXES = {
    **{
        role: f"Pick one with ⟨{role}_key⟩"
        for role in ("mask", "maps", "trajectory", "calibration")
    },
    "noise": "Save the noise scan as 'noise', or by itself. The file holds",
}


def usual_keys(request: ReadRequest) -> tuple[str, ...]:
    """The names under which the wanted array is taken without a word."""
    if request.key is not None:
        return (request.key,)
    return _USUAL_KEYS.get(request.prefer, (request.prefer,))


def choose_array(
    shapes: Mapping[str, tuple[int, ...]], load: Callable[[str], RawArray], request: ReadRequest
) -> RawArray:
    """The array at the key; without a key, the one with a usual name, or the only plausible one."""
    key = choose_key(shapes, load, request)
    return chosen_array(key, load(key), shapes, request)


def choose_key(
    shapes: Mapping[str, tuple[int, ...]], load: Callable[[str], RawArray], request: ReadRequest
) -> str:
    usual = next((key for key in usual_keys(request) if key in shapes), None)
    return _plausible_key(shapes, load, request) if usual is None else usual


def chosen_array(key: str, array: RawArray, keys: Container[str], request: ReadRequest) -> RawArray:
    if key in usual_keys(request):
        return replace(array, beside_mask="mask" in keys)
    if request.prefer == "kspace" and _is_pattern(array.values):
        raise InputError(
            f"'{key}' holds only 0 and 1, like a mask, and ghsn finds no other array that it can "
            f"read. Save the k-space as a plain array, or insist with ⟨key={key}⟩."
        )
    return replace(array, note=f"{request.name}: reading '{key}'.", beside_mask="mask" in keys)


def is_grid(shape: tuple[int, ...]) -> bool:
    return sum(size > 1 for size in shape) >= 2


def _is_pattern(values: Sliceable) -> bool:
    """Judged by the lines through its middle, where k-space has its peak: it may be very large."""
    if values.dtype.kind == "c" or 0 in values.shape:
        return False
    middle = [size // 2 for size in values.shape]
    near = [slice(max(0, at - PATTERN_REACH), at + PATTERN_REACH) for at in middle]
    lines = [values[(*middle[:at], span, *middle[at + 1 :])] for at, span in enumerate(near)]
    return all(np.isin(line, (0, 1)).all() for line in lines) and any(map(np.any, lines))


def _plausible_key(
    shapes: Mapping[str, tuple[int, ...]], load: Callable[[str], RawArray], request: ReadRequest
) -> str:
    """Numbers and vectors are passed over, and so are real arrays beside complex k-space."""
    grids = [key for key, shape in shapes.items() if is_grid(shape)]
    if not grids:
        raise InputError(
            "the file holds no array of numbers with two or more axes. Save one in it; "
            "links to other files are not followed."
        )
    trajectories = [key for key in grids if key in _USUAL_KEYS["trajectory"]]
    if request.key is None:
        keys = [key for key in grids if key not in _RESERVED_NAMES]
        if request.prefer in ("calibration", "noise") and len(grids) == 1:
            keys = grids  # a scan in its own right, so it may well be named kspace
        if request.coordinates and len(keys) > 1:
            keys = [key for key in keys if key not in trajectories]
        if len(grids) > 1 and request.prefer in ("kspace", "mask", "calibration"):
            wants_complex = request.prefer != "mask"
            keys = [key for key in keys if (load(key).values.dtype.kind == "c") == wants_complex]
        if len(keys) == 1:
            return keys[0]
    shown = [f"{key} ({shape_text(shapes[key])})" for key in grids[:MOST_KEYS_SHOWN]]
    listed = ", ".join(shown + ["..."] * (len(grids) > MOST_KEYS_SHOWN))
    fix = f"{_KEY_FIXES.get(request.prefer, 'Pick one with ⟨key⟩')}: {listed}."
    if trajectories and request.prefer == "kspace" and not request.coordinates:
        fix += f" If '{trajectories[0]}' is a trajectory, give this file to ⟨trajectory⟩ too."
    raise InputError(f"no array is named '{usual_keys(request)[0]}'. {fix}")
