"""Refine an image with low-rank groups of similar patches, by plug-and-play ADMM.

    x = argmin ‖A x − y‖²_W + μ ‖x − z + u‖²,    z = shrink(x + u),    u += x − z

The shrinkage is not convex, so the schedule is part of the method: the patches' noise level falls
only as fast as the image settles. docs/method.md describes it.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core.conjugate_gradients import conjugate_gradients
from ghsn_cli.core.patches import Groups, PatchShape
from ghsn_cli.model.parsing import Bounds
from ghsn_cli.model.shapes import Images
from ghsn_cli.operators.encoding import Encoding
from ghsn_cli.recon.phase import blurred, phase_of, smooth_phase
from ghsn_cli.recon.problem import Problem, Solution
from ghsn_cli.system.progress import report

PLANE = PatchShape(patch=(1, 4, 4), stride=(1, 4, 4), margin=(0, 1, 1), reach=(0, 7, 7), members=24)
VOLUME = PatchShape(
    patch=(3, 3, 3), stride=(3, 3, 3), margin=(0, 1, 1), reach=(2, 2, 3), members=20
)
THICK_SLICES = replace(PLANE, reach=(1, 7, 7))
THICK = 2.5  # times the finest spacing
GRID_PHASES = (0, 2, 1, 3)  # each grouping moves the references, so that no grid shows
RELAXATION = 1.8
STEP_TOLERANCE = 0.1  # of conjugate gradients
# The level falls at its fastest pace times drift^−PACE_POWER, where a drift of 1 is `settled`.
PACE_POWER, SLOWEST, ROUNDING = 3, 1 / 8, 0.2
# After the first few iterations, the drift is taken to fall no faster: a slow scan stays slow.
MEMORY, TRANSIENT = 0.95, 5
HARD = 1.5  # above this drift the scan is ill-conditioned, and gets twice the steps
UNSETTLED = 2.5  # a fall that ends at this drift has run out of iterations
PENALTY_LIMITS, FULLNESS = (0.08, 2.5), 0.9
# At this μ, s is the strength. Equally good pairs lie along  s ∝ μ^−RIDGE.
USUAL_PENALTY, RIDGE = 0.4, 0.85
BLUR_POWER = 0.7  # set on the samples abdomen and brain-axial
NOISELESS = 1e-2  # of the mean residual energy: below it lies a masked region, or padding
# At this strength, as a share of the detail, half of `Schedule.kept` is; and never less than this.
NOISY, LEAST_KEPT = 0.8, 0.35
RESIDUAL_BLUR = 3.0  # pixels

# Takes an image and its noise level.
Denoiser = Callable[[NDArray[Any], float], NDArray[Any]]


@dataclass(frozen=True)
class Schedule:
    """`benchmarks/fitting/refinement_strength.py` measures what each of these is worth."""

    fall: int = 7  # the fewest iterations in which the level falls to its last
    averaged: int = 3  # those that follow, each with new groups
    regroup_every: int = 5  # before those; in a volume, only while the drift is high
    steps: int = 3  # of conjugate gradients, at most, an iteration
    momentum: float = 0.52  # times RELAXATION, it must stay below 1
    settled: float = 0.09  # at a larger drift, as a share of the level, the level falls more slowly
    penalty: float = 1.5  # the final μ, in multiples of ν
    least_penalty: float = PENALTY_LIMITS[0]
    first_penalty: float = 0.12  # at most; a low μ clears aliasing sooner
    # The patches' noise level falls from this many times the mean gradient magnitude, or more.
    first_level: float = 2.3
    kept: float = 0.4  # of the residual, which holds faint detail as well as noise


SCHEDULE = Schedule()
ONE_COIL_FALL = 1.5  # times as long, since the patches alone must fill in k-space
# From this μ and this sampled share, a volume's patches mostly denoise, which takes fewer steps.
QUICK_FROM, DENSE, QUICK_FALL = 0.4, 0.45, 0.6
DEBLURRING = Schedule(fall=20, averaged=4, steps=6, penalty=2, first_level=1)  # worse conditioned


def patch_shape(problem: Problem) -> PatchShape:
    if len(problem.spacing) == 2:
        return PLANE
    return THICK_SLICES if problem.spacing[0] > THICK else VOLUME


def schedule_for(problem: Problem, strength: float) -> Schedule:
    if problem.sharpness < 1:
        return DEBLURRING
    if len(problem.samples) == 1 and problem.sampled_share < 1:
        return replace(SCHEDULE, fall=int(ONE_COIL_FALL * SCHEDULE.fall), averaged=4)
    penalty = SCHEDULE.penalty * noise_to_detail(problem, strength)
    is_dense_volume = len(problem.spacing) == 3 and problem.sampled_share > DENSE
    if is_dense_volume and problem.blur is None and penalty > QUICK_FROM:
        return replace(SCHEDULE, fall=int(QUICK_FALL * SCHEDULE.fall))
    return SCHEDULE


def refine(
    problem: Problem,
    start: Images,
    strength: float,
    bounds: Bounds | None = None,
    schedule: Schedule | None = None,
) -> Solution:
    schedule = schedule or schedule_for(problem, strength)
    refined = iterate(problem, start, strength, bounds, schedule, partial(_within_frame, problem))
    # The residual is mostly noise in a noisy scan, and in a real image with few samples missing.
    noisiness = strength * math.sqrt(problem.sampled_share) / (NOISY * problem.mean_gradient)
    kept = max(LEAST_KEPT, 1 / (1 + min(noisiness, 10) ** 4)) * schedule.kept
    kept *= 1 - problem.sampled_share if problem.real else 1
    return refined._replace(image=add_back_residual(problem, refined.image, kept))


def _within_frame(problem: Problem, guide: Images, iteration: int, grouping: int) -> Denoiser:
    phase, seen = None if problem.real else smooth_phase(guide), problem.operator.support
    wanted = None if seen is None else np.asarray(_as_volumes(seen).any(axis=0))
    # Without its smooth phase, one image is nearly real, so its real part tells patches apart.
    guides = _parts(guide, phase)[: 1 if len(guide) == 1 else None]
    groups = Groups(guides, patch_shape(problem), GRID_PHASES[grouping % 4], wanted)

    def denoise(image: Images, level: float) -> Images:
        shrunk = groups.shrunk(_parts(image, phase), level).reshape(-1, *image.shape)
        return shrunk[0] if phase is None else (shrunk[0] + 1j * shrunk[1]) * phase

    return denoise


def iterate(
    problem: Problem,
    start: Images,
    strength: float,
    bounds: Bounds | None,
    schedule: Schedule,
    denoiser: Callable[[NDArray[Any], int, int], Denoiser],
    turns: int = 1,
) -> Solution:
    """`denoiser` takes a guide, the iteration and the grouping's number.

    The iterations alternate between `turns` denoisers.
    """
    support, (first, last) = problem.operator.support, _ends(problem, strength, schedule)
    denoisers: dict[int, Denoiser] = {}

    def normal(values: Images) -> Images:
        product = problem.normal(values)
        product += penalty * values
        return product

    z = start if support is None else start * support
    x, u, total, push = z.copy(), np.zeros_like(z), np.zeros_like(z), np.zeros_like(z)
    residual = problem.zero_filled - problem.normal(x)
    earlier_x: deque[Images] = deque(maxlen=2)
    penalty, left, drift, iteration, groupings, averaged = first[0], 1.0, 1.0, 0, 0, 0
    while averaged < schedule.averaged:
        before, (penalty, level) = penalty, (last * (first / last) ** left).tolist()
        u *= before / penalty
        aim = z - u + push
        residual += penalty * (aim - x)
        steps = schedule.steps * (2 if drift > HARD else 1)
        conjugate_gradients(normal, x, residual, steps, STEP_TOLERANCE)
        residual -= penalty * (aim - x)  # which leaves AᴴW (y − A x)
        u += RELAXATION * x + (1 - RELAXATION) * z
        groups_age = turns > 1 or drift > HARD or len(problem.spacing) == 2
        is_due = groups_age and iteration % schedule.regroup_every < turns
        if not left or is_due or iteration < turns:
            denoisers[iteration % turns] = denoiser(z, iteration, groupings)
            groupings += 1
        earlier_z, z = z, denoisers[iteration % turns](u, level).astype(z.dtype, copy=False)
        if bounds is not None:
            np.clip(z, *bounds, out=z)
        if support is not None:
            z *= support
        u -= z
        if left:
            if iteration > len(earlier_x) == 2:  # the first steps only leave the start
                remembered = MEMORY * drift if iteration > TRANSIENT else 0
                drift = max(_drift(earlier_x[0], x) / level / schedule.settled, remembered)
            pace = max(SLOWEST, max(drift, 1) ** -PACE_POWER)
            earlier_x.append(x.copy())
            left = left - pace / schedule.fall if left * schedule.fall > pace + ROUNDING else 0.0
        else:
            total += z
            averaged += 1
        # Momentum for the modes that the samples hardly see. Unblurred, it would feed the noise.
        push = schedule.momentum * _binomial_blur(z - earlier_z) if iteration and left else 0 * push
        iteration += 1
        to_come = left * schedule.fall / max(SLOWEST, max(drift, 1) ** -PACE_POWER)
        report("refining", iteration / (iteration + to_come + schedule.averaged - averaged))
    # Without noise the level is so low that a drift can exceed it and still not show.
    visible = min(1, level / problem.mean_gradient) if problem.mean_gradient else 0
    return Solution(total / schedule.averaged, settled=drift * visible < UNSETTLED)


def _drift(two_before: Images, image: Images) -> float:
    """How far an iteration moves the image's structures. The 4-norm lets a few arcs count."""
    step = _binomial_blur(image - two_before)
    squares = (step.real**2 + step.imag**2).astype(float)
    return float(np.mean(squares**2)) ** 0.25 / 2


