"""The search over one weight, for a cost that is smooth in the weight's logarithm."""

import math
from collections.abc import Callable
from typing import NamedTuple


class Minimum(NamedTuple):
    weight: float
    on_edge: bool  # the cost was still falling where the search had to stop


def search_weight(
    cost: Callable[[float], float],
    start: float,
    *,
    step: float = 2.0,
    limits: tuple[float, float] = (0.0, math.inf),
    most_trials: int = 12,
    flat: float = 0.0,
) -> Minimum:
    """Walk downhill from `start` until the cost rises, then take the vertex of a parabola.

    The first trials are a factor `step` apart; a long walk lengthens its stride. The walk also
    ends on a plateau, where a stride gains no more than `flat`.
    """
    low, high = (math.log(limit) if limit else -math.inf for limit in limits)
    trials: dict[float, float] = {}

    def tried(place: float) -> float:
        if place not in trials:
            trials[place] = cost(math.exp(place))
        return trials[place]

    here = min(max(math.log(start), low), high)
    stride = -math.log(step)
    tried(here)
    behind = here + stride
    if here > low and tried(behind := max(behind, low)) < trials[here]:
        here, behind = behind, here
    else:
        stride = -stride
    strides = 0
    while len(trials) < most_trials and (ahead := min(max(here + stride, low), high)) != here:
        gain = trials[here] - tried(ahead)
        if gain <= 0 and behind in trials:
            return Minimum(
                math.exp(_vertex(*((x, trials[x]) for x in (behind, here, ahead)))), False
            )
        if gain <= 0:
            break
        if gain <= flat:
            return Minimum(math.exp(ahead), False)
        behind, here = here, ahead
        strides += 1
        stride *= 1.5 if strides > 1 else 1
    return Minimum(math.exp(here), True)


def _vertex(*points: tuple[float, float]) -> float:
    """Of the parabola through three points, the middle one being lowest."""
    (x0, y0), (x1, y1), (x2, y2) = points
    left, right = (x1 - x0) * (y1 - y2), (x1 - x2) * (y1 - y0)
    if left == right:
        return x1
    return x1 - 0.5 * ((x1 - x0) * left - (x1 - x2) * right) / (left - right)
