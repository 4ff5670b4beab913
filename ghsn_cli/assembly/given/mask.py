"""Which samples were acquired: a mask fitted to the scan and checked against its data."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.arrays.preview import middle, other_axes, sum_of_squares
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.model.arrays import (
    FOLDED_AXES,
    AxisRule,
    NamedArray,
    fit_mask,
    mask_namings,
    name_axes,
)
from ghsn_cli.model.image import Image
from ghsn_cli.model.scan import SPACE_AXES, Frame, FrameIndex, Position, Scan

ROUND_OFF = 3e-7  # of the peak: more than single precision's FFT leaves, and less than any noise
MISMATCH = 0.02  # the share of samples on which a mask and the data may differ, and still agree
CHANCE = 0.005  # a fully sampled block is meant if chance would fill it more rarely than this


def with_mask(
    scan: Scan, mask: NDArray[Any] | NamedArray | None, kspace: NamedArray, replaces: bool = False
) -> Scan:
    """The mask narrows that of each frame, unless it `replaces` one that only zeros showed."""
    if mask is None:
        return scan
    named = fit_mask(mask, kspace)

    def masked(frame: Frame, position: Position) -> Frame:
        sampled = named.read(position, scan.sample_axes) & (replaces | frame.mask)
        np.multiply(frame.kspace, sampled, out=frame.kspace)
        return replace(frame, mask=sampled)

    return scan.with_frames(masked)


def in_data_order(
    mask: Image, shape: Sequence[int], axes: str | Sequence[str] | None
) -> NDArray[Any]:
    """A series' masks, laid out like the k-space where both name the same axes.

    Formats keep time and echo in different places, and their sizes need not tell them apart.
    """
    values, names = np.asarray(mask.values), mask.axes or ()
    if not axes or len(names) != values.ndim or not {"time", "echo"} & set(names):
        return values
    named, data = NamedArray(values, names), zip(name_axes(shape, axes), shape, strict=True)
    sizes = {name: n for name, n in data if name and name not in ("coil", *FOLDED_AXES)}
    own, wanted = ({a: n for a, n in each.items() if n > 1} for each in (named.sizes, sizes))
    # Some formats name the space axes as they come, so those are never exchanged.
    same_space = [a for a in own if a in SPACE_AXES] == [a for a in wanted if a in SPACE_AXES]
    return named.read({}, tuple(sizes)) if own == wanted and same_space else values


def without_round_off(scan: Scan, samples: NDArray[Any]) -> Scan:
    """Count as unsampled the round-off that an FFT and its inverse leave in place of zeros."""
    acquired = _acquired(samples)
    if not (dropped := np.count_nonzero(samples.any(axis=0) & ~acquired)):
        return scan
    note(
        "round-off-dropped",
        f"{100 * dropped / acquired.size:.0f}% of the samples hold only round-off, and count as "
        "unsampled. ⟨mask⟩ overrules this.",
    )

    def thresholded(frame: Frame, _: Position) -> Frame:
        magnitude = np.abs(frame.kspace).max(axis=0)
        sampled = frame.mask & (magnitude > ROUND_OFF * magnitude.max())
        return replace(frame, kspace=frame.kspace * sampled, mask=sampled)

    return scan.with_frames(thresholded)


def checked_mask(
    mask: NDArray[Any],
    kspace: NamedArray,
    scan: Scan,
    frame: tuple[FrameIndex, NDArray[Any]],
    dc_corner: bool,
) -> NamedArray:
    """The mask as it fits the zeros of that frame, if they decide it; else as given."""
    index, samples = frame
    acquired, rule = _acquired(samples), AxisRule(kspace.sizes, shared=kspace.sizes)

    def plane(named: NamedArray) -> NDArray[Any]:
        return np.broadcast_to(named.read(scan.position(index), scan.space_axes), acquired.shape)

    def centred(values: NDArray[Any]) -> NDArray[Any]:
        return np.fft.fftshift(values) if dc_corner else values

    namings = mask_namings(mask, kspace)
    if len(namings) > 1:
        fitting = [named for named in namings if _agrees(plane(named), acquired)]
        namings = fitting if len(fitting) == 1 else []
    given = namings[0] if namings else fit_mask(mask, kspace)
    if (plane(given) & ~acquired).any() and not _agrees(plane(given), acquired):
        for fault, named in _candidate_corrections(given, scan.space_axes):
            if rule.fits(named) and _agrees(plane(named), acquired):
                note(
                    "mask-corrected",
                    f"The mask is {fault}, as the k-space's zeros show. Corrected it.",
                )
                return named
    if _marks_unacquired(centred(plane(given)), centred(acquired)):
        warn(
            "mask-marks-zeros",
            "the mask marks samples that are zero in the k-space, which then count as measured. "
            "Check that ⟨mask⟩ belongs to this scan, or leave it out.",
        )
    elif not _agrees(plane(given), acquired):
        across = tuple(at for at, name in enumerate(given.axes) if name not in scan.space_axes)
        ever = replace(given, values=np.any(given.values, axis=across, keepdims=True))
        _warn_if_centre_is_missed(centred(plane(ever)))
    return given


def _acquired(samples: NDArray[Any]) -> NDArray[np.bool_]:
    """Samples that are neither zero nor round-off, which a gap in magnitude sets apart."""
    magnitude = np.abs(samples).max(axis=0)  # at most 1
    if magnitude.min() > ROUND_OFF:
        return np.ones(magnitude.shape, bool)
    held, above = magnitude > 0, magnitude > ROUND_OFF
    count = np.count_nonzero(above)
    faint = count - np.count_nonzero(magnitude > 10 * ROUND_OFF)
    if np.count_nonzero(held) - count < 5 * MISMATCH * held.size or faint > MISMATCH * count:
        return np.asarray(held)
    rows = np.sqrt(sum_of_squares(samples)).reshape(-1, samples.shape[-1])
    product = np.outer(rows.sum(axis=1), rows.sum(axis=0)) / rows.sum()
    is_box = np.allclose(rows, product, atol=1e-5)  # its sincs have true zeros
    return np.asarray(held if is_box else above)


def _agrees(mask: NDArray[Any], acquired: NDArray[Any]) -> bool:
    """Whether they are the same, leaving aside any padding round the data."""
    box = _extent(acquired)
    return bool(np.count_nonzero(mask[box] != acquired[box]) <= MISMATCH * acquired.sum())


def _extent(acquired: NDArray[Any]) -> tuple[slice, ...]:
    lines = [
        np.asarray(acquired.any(axis=other_axes(at, acquired.ndim))) for at in range(acquired.ndim)
    ]
    return tuple(slice(held.argmax(), len(held) - held[::-1].argmax()) for held in lines)


def _candidate_corrections(
    mask: NamedArray, space: tuple[str, ...]
) -> Iterator[tuple[str, NamedArray]]:
    values, sizes = np.asarray(mask.values), mask.sizes
    yield "inverted", replace(mask, values=~values)
    axes = [mask.axes.index(name) for name in space if name in sizes]
    for first, second in itertools.combinations(axes, 2):
        lengths = {values.shape[first], values.shape[second]} - {1}
        if len(lengths) == 1:
            yield "transposed", replace(mask, values=values.swapaxes(first, second))
    for count in range(len(axes), 0, -1):
        for some in itertools.combinations(axes, count):
            for shift in (np.fft.fftshift, np.fft.ifftshift):
                yield "shifted by half of k-space", replace(mask, values=shift(values, some))


def _marks_unacquired(mask: NDArray[Any], acquired: NDArray[Any]) -> bool:
    """Whether many marked samples are zero, apart from zero padding and k-space's corners."""
    box = _extent(acquired)
    mask, acquired = mask[box], acquired[box]
    inner = sum(k**2 for k in np.ix_(*(np.linspace(-1, 1, n) for n in mask.shape))) < 0.8
    marked = mask & inner
    return bool(np.count_nonzero(marked & ~acquired) > 5 * MISMATCH * np.count_nonzero(marked))


def _warn_if_centre_is_missed(mask: NDArray[Any]) -> None:
    for axis in range(mask.ndim):  # whole lines are one choice each
        if (mask == (first := mask.take([0], axis))).all():
            mask = first
    density, corners = mask.mean(), np.fft.fftshift(mask)
    centre = mask[middle(mask.shape, 3 if density > 0.5 else 7)]
    inner = mask[middle(mask.shape, max(mask.shape) // 4 + 1)]
    sparse = not centre.any() or (not centre.all() and inner.mean() < density - 0.3)
    blocks = [middle(mask.shape, width) for width in (3, 5, 7, 11, 15, 23)]
    if sparse or any(
        corners[block].all() and not mask[block].all() and density ** mask[block].size < CHANCE
        for block in blocks
    ):
        warn(
            "mask-favours-edge",
            "the mask favours the edge of k-space over its centre, as an inverted or unshifted "
            "one does. ⟨mask⟩ takes 1 where sampled, with DC where the k-space has it.",
        )
