"""Whether joining helps, and how strongly to regularise a series, from held-out samples."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ghsn_cli.model.plan import Plan
from ghsn_cli.model.shapes import Images
from ghsn_cli.recon.convex import solve
from ghsn_cli.recon.plan.facts import Facts
from ghsn_cli.recon.plan.strength import error_between, strength_for
from ghsn_cli.recon.refinement import noise_to_detail, refine
from ghsn_cli.recon.series.problem import Series, low_rank_start
from ghsn_cli.recon.series.solving import SCHEDULE, refine_series
from ghsn_cli.recon.start import ROUGH_TOLERANCE, rough_weight, with_weights

MOST_ALONE = 5  # frames that are also solved alone: one for each turn of held-out readouts
TRIAL_ITERATIONS, TRIAL = 10, replace(SCHEDULE, fall=4, averaged=2, settled=np.inf)
# Shares of the squared error of frames alone: once they are refined too, and before.
BETTER, CLEARLY_BETTER = 0.9, 0.8
# Shares of the weights and of the strength for one image, if others are sampled elsewhere. The
# strength's rises with ν, because they remove aliasing better than noise.
SPATIAL_SHARE, PATCH_SHARE, PATCH_SLOPE = 0.2, 0.3, 1.6
JOINT_WEIGHT = 0.05  # of the largest singular value of a block of the error


def joined_strength(series: Series, error: float) -> float:
    share = min(1, PATCH_SHARE + PATCH_SLOPE * noise_to_detail(series, error))
    return (share if any(series.patterns) else 1) * strength_for(series, error)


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
        return low_rank_start(self.training, TRIAL_ITERATIONS)

    @cached_property
    def error(self) -> float:
        if not (folds := self.facts.series_hold_outs):
            return self.facts.noise
        images = self.training.by_frame(self.start)
        errors = [fold.typical_error(images[at]) for at, fold in folds.items()]
        return error_between(self.facts.noise, float(np.exp(np.mean(np.log(errors)))))

    def beats_frames_alone(self) -> bool:
        """The low-rank start usually decides it. Where the anatomy moves, the patches must."""
        if not (folds := self.facts.series_hold_outs):
            return False
        training, start, error = self.training, self.start, self.error
        chosen = list(folds)[max(0, len(folds) - MOST_ALONE) // 2 :][:MOST_ALONE]
        few = Series.of([folds[at].training for at in chosen])
        alone = Plan(real=self.draft.real, bounds=self.draft.bounds, tolerance=ROUGH_TOLERANCE)
        alone = with_weights(alone, rough_weight(self.series, self.facts.noise))

        def of_few(series: Images) -> Images:
            return np.concatenate(training.by_frame(series)[chosen])

        def missing(images: Images) -> float:
            pairs = zip(chosen, few.by_frame(images), strict=True)
            return sum(folds[at].missing_energy(image) for at, image in pairs)

        rough = few.each(lambda frame, _: solve(frame, alone).image, of_few(start))
        if missing(of_few(start)) < CLEARLY_BETTER * missing(rough):
            return True
        together = refine_series(training, start, joined_strength(training, error), None, TRIAL)
        strength, short = strength_for(training, error), replace(TRIAL, first_level=1.0)
        apart = few.each(lambda frame, own: refine(frame, own, strength, None, short).image, rough)
        return missing(of_few(together.image)) < BETTER * missing(apart)
