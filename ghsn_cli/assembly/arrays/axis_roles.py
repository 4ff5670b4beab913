"""What the data say of an array's axes: which span k-space, and which holds the coils."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.arrays.folded_axes import without_folded_axes
from ghsn_cli.assembly.arrays.preview import (
    low_resolution_images,
    middle,
    other_axes,
    sum_of_squares,
)
from ghsn_cli.diagnostics import warn
from ghsn_cli.errors import InputError
from ghsn_cli.model.arrays import NamedArray, Sliceable, likely_axes
from ghsn_cli.model.scan import SPACE_AXES, Frame, FrameIndex, Scan

WIDTH, TILE = 32, 4  # of the images that are compared, and of a patch on which a coil is even
MOST_COMPARED = 4  # images along an axis
MOST_BYTES_KEPT = 2**25  # of the other frames along an axis
COIL_LIKE, UNLIKE_COILS = 4.0, 2.0  # bounds on `_coil_likeness`
IN_PHASE, OUT_OF_PHASE = 0.8, 0.6  # bounds on `_phase_agreement`
PEAKED = 0.05  # the median energy along an axis of k-space, over its peak, is below this
FLAT = 0.4  # the weaker planes' peaks over the strongest's; far less in 3D k-space
WIDE, NARROWER = 0.25, 2.0  # an object's share of an axis, and its width over its k-space peak's


def suggested_axes(values: Sliceable) -> list[str]:
    """Ways to name the axes longer than 1, starting with any that the data support."""
    usual, names = likely_axes(values.shape), _names_from_data(values)
    return list(dict.fromkeys([names, *usual]))[:3] if names else usual


def better_space_axes(
    values: Sliceable, stored: Sequence[str | None], samples: NDArray[Any]
) -> str | None:
    """Other names, if the data peak along an axis not named as space, and not along y or x."""
    if all(_is_peaked(samples, axis) for axis in (-2, -1)):
        return None
    names = _names_from_data(values)
    given = [name for name, n in zip(stored, values.shape, strict=True) if n > 1]
    pairs = zip(names.split(","), given, strict=True) if names else ()
    return names if any(new in SPACE_AXES and old not in SPACE_AXES for new, old in pairs) else None


def warn_if_volume_is_slices(samples: NDArray[Any], stored: Sequence[str | None]) -> bool:
    """Whether one axis of a volume has no k-space peak. In BART's order that may be x."""
    if samples.ndim < 4:
        return False
    energy = sum_of_squares(samples)
    flat = [
        name
        for axis, name in enumerate(SPACE_AXES)
        if not _peaks_along(energy, axis) or _is_projection(samples, energy, axis)
    ]
    if len(flat) != 1:
        return False
    plane = [name for name in SPACE_AXES if name not in flat]
    names = {flat[0]: "time" if "slice" in stored else "slice", plane[0]: "y", plane[1]: "x"}
    warn(
        "axes-hold-slices",
        f"the k-space does not peak along {flat[0]}: its planes look like separate slices. If "
        f"they are, give ⟨axes={','.join(names.get(name, name) for name in stored if name)}⟩.",
    )
    return True


