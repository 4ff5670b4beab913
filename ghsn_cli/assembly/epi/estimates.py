"""Estimate the phase between forward and reversed readouts, from lines transformed along x."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.operators.fourier import to_image

LONGEST_DELAY, DELAY_STEP, ANGLES = 8, 0.125, 32  # of the coarse search; the first two in cells
SIGNIFICANT = 5  # standard errors by which the sum of magnitudes must fall, or it fits noise
AMBIGUOUS_COST = 1.02  # a minimum this close to the best may be the same image, moved
SMALL_PHASE_WEIGHT = 0.25  # against how central the object is, from −1 to 1
COIL_DAMPING = 1e-3  # of the reference image's greatest power
LEAST_COHERENCE = 0.9
EVEN_SKEW = 0.01
NEAR_WRAP, WRAPPED_SHARE = 2.5, 0.02  # radians, and how much of the signal may lie beyond
MAX_RESIDUAL_PHASE = np.pi / 2  # radians, anywhere in the field of view

Lines = NDArray[Any]  # (coil, ky, x), with zeros where there is no line


class OddEvenPhase(NamedTuple):
    """Reversed readouts lead by constant + 2π · delay · x, with x in fields of view."""

    constant: float = 0
    delay: float = 0

    def along(self, width: int) -> NDArray[Any]:
        return self.constant + 2 * np.pi * self.delay * _positions(width)


def from_navigators(forward: Lines, backward: Lines) -> OddEvenPhase:
    return _linear_phase((backward * forward.conj()).sum(axis=(0, 1)))


def from_image(forward: Lines, backward: Lines) -> OddEvenPhase:
    """The phase that gives the least sum of magnitudes: a ghost spreads the same energy wider."""
    from scipy.optimize import minimize

    first, second = to_image(forward, [1]), to_image(backward, [1])
    power = (np.abs(first) ** 2 + np.abs(second) ** 2).sum(axis=0)
    cross = 2 * (second * first.conj()).sum(axis=0)
    height, width = power.shape

    def magnitude(angles: Any) -> NDArray[Any]:
        return np.asarray(np.sqrt(np.maximum(power + (cross * np.exp(-1j * angles)).real, 0)))

    def cost(phase: Any) -> float:
        return float(magnitude(OddEvenPhase(*phase).along(width)).sum())

    angles = 2 * np.pi * np.arange(ANGLES) / ANGLES
    column_costs = np.array([magnitude(angle).sum(axis=0) for angle in angles])
    delays = np.arange(-LONGEST_DELAY, LONGEST_DELAY, DELAY_STEP)
    slopes = np.rint(ANGLES * delays[:, None] * _positions(width)).astype(int)
    costs = [column_costs[(slopes + at) % ANGLES, np.arange(width)].sum(1) for at in range(ANGLES)]
    angle, delay = np.unravel_index(np.argmin(costs), (ANGLES, len(delays)))
    simplex = np.array([angles[angle], delays[delay]]) + DELAY_STEP * np.eye(3, 2)
    options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": np.inf}
    constant, delay = minimize(cost, simplex[2], method="Nelder-Mead", options=options).x

    def plausibility(phase: OddEvenPhase) -> float:
        profile = (magnitude(phase.along(width)) ** 2).sum(axis=1)
        central = profile @ np.cos(2 * np.pi * _positions(height)) / profile.sum()
        return float(central + SMALL_PHASE_WEIGHT * np.cos(phase.constant))

    # Another π moves the object by half the field of view, and leaves the sum as it is.
    twins = [OddEvenPhase(_wrapped(constant + turn), float(delay)) for turn in (0, np.pi)]
    twins = [twin for twin in twins if cost(twin) <= AMBIGUOUS_COST * cost(twins[0])]
    nearest = max(twins, key=lambda twin: np.cos(twin.constant))
    gains = magnitude(0) - magnitude(nearest.along(width))
    # A strong ghost's own structure inflates the standard error, so a large fall also counts.
    chance = min(SIGNIFICANT * np.linalg.norm(gains), cost(nearest) / np.sqrt(gains.size))
    if gains.sum() <= chance:
        return OddEvenPhase()
    return max(twins, key=plausibility)


def residual_phase(forward: Lines, backward: Lines, known: OddEvenPhase) -> OddEvenPhase:
    """What the image shows beyond a known phase, if that is little."""
    turned = backward * np.exp(-1j * known.along(backward.shape[2]))
    constant, delay = from_image(forward, turned)
    constant = _wrapped(2 * constant) / 2
    is_small = abs(constant) + np.pi * abs(delay) < MAX_RESIDUAL_PHASE
    return OddEvenPhase(constant, delay) if is_small else OddEvenPhase()


def from_coils(forward: Lines, backward: Lines, reference: Lines) -> OddEvenPhase:
    """For accelerated scans: the phase with which SENSE leaves the least residual in each column.

    With the encoding E, that is the phase of (Eᴴ forward)ᴴ (EᴴE + λ)⁻¹ (Eᴴ backward).
    """
    height = forward.shape[1]
    reach = np.abs(_positions(height)[reference.any(axis=(0, 2))]).max() + 1 / height
    window = np.cos(np.pi / 2 * np.clip(_positions(height) / reach, -1, 1))
    maps = to_image(reference * window[:, None], [1])
    maps /= np.linalg.norm(maps, axis=0).max()
    transform = to_image(np.eye(height), [0])[:, (forward + backward).any(axis=(0, 2))]
    aliasing, damping = transform @ transform.conj().T, COIL_DAMPING * np.eye(height)
    first, second = ((maps.conj() * to_image(each, [1])).sum(0).T for each in (forward, backward))
    products = [
        np.vdot(one, np.linalg.solve(aliasing * (coils.conj().T @ coils) + damping, other))
        for coils, one, other in zip(np.moveaxis(maps, 2, 0), first, second, strict=True)
    ]
    return _linear_phase(np.array(products))


def from_echoes(before: Lines, between: Lines, after: Lines, skew: float) -> OddEvenPhase | None:
    """The lead of the middle one of three echoes, or None if it is not linear in x.

    The field's phase grows evenly with time, and so drops out of the second difference. Where
    the second gap is longer by `skew` times both, that share of the field's phase is put back.
    """
    first, middle, last = (to_image(lines, [1]) for lines in (before, between, after))
    products = (middle * first.conj()).sum(axis=0) * (middle * last.conj()).sum(axis=0)
    products /= np.sqrt(np.abs(products)) + np.finfo(float).tiny
    if abs(skew) > EVEN_SKEW:
        field = np.angle((last * first.conj()).sum(axis=0))
        weights = np.abs(products)
        if weights[np.abs(field) > NEAR_WRAP].sum() > WRAPPED_SHARE * weights.sum():
            return None
        products *= np.exp(1j * skew * field)
    twice = _linear_phase(products.sum(axis=0))
    explained = (products * np.exp(-1j * twice.along(products.shape[1]))).real.sum()
    if explained <= LEAST_COHERENCE * np.abs(products).sum():
        return None
    return OddEvenPhase(twice.constant / 2, twice.delay / 2)


def _linear_phase(products: NDArray[Any]) -> OddEvenPhase:
    """The line that best fits the products' phase, weighted by their size, with no unwrapping."""
    positions, delay = _positions(len(products)), 0.0
    reach = min(2.0 * LONGEST_DELAY, len(products) / 4)
    for _ in range(3):
        delays = delay + np.linspace(-reach, reach, 129)
        sums = np.exp(-2j * np.pi * delays[:, None] * positions) @ products
        best = np.abs(sums).argmax()
        delay, reach = float(delays[best]), reach / 32
    return OddEvenPhase(float(np.angle(sums[best])), delay) if sums[best] else OddEvenPhase()


def _positions(size: int) -> NDArray[Any]:
    return (np.arange(size) - size // 2) / size


def _wrapped(angle: float) -> float:
    return float((angle + np.pi) % (2 * np.pi) - np.pi)
