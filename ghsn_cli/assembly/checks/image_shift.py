"""An image that lies half a field of view away, as `fftshift(fft2(image))` leaves it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.arrays.preview import (
    low_resolution_images,
    middle,
    other_axes,
    sum_of_squares,
)
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.errors import InputError
from ghsn_cli.model.scan import Frame, Position, Scan

WIDTHS = {2: 64, 3: 32}  # of the image that is judged, in 2D and 3D
FAINT, BRIGHT = 0.1, 0.25  # of the object's level: a pixel goes from background to object
EMPTY, GAP = 0.1, 0.3  # of the object's widest extent: less is a clean gap, or one with ghosts
WIDE = 0.55  # and more is the object's bulk
NEAR_EDGE = 0.2  # in fields of view: an object centred further from the edge is only off-centre

Verdict = Literal["split", "nearly split", "whole", "leans split", "unclear"]


def shifted(scan: Scan, axes: Sequence[str]) -> Scan:
    """Roll the image back by n // 2 along `axes`, by a phase ramp. Coil maps do not move."""
    if lacking := [name for name in axes if name not in scan.space_axes]:
        raise InputError(f"the scan has no axis {lacking[0]}. Leave it out of ⟨fftshift⟩.")
    if not axes:
        return scan
    steps = [n // 2 * (name in axes) for name, n in zip(scan.space_axes, scan.matrix, strict=True)]

    def ramped(kspace: NDArray[Any], frame: Frame) -> NDArray[Any]:
        if frame.trajectory and kspace.shape[1:] == frame.mask.shape:
            turns = frame.trajectory.points @ np.array(steps, float)
        else:
            grid = np.ix_(*((np.arange(n) - n // 2) / n for n in scan.matrix))
            turns = sum(k * step for k, step in zip(grid, steps, strict=True) if step)
        return kspace * np.exp(2j * np.pi * turns).astype(kspace.dtype)

    def shift(frame: Frame, _: Position) -> Frame:
        reference = None if frame.calibration is None else ramped(frame.calibration, frame)
        return replace(frame, kspace=ramped(frame.kspace, frame), calibration=reference)

    return scan.with_frames(shift)


def needed_shift(samples: NDArray[Any], names: Sequence[str], has_maps: bool) -> tuple[str, ...]:
    """The axes along which the edge cuts the object in two, and the middle is empty."""
    support = _support(samples)
    verdicts = {name: _verdict(samples, support, axis) for axis, name in enumerate(names)}
    axes = tuple(name for name in names if verdicts[name] not in ("whole", "unclear"))
    # A coil's blind band can nearly split a body that fills the view, but only along one axis.
    if "split" not in verdicts.values() and (
        len(axes) < 2 or "nearly split" not in verdicts.values()
    ):
        return ()
    found = f"the image lies half a field of view off along {','.join(axes)}"
    if has_maps:  # they may have been made in either frame
        warn(
            "image-shifted-against-maps",
            f"{found}. Add ⟨fftshift={','.join(axes)}⟩ with maps of the image in one piece, or "
            "⟨fftshift=none⟩.",
        )
        return ()
    unclear = [name for name in names if verdicts[name] == "unclear"]
    if unclear and len(axes) == 1:
        warn(
            "image-shift-unclear",
            f"the image may lie half a field of view off along {axes[0]}, and perhaps "
            f"{','.join(unclear)}. Check it, and name the axes with ⟨fftshift⟩, or give "
            "⟨fftshift=none⟩.",
        )
        return ()
    if unclear:
        warn(
            "image-shift-unclear",
            f"{found} and was shifted, but the data are ambiguous along {','.join(unclear)}. "
            "Check the image, and name the axes with ⟨fftshift⟩.",
        )
    else:
        note(
            "image-shifted",
            f"Shifted the image by half its field of view: ⟨fftshift={','.join(axes)}⟩.",
        )
    return axes


def _support(samples: NDArray[Any]) -> NDArray[Any]:
    """1 on the object and 0 off it, so that the coils' shading does not count."""
    magnitude = np.sqrt(sum_of_squares(low_resolution_images(samples, WIDTHS[samples.ndim - 1])))
    spread = sum_of_squares(
        samples.reshape(len(samples), -1)[:, :: 1 + samples[0].size // 4096 * 2]
    )
    # The typical sample bounds the noise, of which the window leaves 1/√2 along each axis.
    noise = np.sqrt(np.median(spread[spread > 0]) / 2**magnitude.ndim) if spread.any() else 0
    magnitude = np.maximum(magnitude - noise * (1 + 1 / np.sqrt(len(samples))), 0)
    level = (magnitude**2).sum() / max(magnitude.sum(), 1e-30)
    if level <= noise:
        return np.zeros_like(magnitude)
    return np.asarray(np.clip((magnitude / level - FAINT) / (BRIGHT - FAINT), 0, 1))


def _verdict(samples: NDArray[Any], support: NDArray[Any], axis: int) -> Verdict:
    size, across = support.shape[axis], other_axes(axis, support.ndim)
    centre = np.asarray(samples[(slice(None), *middle(samples.shape[1:], 5))].any(axis=0))
    # Without neighbouring lines at the centre, aliases lie wherever the object does not.
    if size < 8 or not support.any() or centre.any(axis=across).sum() < 4:
        return "unclear"
    extent = support.sum(axis=across) / support.sum(axis=across).max()
    place = (np.arange(size) - size // 2) / size
    edge, gap = min(extent[0], extent[-1]), extent[np.abs(place) <= 0.12].min()
    off_edge = abs(np.angle(-extent @ np.exp(2j * np.pi * place))) / (2 * np.pi)
    if edge > WIDE and off_edge < NEAR_EDGE:
        if gap < GAP:
            return "split" if gap < EMPTY else "nearly split"
        if gap < 0.9 * edge:
            return "leans split"
    return "whole" if edge < WIDE * extent[size // 2] else "unclear"
