"""Frames as one problem, whose image is shaped (frame · set, *space)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core.admm.low_rank import BLOCK_SIDE, LocallyLowRank, noise_edge
from ghsn_cli.core.admm.split import Split
from ghsn_cli.model.plan import Plan
from ghsn_cli.model.shapes import Images
from ghsn_cli.operators.composed import BlockDiagonal
from ghsn_cli.recon.problem import Problem

PENALTY_LEVEL, PENALTY_LIMITS = 0.1, (0.005, 2.0)


@dataclass(frozen=True, eq=False)
class Series(Problem):
    """Its frames share one scale."""

    operator: BlockDiagonal
    frames: tuple[Problem, ...]
    wraps: bool  # the first frame follows the last, as in a cine

    @classmethod
    def of(cls, frames: list[Problem], wraps: bool = False) -> "Series":
        first, samples = frames[0], [frame.samples for frame in frames]
        counts, coils = [each.shape[1] for each in samples], len(first.samples)
        operator = BlockDiagonal([frame.operator for frame in frames], counts, coils)
        samples_in_a_row = np.concatenate(samples, axis=1)
        return cls(
            operator,
            samples_in_a_row,
            first.real,
            first.spacing,
            tuple(frames),
            wraps,
            detail=first.detail,
        )

    def by_frame(self, image: NDArray[Any]) -> NDArray[Any]:
        """Shaped (frame, set, *space)."""
        return image.reshape(len(self.frames), -1, *image.shape[1:])

    def each(self, work: Callable[[Problem, Images], Images], image: Images) -> Images:
        """`work` on each frame and its part of the image."""
        return self.operator.each(lambda at, own: work(self.frames[at], own), image)

    @cached_property
    def first_guess(self) -> Images:
        if self.frames[0].blur is None:
            return self.zero_filled
        return np.concatenate([frame.first_guess for frame in self.frames])

    @property
    def sharpness(self) -> float:
        return self.frames[0].sharpness

    @cached_property
    def sampled_share(self) -> float:
        return float(np.mean([frame.sampled_share for frame in self.frames]))

    @cached_property
    def patterns(self) -> list[int]:
        """For each frame, the first one that is sampled alike."""
        samplings = (frame.operator.sampling for frame in self.frames)
        places = [each and each.frequencies().tobytes() for each in samplings]
        return list(map(places.index, places))

    @property
    def noise_edge(self) -> float:
        return noise_edge(len(self.frames), len(self.spacing))

    def splits(self, plan: Plan, penalty: float) -> list[Split]:
        """The data term, and the low-rank one on two tilings, so that no block's edge shows."""
        weight, dimensions = plan.joint_weight or 0, len(self.spacing)
        threshold = PENALTY_LEVEL * self.noise_edge * (self.mean_gradient or 1)
        own = plan.request.beta or float(np.clip(weight / threshold, *PENALTY_LIMITS))
        return [
            *super().splits(plan, penalty),
            *(
                LocallyLowRank(len(self.frames), weight, own, (offset,) * dimensions)
                for offset in (0, BLOCK_SIDE[dimensions] // 2)
            ),
        ]
