"""Lay out a sequence whose samples lie on the lines of a grid."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.pulseq.axes import ON_GRID, encoded_axes, nearest_cells, phase_grid
from ghsn_cli.assembly.pulseq.lines import find_lines, readout_axis
from ghsn_cli.assembly.pulseq.pieces import Pieces
from ghsn_cli.assembly.pulseq.series import number_series, place_slices
from ghsn_cli.assembly.pulseq.signal import peaks_at_an_edge
from ghsn_cli.assembly.raw.readouts import Extent, Loader, RawReadouts, Table, clusters, groups
from ghsn_cli.assembly.raw.sequence import SequenceSamples
from ghsn_cli.errors import InputError

SEGMENTS_APART = 0.4  # of their length: the parts of a line that is read or stored in several


def cartesian_layout(raw: RawReadouts, events: Pieces, fov: NDArray[Any]) -> RawReadouts | None:
    """None if the sequence is not Cartesian."""
    if (found := find_lines(events)) is None:
        return None
    lines, read = found
    sequence = lines.sequence
    k = sequence.k[lines.middles]
    step = np.median(np.abs(k[:, read] - sequence.k[lines.middles - 1, read]))
    tolerance = ON_GRID * (1 / fov.max() if fov.any() else step)
    rows = lines.rows(raw.image)
    falling = lines.falling(read)
    across = [clusters(k[:, axis], tolerance) for axis in range(3) if axis != read]
    is_navigator = lines.label("NAV") != 0
    if not is_navigator.any():
        is_navigator = _unlabelled_navigators(lines.shots, groups(*across), falling)
    imaging = np.flatnonzero(~is_navigator)

    ranges = np.ptp(k[imaging], axis=0)
    ranges[read] = step * lines.lengths.max()
    phases = [axis for axis in encoded_axes(ranges, fov)[::-1] if axis != read]
    if not phases:
        raise no_phase_encoding(sequence.name)
    grids = [grid for at in phases if (grid := phase_grid(k[imaging, at], fov[at], tolerance))]
    if len(grids) < len(phases):
        return None
    axes = [*({0, 1, 2} - {read, *phases}), *phases, read]
    for column, grid in zip((1, 0), grids[::-1], strict=False):
        rows["steps"][imaging, column] = grid.steps
    gap = place_slices(rows, lines, axes, raw.mirrored, len(grids) > 1)

    readout = readout_axis(lines, read, fov[read], grids[-1].recon.millimetres / 1000)
    rows["centre"] = -nearest_cells(readout.lowest)
    load = lines.loader(raw.image, raw.load)
    load = readout.on_grid(load) if readout.is_even else load
    places: Loader | None = None if readout.is_even else readout.places
    if falling.all():  # no line is reversed with respect to another
        load, places = _time_reversed(load), places and _time_reversed(places)
    else:
        rows["reversed"] = falling

    is_reference = _separate_reference(lines[imaging], groups(rows["steps"][imaging]))
    reference, imaging = rows[imaging[is_reference]], imaging[~is_reference]
    segments = clusters(k[imaging, read], SEGMENTS_APART * ranges[read])
    spots = groups(rows["steps"][imaging], segments)
    image, times = number_series(rows[imaging], lines[imaging], spots, spots)
    slab = [thickness(sequence, fov[axes[0]], gap)] * (len(grids) == 1)
    laid = replace(
        raw,
        image=image,
        reference=reference,
        navigators=_navigators(rows, is_navigator, image),
        load=load,
        load_kx=places,
        load_points=None,
        step_offsets=[0, *(grid.offset for grid in grids)][-2:],
        encoded=(*slab, *(grid.encoded for grid in grids), readout.spaces[0]),
        recon=(*slab, *(grid.recon for grid in grids), readout.spaces[1]),
        time_counters=times,
        confirmed_cartesian=True,
    )
    if not raw.confirmed_cartesian and peaks_at_an_edge(laid):
        raise InputError(
            "this scan has no phase encoding, so it is no image: its outermost lines are as strong "
            f"as any, though {sequence.name} encodes them. A gradient was probably off, as for a "
            "calibration. Give the imaging scan or, if the object is a point, add ⟨axes=coil,y,x⟩."
        )
    return laid


def no_phase_encoding(name: str) -> InputError:
    return InputError(
        f"this scan is no image: {name} has no phase encoding, as in a projection or a "
        "calibration. Give the file of the imaging scan."
    )


def thickness(sequence: SequenceSamples, fov: float, gap: float) -> Extent:
    """Sequences state as their field of view in z either one slice or the whole stack."""
    if sequence.slice_thickness:
        return Extent(1, 1000 * sequence.slice_thickness)
    return Extent(1, min((size for size in (1000 * float(fov), gap) if size), default=0))


def _unlabelled_navigators(
    shots: NDArray[Any], places: NDArray[Any], falling: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Among echo trains that step through k-space: a line read to and fro first, or throughout."""
    found = np.zeros(len(shots), bool)
    moves = (np.diff(places) != 0)[np.diff(shots) == 0]
    starts = np.flatnonzero(np.diff(shots, prepend=-2))
    if not moves.any():
        return found
    still, leading = [], []
    for start, stop in zip(starts, [*starts[1:], len(shots)], strict=True):
        moved = np.diff(places[start:stop]) != 0
        count = int(moved.argmax()) + 1
        if moved.size and not moved.any():
            still.append(slice(start, stop))
        elif count > 1 and moved[count - 1 :].all() and len(set(falling[start:][:count])) == 2:
            leading.append(slice(start, start + count))
    for run in (*still, *leading):
        found[run] = True
    imaged = set(places[~found].tolist())
    for run in leading:  # a train that starts at the centre has its first line among them
        found[run.stop - 1] = places[run.start] in imaged
    return found


def _navigators(rows: Table, is_navigator: NDArray[np.bool_], image: Table) -> Table:
    """Each serves the frame of the image line that follows it. One direction shows no phase."""
    navigators = rows[is_navigator]
    following = np.searchsorted(image["address"], navigators["address"]).clip(max=len(image) - 1)
    for name in ("echo", "time"):
        navigators[name] = image[name][following]
    return navigators if len(set(navigators["reversed"])) == 2 else navigators[:0]


def _separate_reference(lines: Pieces, places: NDArray[Any]) -> NDArray[np.bool_]:
    """Reference lines that only fill the gaps between image lines are image data too."""
    only = (lines.label("REF") != 0) & (lines.label("IMA") == 0)
    return np.asarray(only & np.isin(places[only], places[~only]).any())


def _time_reversed(load: Loader) -> Loader:
    def load_reversed(rows: Table) -> Iterator[NDArray[Any]]:
        return (values[..., ::-1] for values in load(rows))

    return load_reversed
