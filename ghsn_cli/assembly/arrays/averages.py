"""Repeats of the same samples agree, or else they are not averaged as they are."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.diagnostics import note, warn
from ghsn_cli.operators.fourier import last_axes, to_image, to_kspace

# Differences, as shares of the signal. Below the first, an average loses under 0.2% of it.
NOTICEABLE, HARMFUL = 0.1, 0.3
FEWEST_SAMPLES = 64
# In pure noise, the strongest twentieth of the samples differ by three times the usual variance.
STRONGEST, NOISE_MARGIN = 0.05, 4
PHASE_WIDTH = 6  # cells of k-space: σ of the Gaussian that keeps a phase smooth
WHOLE_IMAGE = 0.9  # of the first repeat's samples
MOST_COMPARED = 100_000  # samples


class Repeat(NamedTuple):
    kspace: NDArray[Any]  # (coil, ...), zero where it was not sampled
    counts: NDArray[Any]  # how many readouts each sample is the mean of


@np.errstate(all="ignore")  # infinite samples are refused by name elsewhere
def disagreement(first: Repeat, second: Repeat, any_gain: bool = True) -> float:
    """The norm of their difference beyond the noise, over that of their signal.

    A gain alone does a mean no harm, so with `any_gain` it does not count.
    """
    shared = np.flatnonzero((first.counts > 0) & (second.counts > 0))
    if len(shared) < FEWEST_SAMPLES:
        return 0.0
    shared = shared[:: (len(shared) // MOST_COMPARED) | 1]
    one, other = (each.kspace.reshape(len(each.kspace), -1)[:, shared] for each in (first, second))
    if any_gain:
        one, other = (each / np.sqrt(_power(each).mean()) for each in (one, other))
    energy, difference = (_power(one) + _power(other)) / 2, _power(one - other)
    # The median of a sum of n unit exponentials is close to n − 1/3.
    noise = np.median(difference) / (1 - 1 / (3 * len(one)))
    strong = energy >= np.quantile(energy, 1 - STRONGEST)
    share = (difference[strong].mean() - NOISE_MARGIN * noise) / energy[strong].mean()
    return math.sqrt(share) if share > 0 else 0.0


@np.errstate(all="ignore")
def in_phase_with(first: Repeat, second: Repeat, cartesian: bool = True) -> Repeat:
    """The second, less the phase by which its image leads: a smooth one, if that can be seen."""
    constant = np.exp(-1j * np.angle(np.vdot(first.kspace, second.kspace)))
    turned = second._replace(kspace=second.kspace * constant.astype(second.kspace.dtype))
    sampled = second.counts > 0
    is_whole = sampled.sum() >= WHOLE_IMAGE * np.count_nonzero(first.counts)
    if not (cartesian and is_whole) or disagreement(first, turned) < NOTICEABLE / 2:
        return turned
    axes = last_axes(sampled.ndim)
    images = to_image(second.kspace, axes)
    lead = to_kspace((images * to_image(first.kspace, axes).conj()).sum(axis=0), axes)
    for k in np.ix_(*(np.arange(n, dtype="f4") - n // 2 for n in sampled.shape)):
        lead *= np.exp(-0.5 * (k / PHASE_WIDTH) ** 2)
    images *= np.exp(-1j * np.angle(to_image(lead, axes)))
    smooth = second._replace(kspace=to_kspace(images, axes) * sampled)
    return min(turned, smooth, key=lambda each: disagreement(first, each))


@np.errstate(all="ignore")
def mean_of_repeats(repeats: Iterable[Repeat], cartesian: bool = True) -> Repeat:
    """Each is compared with the mean of those before it, and loses any phase of its own."""
    others = iter(repeats)
    mean = next(others)
    total = None
    for repeat in others:
        if (left := disagreement(mean, repeat)) > NOTICEABLE:
            turned = in_phase_with(mean, repeat, cartesian)
            if (after := disagreement(mean, turned)) < 0.9 * left:
                repeat, left = turned, after
                note("averages-aligned", "The averages differ in phase, which is removed first.")
        if left > HARMFUL:
            warn(
                "averages-disagree",
                "the averages differ by far more than their noise, so their mean may be blurred "
                "or have dark patches. If they are different images, number them as repetitions, "
                "or name that axis time.",
            )
        total = mean.kspace * mean.counts if total is None else total
        total += repeat.kspace * repeat.counts
        counts = mean.counts + repeat.counts
        mean = Repeat(total * (1 / np.maximum(counts, 1)), counts)
    return mean


def _power(values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray((np.abs(values).astype(float) ** 2).sum(axis=0))
