"""Whether joining helps, and how strongly to regularise a series, from held-out samples."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ghsn_cli.model.plan import Plan
from ghsn_cli.model.shapes import Images
from ghsn_cli.recon.plan.facts import Facts
from ghsn_cli.recon.plan.strength import error_between, strength_for
from ghsn_cli.recon.refinement import noise_to_detail, refine
from ghsn_cli.recon.series.problem import Series
from ghsn_cli.recon.series.solving import SCHEDULE, refine_series
from ghsn_cli.recon.series.start import low_rank_start, rough_image

MOST_ALONE = 5  # frames that are also solved alone: one for each turn of held-out readouts
TRIAL_ITERATIONS, TRIAL = 10, replace(SCHEDULE, fall=3, settled=np.inf)
CLEARLY_BETTER = 0.95  # a share of the squared error of frames alone, before either is refined
SPATIAL_SHARE = 0.2  # of the weights for one image
# strength = error · min(BASE + slope · ν, MOST). Only noise in phase with a complex image shows.
BASE, REAL_SLOPE, COMPLEX_SLOPE, MOST = 0.9, 0.6, 0.3, 2.3
JOINT_WEIGHT = 0.05  # of the largest singular value of a block of the error


def joined_strength(series: Series, error: float) -> float:
    slope = REAL_SLOPE if series.real else COMPLEX_SLOPE
    return error * min(BASE + slope * noise_to_detail(series, error), MOST)


@dataclass(frozen=True, eq=False)
class JoiningTrial:
    """The series, solved without its held-out samples."""

    facts: Facts
    series: Series
    draft: Plan

    @cached_property
    def training(self) -> Series:
        folds, frames = self.facts.series_hold_outs, enumerate(self.series.frames)
        return Series.of([folds[n].training if n in folds else frame for n, frame in frames])

    @cached_property
    def start(self) -> Images:
        return low_rank_start(self.training, self.facts.noise, TRIAL_ITERATIONS)

    @cached_property
    def error(self) -> float:
        if not (folds := self.facts.series_hold_outs):
            return self.facts.noise
        images = self.training.by_frame(self.start)
        errors = [fold.typical_error(images[at]) for at, fold in folds.items()]
        return error_between(self.facts.noise, _geometric_mean(errors))

    def beats_frames_alone(self) -> bool:
        """The low-rank start usually decides it. Where the anatomy moves, the patches must."""
        if not (folds := self.facts.series_hold_outs):
            return False
        chosen = list(folds)[max(0, len(folds) - MOST_ALONE) // 2 :][:MOST_ALONE]
        few = Series.of([folds[at].training for at in chosen])

        def of_few(images: Images) -> Images:
            return np.concatenate(self.training.by_frame(images)[chosen])

        def squared_error(images: Images) -> float:
            """A geometric mean: in a sum, the one held-out line nearest the centre would decide."""
            pairs = zip(chosen, few.by_frame(images), strict=True)
            return _geometric_mean([folds[at].typical_error(image) for at, image in pairs]) ** 2

        start, noise, bounds = of_few(self.start), self.facts.noise, self.draft.bounds
        rough = few.each(lambda frame, _: rough_image(frame, noise, bounds), start)
        if squared_error(start) < CLEARLY_BETTER * squared_error(rough):
            return True
        # In full, or joining would get the credit for finishing their refinement.
        own = strength_for(few, self.error)
        apart = few.each(lambda frame, at: refine(frame, at, own, bounds).image, rough)
        strength = joined_strength(self.training, self.error)
        if any(self.series.patterns):  # the few need the lines that the other frames have
            joined = of_few(refine_series(self.training, self.start, strength, bounds, TRIAL).image)
        else:
            joined = refine_series(few, apart, strength, bounds, TRIAL).image
        return squared_error(joined) < squared_error(apart)


def _geometric_mean(values: list[float]) -> float:
    return float(np.exp(np.mean(np.log(values))))
