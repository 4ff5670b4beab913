"""Solve a series as its plan says: the convex joint cost, or patches across its frames."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core.patches import Groups, PatchShape
from ghsn_cli.model.plan import Plan
from ghsn_cli.recon.convex import Observer, solve
from ghsn_cli.recon.phase import smooth_phase
from ghsn_cli.recon.problem import Solution
from ghsn_cli.recon.refinement import Denoiser, Schedule, add_back_residual, iterate
from ghsn_cli.recon.series.problem import Series, low_rank_start
from ghsn_cli.recon.series.windows import LONGEST
from ghsn_cli.recon.solving import solve_frame
from ghsn_cli.recon.start import START_TOLERANCE, rough_weight, with_weights

# Sizes are along time, y and x. The two take turns, which does nearly as well as the better one.
MOVING = PatchShape((4, 3, 3), stride=(4, 3, 3), margin=(0, 0, 0), reach=(1, 4, 4), members=24)
STILL = PatchShape((LONGEST, 2, 2), (LONGEST, 2, 2), margin=(0, 0, 0), reach=(0, 3, 3), members=24)
SCHEDULE = Schedule(fall=8, averaged=4, regroup_every=4, steps=2, first_level=0.16, kept=0.25)
TURN = 3  # frames by which a cine's seam moves at each grouping


def solve_series(series: Series, plan: Plan, observer: Observer | None = None) -> Solution:
    if not plan.refine or not plan.has_only_patches:
        solution = solve(series, plan, low_rank_start(series), observer)
    elif any(series.patterns):
        solution = Solution(low_rank_start(series))
    else:
        solution = Solution(_frames_alone(series, plan, plan.refine))
    if not plan.refine:
        return solution
    refined = refine_series(series, solution.image, plan.refine, plan.bounds)
    return solution._replace(image=refined.image, settled=refined.settled)


def _frames_alone(series: Series, plan: Plan, strength: float) -> NDArray[Any]:
    """Frames with one sampling pattern alias alike, so only a spatial prior can unfold them."""
    alone = Plan(real=plan.real, bounds=plan.bounds, refine=strength, tolerance=START_TOLERANCE)
    alone = with_weights(alone, rough_weight(series, strength))
    return series.each(lambda frame, _: solve_frame(frame, alone).image, series.zero_filled)


def refine_series(
    series: Series,
    start: NDArray[Any],
    strength: float,
    bounds: tuple[float, float] | None = None,
    schedule: Schedule = SCHEDULE,
) -> Solution:
    def denoiser(guide: NDArray[Any], iteration: int, grouping: int) -> Denoiser:
        shape = (MOVING, STILL)[iteration % 2]
        return _across_frames(series, guide, shape, grouping // 2, TURN * grouping * series.wraps)

    refined = iterate(series, start, strength, bounds, schedule, denoiser, turns=2)
    # The shrinkage flattens peaks in time. With few samples, their residual adds little noise.
    kept = max(schedule.kept, 1 - series.sampled_share)
    image = series.each(lambda frame, own: add_back_residual(frame, own, kept), refined.image)
    return refined._replace(image=image)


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