def _binomial_blur(image: Images) -> Images:
    """By (1, 4, 6, 4, 1) / 16 along y and x."""
    image = np.concatenate([image[..., -2:, :], image, image[..., :2, :]], -2)
    for _ in range(4):
        image = image[..., 1:, :] + image[..., :-1, :]
    image = np.concatenate([image[..., -2:], image, image[..., :2]], -1)
    for _ in range(4):
        image = image[..., 1:] + image[..., :-1]
    return image * image.real.dtype.type(1 / 256)


def noise_to_detail(problem: Problem, level: float) -> float:
    """ν: noise of this level in a zero-filled pixel, over the image's mean gradient magnitude.

    It is raised where few samples are missing, since noise is then most of the error.
    """
    share, detail = problem.sampled_share, max(problem.mean_gradient, 1e-30)
    return level * math.sqrt(share) / detail / (1 - FULLNESS * share)


def _ends(problem: Problem, strength: float, schedule: Schedule) -> NDArray[Any]:
    """μ and the patches' noise level s, at the first iteration and at the last.

    As in message passing, μ is the data's noise against the error that the patches leave. A higher
    one keeps x nearer to z, so that less noise reaches them.
    """
    penalty = float(np.clip(schedule.penalty * noise_to_detail(problem, strength), *PENALTY_LIMITS))
    penalty = max(penalty, schedule.least_penalty)
    first_penalty = min(penalty, schedule.first_penalty)
    first, last = (strength * (USUAL_PENALTY / each) ** RIDGE for each in (first_penalty, penalty))
    # A blur weakens the data term, and μ must fall with it for the detail to come back.
    fall = problem.sharpness**BLUR_POWER
    first = max(first / math.sqrt(fall), schedule.first_level * problem.mean_gradient)
    return np.array([[first_penalty * fall, first], [penalty * fall, last / math.sqrt(fall)]])


