"""Tell a scan's images apart by the readouts' counters and positions, so that none are averaged."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.readouts import Table, TimeCounters, clusters, groups, line_numbers
from ghsn_cli.diagnostics import note, warn

SAME_POSITION, SAME_DIRECTION = 0.05, 2e-3  # millimetres and radians: round-off
HARMLESS_DRIFT = 1.0  # millimetres
FEWEST_READOUTS = 4  # of an image
REPEATED = 0.5  # the share of readouts whose line recurs, from which they are several images
FEW_LEFT_OUT = 0.2

Counters = Mapping[str, NDArray[Any]]


def number_frames(
    rows: Table,
    image: NDArray[np.bool_],
    averages: NDArray[Any],
    counters: Counters,
    labels: Counters,
    cartesian: bool = True,
) -> tuple[NDArray[np.bool_], TimeCounters]:
    """Set the rows' counters. Returns which are image data, and what each time is made of.

    `counters` always tell images apart, and the last runs fastest. `labels`, such as the segment,
    may only name a part of k-space, so they count where they tell repeats of a line apart.
    """
    counters = dict(counters)
    rows["time"] = groups(*counters.values())
    rows["average"], rows["segment"] = averages, labels.get("segment", 0)
    _separate_positions(rows, image, cartesian)
    image = image.copy()
    varying = [name for name, values in labels.items() if np.ptp(values[image])]
    for name in sorted(varying, key=lambda name: len(np.unique(labels[name][image]))):
        values, lines = labels[name][image], line_numbers(rows[image], averages[image])
        if _are_images(lines, values) and np.ptp(rows["steps"][image], axis=0).any():
            counters[name] = labels[name]
            rows["time"] = groups(*counters.values())
        elif cartesian and (later := values != _first_of_each(lines, values)).any():
            (note if later.mean() <= FEW_LEFT_OUT else warn)(
                "repeats-left-out",
                f"{later.sum()} of {len(later)} readouts repeat a line under another {name} "
                "counter, and are left out. To average them, number them with the average counter.",
            )
            image[np.flatnonzero(image)[later]] = False
    varying = [name for name, values in counters.items() if np.ptp(values[image])]
    if varying not in ([], ["repetition"]):
        note("time-counters", f"The time axis runs over: {', then '.join(varying)}.")
    firsts = np.unique(rows["time"], return_index=True)[1]
    return image, {name: tuple(counters[name][firsts].tolist()) for name in varying}


def _separate_positions(rows: Table, image: NDArray[np.bool_], cartesian: bool) -> None:
    """Spokes may turn their in-plane directions, so only their normal counts."""
    positions = np.nan_to_num(rows["position"].astype(float))
    directions = np.nan_to_num(rows["directions"][:, : 3 if cartesian else 1].astype(float))
    places = groups(
        *(clusters(along, SAME_POSITION) for along in positions.T),
        *(clusters(along, SAME_DIRECTION) for along in directions.reshape(len(rows), -1).T),
    )
    if _are_images(line_numbers(rows[image]), places[image]):
        rows["slice"] = groups(rows["slice"], places)
        note(
            "slices-by-position",
            "Readouts with one slice counter lie at several positions: taking "
            f"{len(np.unique(rows['slice'][image]))} slices.",
        )
        return
    moves = positions[image] - _first_of_each(rows["slice"][image], positions[image])
    if (drift := np.linalg.norm(moves, axis=1).max()) > HARMLESS_DRIFT:
        warn(
            "slice-drifts",
            f"The position of a slice changes by up to {drift:.3g} mm between its readouts, and "
            "the first is used. If they are separate slices, number them with the slice counter.",
        )


def _are_images(lines: NDArray[Any], values: NDArray[Any]) -> bool:
    """Whether each value has a fair number of readouts, which mostly repeat another's lines."""
    differs = values != _first_of_each(lines, values)
    repeated = np.isin(lines, lines[differs]).mean() >= REPEATED
    return bool(repeated and np.median(np.unique(values, return_counts=True)[1]) >= FEWEST_READOUTS)


def _first_of_each(numbers: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    """For each row, the value of the first row of its group."""
    _, firsts, group = np.unique(numbers, return_index=True, return_inverse=True)
    return np.asarray(values[firsts][group])
