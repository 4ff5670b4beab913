"""What the planner knows of a frame or a series. Each fact is measured once, when first wanted."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ghsn_cli.model.plan import Plan
from ghsn_cli.recon.noise import noise_level
from ghsn_cli.recon.plan.validation import HoldOut, Validation, choose_validation
from ghsn_cli.recon.problem import Problem
from ghsn_cli.recon.residual import Residual
from ghsn_cli.recon.series.problem import Series

ONE_SIDED, FEWEST_UNPAIRED = 0.12, 5  # random sampling leaves a few outer lines with no mirror


@dataclass(frozen=True, eq=False)
class Facts:
    """In the solver's units."""

    problem: Problem  # the typical frame
    stated_noise: float | None = None  # by a noise scan or a simulation
    series: Series | None = None  # the frames that may be joined, with the typical one among them
    axis: str = "off"  # along which they run
    lacks_centre: bool = False  # some of those frames skip the centre of k-space
    lead: Plan | None = None  # of the scan's middle slice, which makes the choices that all share

    @cached_property
    def noise(self) -> float:
        """σ of a sample."""
        return noise_level(self.problem, self.stated_noise) if self.problem.samples.any() else 0.0

    @property
    def complex_noise(self) -> float:
        """A real picture's noise counts as complex noise with as strong a real part."""
        return self.noise * math.sqrt(2) if self.problem.real and self.problem.blur else self.noise

    @cached_property
    def residual_level(self) -> float:
        """Of the least-squares image: noise, whatever its spectrum, and what the maps miss."""
        return Residual.of(self.problem, self.problem.unfolded).level

    @cached_property
    def validation(self) -> Validation | None:
        return choose_validation(self.problem, self.complex_noise)

    @cached_property
    def series_hold_outs(self) -> dict[int, HoldOut]:
        """By frame. A held-out sample stands for one that the frame lacks, and is known as well.

        Where all frames share a mask, none has it. Otherwise others do, so frames with one mask
        take turns: together they would leave a hole in the series that the scan does not have.
        """
        if self.series is None:
            return {}
        patterns = self.series.patterns
        turns = [own + patterns[:at].count(own) * any(patterns) for at, own in enumerate(patterns)]
        pairs = zip(self.series.frames, turns, strict=True)
        validations = (choose_validation(frame, self.noise, turn) for frame, turn in pairs)
        return {at: each for at, each in enumerate(validations) if isinstance(each, HoldOut)}

    @property
    def has_shots(self) -> bool:
        return (sampling := self.problem.operator.sampling) is not None and sampling.has_shots

    @cached_property
    def is_one_sided(self) -> bool:
        """Partial Fourier, or an asymmetric echo."""
        operator = self.problem.operator
        if operator.sampling is None or not self.problem.samples.any():
            return False
        for cells in np.rint(operator.sampling.frequencies() * operator.matrix).T:
            low, high = cells.min(), cells.max()
            unpaired = np.unique(cells[np.abs(cells) > min(-low, high) + 1])
            if abs(high + low) > ONE_SIDED * (high - low) and len(unpaired) >= FEWEST_UNPAIRED:
                return True
        return False
