"""The weights that score best, found in the same way for every method."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ghsn_cli.recon.plan.search import Minimum, search_weight

Score = Callable[[float | None, float | None], float]  # of alpha_f and alpha_s, in dB

COARSE_STEP, FINE_STEP = 2.0, 1.25
REACH = 1e3  # a weight is sought within this factor of its start
FLAT = 1e-3  # dB: a smaller gain ends a walk
DIGITS = 4  # weights are rounded before they are tried, so the recorded ones are exact

# Of alpha_f / alpha_s. From about PLATEAU up, u = D g and alpha_f has no more effect. Below it the
# best scores lie on a ridge, where alpha_s rises as the ratio falls. Each end can have a peak.
FIRST_RATIOS, RATIO_STEP, RATIO_LIMITS = (1.7, 0.7), 1.5, (0.1, 30.0)
PLATEAU, RIDGE_EXPONENT = 3.0, -0.3


class Tuned(NamedTuple):
    alpha_f: float | None
    alpha_s: float | None
    score: float
    on_edge: bool  # the score was still rising where the search had to stop
    trials: int


def first_weight(noise_level: float, peak: float) -> float:
    """Where to start. Without noise, undersampling still calls for a small weight."""
    return 0.13 * max(noise_level, 1e-3 * peak)


def tune_weights(score: Score, start: float, free: Sequence[str] = ("alpha_f", "alpha_s")) -> Tuned:
    """Maximise `score(alpha_f, alpha_s)` over the `free` weights; the other is passed as None.

    A coarse search for the weights' size, then for their ratio if both are free, then a fine one
    for their size. No pair is scored twice.
    """
    scores: dict[tuple[float | None, float | None], float] = {}

    def loss(size: float, ratio: float) -> float:
        alpha_f, alpha_s = (
            float(f"{weight:.{DIGITS}g}") if name in free else None
            for name, weight in (("alpha_f", size * ratio), ("alpha_s", size))
        )
        if (alpha_f, alpha_s) not in scores:
            scores[alpha_f, alpha_s] = score(alpha_f, alpha_s)
        return -scores[alpha_f, alpha_s]

    def best_size(near: float, ratio: float, step: float) -> Minimum:
        limits = (start / REACH, start * REACH)
        return search_weight(
            lambda size: loss(size, ratio), near, step=step, limits=limits, flat=FLAT
        )

    sizes: dict[float, float] = {}
    for first in FIRST_RATIOS if len(free) == 2 else (1.0,):
        sizes[first] = best_size(max(sizes.values(), default=start), first, COARSE_STEP).weight
    first = min(sizes, key=lambda ratio: loss(sizes[ratio], ratio))
    ratio, size = Minimum(first, False), sizes[first]
    if len(free) == 2:

        def on_ridge(ratio: float) -> float:
            return sizes[first] * (min(ratio, PLATEAU) / first) ** RIDGE_EXPONENT

        ratio = search_weight(
            lambda ratio: loss(on_ridge(ratio), ratio),
            first,
            step=RATIO_STEP,
            limits=RATIO_LIMITS,
            flat=FLAT,
        )
        size = on_ridge(ratio.weight)
    fine = best_size(size, ratio.weight, FINE_STEP)
    loss(fine.weight, ratio.weight)
    best = max(scores, key=scores.__getitem__)
    return Tuned(*best, scores[best], fine.on_edge or ratio.on_edge, len(scores))