def checked_coil_axis(
    scan: Scan, index: FrameIndex, samples: NDArray[Any], stored: Sequence[str | None]
) -> Scan:
    """Compare the coils with the frames near `index`, which the returned scan has cached."""
    kept: dict[FrameIndex, Frame] = {}
    axes, block = ("coil", *scan.space_axes), (slice(None), *middle(scan.matrix, WIDTH))
    count = min(MOST_COMPARED, 1 + MOST_BYTES_KEPT // samples.nbytes)

    @functools.cache
    def along(name: str) -> NamedArray:
        if name == "coil":
            return NamedArray(samples, axes)
        axis, size = list(scan.series).index(name), scan.series[name]
        first, blocks = max(0, min(index[axis] - count // 2, size - count)), []
        for at in range(first, min(first + count, size)):
            near = (*index[:axis], at, *index[axis + 1 :])
            with contextlib.suppress(InputError):  # it is reported when it is reconstructed
                if near != index:
                    kept[near] = scan.read_frame(near)
                blocks.append((samples if near == index else kept[near].kspace)[block])
        return NamedArray(np.array(blocks), (name, *axes))

    _warn_of_misnamed_coils(scan, along, stored)
    return scan.with_cached(kept)


def _warn_of_misnamed_coils(
    scan: Scan, along: Callable[[str], NamedArray], stored: Sequence[str | None]
) -> None:
    has_coils = scan.coils > 1
    own = _coil_likeness(along("coil"), "coil") if has_coils else 0
    if not own < COIL_LIKE:
        return
    in_phase = has_coils and _phase_agreement(along("coil"), "coil") > IN_PHASE
    likeness = {name: _coil_likeness(along(name), name) for name in scan.series}
    if coil_like := [
        name
        for name, value in likeness.items()
        if value > max(COIL_LIKE, 2 * own)
        or (in_phase and value > own and _phase_agreement(along(name), name) < OUT_OF_PHASE)
    ]:
        name = max(coil_like, key=likeness.__getitem__)
        warn(
            "axes-hold-coils",
            f"the axis named {name} looks like "
            f"coils{', and the one named coil does not' if has_coils else ''}: it shows one "
            f"object in different shadings. If so, give ⟨axes={_renamed(stored, name, 'coil')}⟩.",
        )
    elif in_phase and own < UNLIKE_COILS and scan.coils > 2:
        free = [name for name in ("time", "slice", "echo") if name not in stored]
        fix = f"⟨axes={_renamed(stored, 'coil', free[0])}⟩" if free else "⟨axes⟩ in another order"
        warn(
            "coil-axis-holds-frames",
            "the axis named coil looks like frames or slices: its images differ, but not in "
            f"shading or phase. If so, give {fix}.",
        )


def _renamed(stored: Sequence[str | None], first: str, second: str) -> str:
    swap = {first: second, second: first}
    return ",".join(swap.get(name, name) for name in stored if name)


def _peaks_along(energy: NDArray[Any], axis: int) -> bool:
    peaks = np.sort(np.sqrt(energy.max(axis=other_axes(axis, energy.ndim))))
    peaks = peaks[peaks > 0]
    flat = FLAT if len(peaks) > 3 else 1.5 * FLAT
    return len(peaks) < 2 or bool(peaks[: len(peaks) // 2].mean() < flat * peaks[-1])


def _is_projection(samples: NDArray[Any], energy: NDArray[Any], axis: int) -> bool:
    """Whether the line through the peak is in image space: wide, with a narrow transform."""
    index: list[Any] = list(np.unravel_index(energy.argmax(), energy.shape))
    index[axis] = slice(None)
    line = samples[(slice(None), *index)].astype(complex)
    profiles = ((np.abs(each) ** 2).sum(axis=0) for each in (line, np.fft.fft(line)))
    width, transformed = (each.sum() ** 2 / (each**2).sum() for each in profiles)
    return bool(width > max(WIDE * line.shape[1], NARROWER * transformed))


def _views(kspace: NamedArray, name: str) -> NDArray[Any]:
    """Small images, (view, y, x), at a few places along that axis and the middle of the rest."""
    sizes = kspace.sizes
    plane = sorted((each for each in SPACE_AXES if each in sizes), key=sizes.__getitem__)[-2:]
    widths = dict.fromkeys(plane, WIDTH) | {name: MOST_COMPARED}
    index = tuple(
        middle([n], widths.get(each or "", 1))[0]
        for each, n in zip(kspace.axes, kspace.values.shape, strict=True)
    )
    block = NamedArray(np.asarray(kspace.values[index]), kspace.axes).read({}, (name, *plane))
    block = _scaled(block[block.any(axis=(1, 2))])
    return low_resolution_images(block * block.all(axis=0), WIDTH)


def _scaled(values: NDArray[Any]) -> NDArray[Any]:
    """Scaled to a peak of 1. NaN and infinity become 0, and are refused with their frame."""
    values = np.where(np.isfinite(values), values, 0).astype(complex)
    return values / (np.abs(values).max(initial=0) or 1)


def _rank_one_residual(vectors: NDArray[Any]) -> float:
    """The energy of (..., view, pixel) beyond its first principal component."""
    gram = vectors @ vectors.conj().swapaxes(-1, -2)
    return float(np.linalg.eigvalsh(gram)[..., :-1].sum())


def _coil_likeness(kspace: NamedArray, name: str) -> float:
    """How much more the views differ in shading than within small patches. NaN if unknown."""
    views = _views(kspace, name)
    count, rows, columns = views.shape
    if count < 2 or min(rows, columns) < 4 * TILE:
        return np.nan
    views = views[:, : rows - rows % TILE, : columns - columns % TILE]
    views = views / np.maximum(np.linalg.norm(views, axis=(1, 2), keepdims=True), 1e-300)
    tiles = views.reshape(count, rows // TILE, TILE, -1, TILE).transpose(1, 3, 0, 2, 4)
    local = _rank_one_residual(tiles.reshape(-1, count, TILE**2))
    return _rank_one_residual(np.abs(views).reshape(count, -1)) / (local + 1e-4)


def _phase_agreement(kspace: NamedArray, name: str) -> float:
    """The least real correlation of neighbouring views. Frames share a phase, and coils do not.

    NaN if unknown, or if the views are copies of each other.
    """
    views = _views(kspace, name)
    flat = views.reshape(len(views), views.shape[1] * views.shape[2])
    sizes = np.linalg.norm(flat, axis=1)
    if len(flat) < 2 or not sizes.all():
        return np.nan
    least = ((flat[1:] * flat[:-1].conj()).sum(axis=1).real / (sizes[1:] * sizes[:-1])).min()
    return float(least) if least < 1 - 1e-6 else np.nan


def _names_from_data(values: Sliceable) -> str | None:
    shape = values.shape
    long_axes = [axis for axis, n in enumerate(shape) if n > 1]
    if not 3 <= len(long_axes) <= 7 or 0 in shape or values.dtype.kind not in "iufc":
        return None
    space = [axis for axis in long_axes if _is_peaked(values, axis)]
    if len(space) not in (2, 3):
        return None
    names = dict(zip(space, SPACE_AXES[-len(space) :], strict=True))
    rest = [axis for axis in long_axes if axis not in space]
    if values.dtype.kind != "c" and (pairs := [axis for axis in rest if shape[axis] == 2]):
        names[pairs[-1]] = "part"
        rest.remove(pairs[-1])
    named = NamedArray(values, tuple(names.get(axis, str(axis)) for axis in range(len(shape))))
    named = without_folded_axes(named)
    likeness = {axis: np.nan_to_num(_coil_likeness(named, str(axis))) for axis in rest}
    if rest:
        best = max(rest, key=likeness.__getitem__)
        in_phase = _phase_agreement(named, str(best)) > IN_PHASE
        if (
            likeness[best] > COIL_LIKE
            or not in_phase
            or (values.dtype.kind != "c" and len(rest) == 1)
        ):
            names[best] = "coil"
            rest.remove(best)
    # The slices lie nearest the image's axes, in MATLAB's order as in NumPy's.
    nearest: Sequence[int] = sorted(rest, key=lambda axis: abs(axis - space[0]))
    names |= dict(zip(nearest, ("slice", "time", "echo"), strict=False))
    return ",".join(names[axis] for axis in long_axes) if len(names) == len(long_axes) else None


def _is_peaked(values: Sliceable, axis: int) -> bool:
    index = list(middle(values.shape, 3))
    index[axis] = slice(None)
    energy = np.abs(_scaled(np.asarray(values[tuple(index)]))) ** 2
    profile = energy.sum(axis=other_axes(axis % energy.ndim, energy.ndim))
    size = len(profile)
    if size < 8 or not profile.max() > 0 or abs(profile.argmax() - size // 2) > size / 4:
        return False
    return bool(np.median(profile[profile > 0]) < PEAKED * profile.max())
