"""Solve a series as its plan says: the convex joint cost, or patches across its frames."""

import itertools
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core.patches import Groups, PatchShape
from ghsn_cli.model.plan import Plan
from ghsn_cli.recon.convex import Observer, solve
from ghsn_cli.recon.phase import smooth_phase
from ghsn_cli.recon.problem import Solution
from ghsn_cli.recon.refinement import Denoiser, Schedule, add_back_residual, iterate
from ghsn_cli.recon.series.problem import Series
from ghsn_cli.recon.series.start import fill_partial_fourier, low_rank_blocks, low_rank_start
from ghsn_cli.recon.series.windows import LONGEST
from ghsn_cli.recon.solving import solve_frame
from ghsn_cli.recon.start import START_TOLERANCE, rough_weight, with_weights
from ghsn_cli.system.progress import ignore, watching

# Sizes are along time, y and x.
MOVING = PatchShape((4, 3, 3), stride=(4, 3, 3), margin=(0, 0, 0), reach=(1, 4, 4), members=24)
STILL = PatchShape((LONGEST, 2, 2), (LONGEST, 2, 2), margin=(0, 0, 0), reach=(0, 3, 3), members=24)
# The denoisers that take turns; None stands for low-rank blocks. Those are blind to aliasing that
# all frames share.
TURNS, SHARED_TURNS = (MOVING, STILL, None), (MOVING, STILL)
# The start has cleared the aliasing, which is what a low μ is for. It would now only let noise in.
SCHEDULE = Schedule(
    fall=6,
    averaged=3,
    regroup_every=6,
    steps=2,
    settled=0.2,
    least_penalty=0.4,
    first_penalty=0.4,
    first_level=0.2,
    kept=0.25,
)
ALONE_SHARE = 0.55  # of the joined strength, for one frame
TURN = 3  # frames by which a cine's seam moves at each grouping


def solve_series(series: Series, plan: Plan, observer: Observer | None = None) -> Solution:
    if not plan.refine or not plan.has_only_patches:
        start = low_rank_start(series, plan.noise_level or 0.0)
        solution = solve(series, plan, start, observer)
    elif any(series.patterns):
        solution = Solution(low_rank_start(series, plan.refine))
    else:
        solution = Solution(_frames_alone(series, plan, plan.refine))
    if not plan.refine:
        return solution
    start = fill_partial_fourier(series, solution.image)
    refined = refine_series(series, start, plan.refine, plan.bounds)
    return solution._replace(image=refined.image, settled=refined.settled)


def _frames_alone(series: Series, plan: Plan, joined_strength: float) -> NDArray[Any]:
    """Frames with one sampling pattern alias alike, so only a spatial prior can unfold them."""
    strength = ALONE_SHARE * joined_strength
    alone = Plan(real=plan.real, bounds=plan.bounds, refine=strength, tolerance=START_TOLERANCE)
    alone = with_weights(alone, rough_weight(series, strength))
    with watching(ignore):  # each frame would report the whole series as done
        return series.each(lambda frame, _: solve_frame(frame, alone).image, series.zero_filled)


def refine_series(
    series: Series,
    start: NDArray[Any],
    strength: float,
    bounds: tuple[float, float] | None = None,
    schedule: Schedule = SCHEDULE,
) -> Solution:
    """Patches, which follow moving anatomy, take turns with blocks, which follow its contrast."""
    turns, tilings = TURNS if any(series.patterns) else SHARED_TURNS, itertools.count()

    def blocks(image: NDArray[Any], level: float) -> NDArray[Any]:
        # Singular values are scaled as a group of patches' are, whose level is that of a real part.
        threshold = (1 if series.real else 2) * (level * series.noise_edge) ** 2
        return low_rank_blocks(series, image, partial(_gain, threshold), next(tilings))

    def denoiser(guide: NDArray[Any], iteration: int, grouping: int) -> Denoiser:
        if (shape := turns[iteration % len(turns)]) is None:
            return blocks
        grid_phase, seam = grouping // len(turns), TURN * grouping * series.wraps
        return _across_frames(series, guide, shape, grid_phase, seam)

    refined = iterate(series, start, strength, bounds, schedule, denoiser, len(turns))
    # The shrinkage flattens peaks in time. With few samples, their residual adds little noise.
    kept = max(schedule.kept, 1 - series.sampled_share)
    image = series.each(lambda frame, own: add_back_residual(frame, own, kept), refined.image)
    return refined._replace(image=image)


def _gain(threshold: float, squares: NDArray[Any]) -> NDArray[Any]:
    fourth = squares.astype(float) ** 2
    return (fourth / (fourth + threshold**2)).astype(squares.dtype)


def _across_frames(
    series: Series, guide: NDArray[Any], shape: PatchShape, grid_phase: int, turn: int
) -> Denoiser:
    """Each plane of a volume has groups of its own."""
    phase = None if series.real else smooth_phase(guide)
    seen = series.frames[0].operator.support
    frames, plane = len(series.frames), guide.shape[-2:]

    def planes(image: NDArray[Any]) -> NDArray[Any]:
        """Shaped (z, part · set, frame, y, x)."""
        turned = image if phase is None else image * phase.conj()
        turned = np.roll(turned.reshape(frames, len(image) // frames, -1, *plane), turn, 0)
        turned = turned.swapaxes(0, 2)
        parts = [turned] if phase is None else [turned.real, turned.imag]
        return np.concatenate(parts, axis=1, dtype=np.float32)

    guides = planes(guide)
    wanted: Any = [None] * len(guides)
    if seen is not None:
        wanted = np.repeat(np.asarray(seen.any(axis=0)).reshape(-1, 1, *plane), frames, 1)
    groups = [Groups(each, shape, grid_phase, at) for each, at in zip(guides, wanted, strict=True)]

    def denoise(image: NDArray[Any], level: float) -> NDArray[Any]:
        pairs = zip(groups, planes(image), strict=True)
        shrunk = np.array([own.shrunk(values, level) for own, values in pairs])
        if phase is not None:
            real, imaginary = np.split(shrunk, 2, axis=1)
            shrunk = real + 1j * imaginary
        shrunk = np.roll(shrunk.swapaxes(0, 2), -turn, 0).reshape(image.shape)
        return shrunk if phase is None else shrunk * phase

    return denoise
