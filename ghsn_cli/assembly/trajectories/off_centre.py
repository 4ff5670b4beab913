"""Off-centre slices whose samples were left about the isocentre.

A scanner moves a straight readout's field of view with the receiver's frequency, which cannot
follow a spiral. No header says whether the shift was made, so the central samples are asked.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.diagnostics import warn
from ghsn_cli.model.scan import Frame, FrameIndex, Position, Scan

LEAST_SHIFT = 0.05  # of the field of view
RADIUS, FEWEST_SAMPLES, MOST_SAMPLES = 5, 80, 400  # of the central disc, the first in cells
DAMPING = 1e-3
DECISIVE = 10  # the ratio of the two misfits from which the samples are shifted
NEAR = 0.25  # of the shift: an object this close to it suggests that it was not made


def centred_on_slices(scan: Scan, index: FrameIndex) -> Scan:
    """Shift the samples if the object fits the field of view only then. Warn if it is unclear."""
    geometry = scan.header.geometry
    if geometry is None or geometry.centres is None or geometry.directions is None:
        return scan
    millimetres = np.einsum("sac,sc->sa", geometry.directions[:, 1:], geometry.centres)
    pixels, own = millimetres / geometry.spacing[1:], scan.position(index).get("slice", 0)
    shift = pixels[own] / scan.matrix[-2:]
    if np.linalg.norm(shift) < LEAST_SHIFT:
        return scan
    cells, values = _central_samples(scan.read_frame(index))
    if len(cells) < FEWEST_SAMPLES or not values.any():
        return scan
    values = values / np.abs(values).max()
    stated, centroid = _fit(cells, values)
    shifted, _ = _fit(cells, values * np.exp(2j * np.pi * cells @ shift)[:, None])
    place = f"The slice's position is {np.linalg.norm(millimetres[own]):.3g} mm off the isocentre"
    if stated < DECISIVE * shifted:
        if shifted < DECISIVE * stated and np.linalg.norm(centroid - shift) < NEAR * np.linalg.norm(
            shift
        ):
            warn(
                "slice-maybe-unshifted",
                f"{place}, and the object lies as far off the image's centre. If the samples were "
                "taken about the isocentre, the image's position is wrong by that much.",
            )
        return scan
    warn(
        "slice-shifted",
        f"{place}, and the object fits the field of view only if the samples were taken about "
        "the isocentre. They are shifted to the slice: check the image's position.",
    )

    def moved(frame: Frame, position: Position) -> Frame:
        assert frame.trajectory is not None
        turns = frame.trajectory.points[..., -2:] @ pixels[position.get("slice", 0)]
        ramp = np.exp(2j * np.pi * turns).astype(frame.kspace.dtype)
        return replace(frame, kspace=frame.kspace * ramp)

    return scan.with_frames(moved)


def _central_samples(frame: Frame) -> tuple[NDArray[Any], NDArray[Any]]:
    """(sample, ky and kx) in cells and (sample, coil), near DC in the plane kz = 0."""
    assert frame.trajectory is not None
    cells = frame.trajectory.points * np.array(frame.trajectory.matrix, np.float32)
    near = frame.mask & (np.linalg.norm(cells, axis=-1) < RADIUS)
    near &= (np.abs(cells[..., :-2]) < 0.25).all(axis=-1)
    some = np.random.default_rng(0).permutation(int(near.sum()))[:MOST_SAMPLES]
    return cells[near][some, -2:].astype(float), frame.kspace[:, near].T[some].astype(complex)


def _fit(cells: NDArray[Any], values: NDArray[Any]) -> tuple[float, NDArray[Any]]:
    """min ‖x‖² + ‖Ax − y‖² / λ over images within the field of view, and that image's centroid."""
    gram = np.sinc(cells[:, None] - cells).prod(axis=-1) + DAMPING * np.eye(len(cells))
    dual = np.linalg.solve(gram, values)
    places = (np.indices((4 * RADIUS,) * 2).reshape(2, -1).T + 0.5) / (4 * RADIUS) - 0.5
    image = np.linalg.norm(np.exp(2j * np.pi * places @ cells.T) @ dual, axis=1) ** 2
    return float(np.vdot(values, dual).real), image @ places / image.sum()