def _as_volumes(images: NDArray[Any]) -> NDArray[Any]:
    return images[:, None] if images.ndim == 3 else images


def _parts(image: Images, phase: NDArray[Any] | None) -> NDArray[Any]:
    """Real planes: each set's real part, and then its imaginary one."""
    if phase is None:
        return _as_volumes(image)
    turned = _as_volumes(image * phase.conj())
    return np.concatenate([turned.real, turned.imag], dtype=np.float32)


def add_back_residual(problem: Problem, image: Images, kept: float) -> NDArray[Any]:
    """Give back the residual where it stands above its usual level, which is that of the noise.

    It is then signal that the patches smoothed away, or that the coil maps cannot express.
    """
    operator = problem.operator
    encoding = operator if isinstance(operator, Encoding) else None
    weighted = operator.density_compensation * problem.residual(image)
    coil_images = (encoding.transform if encoding else operator).adjoint(weighted)
    energy = np.sum(coil_images.real**2 + coil_images.imag**2, axis=0)
    local = np.maximum(blurred(energy[None], RESIDUAL_BLUR)[0].real, 1e-30)
    usual = np.median(local[local >= NOISELESS * local.mean()])
    gain = np.maximum(0, 1 - usual / local)
    seen = encoding.combined(coil_images) / encoding.max_coil_gain if encoding else coil_images
    image = image + np.maximum(gain, kept) * problem.constrained(seen)
    if encoding and encoding.maps is not None and not problem.real:
        beyond = energy / encoding.max_coil_gain - np.sum(np.abs(seen) ** 2, axis=0)
        size = np.sqrt(np.abs(image[0]) ** 2 + gain**2 * np.maximum(beyond, 0))
        image[0] = size * phase_of(image[0])
    return image
