"""Fit the rule for the refinement's strength on some scans, and score it on the others.

With --ablate, show instead what each part of the schedule is worth.
"""

import sys
from dataclasses import replace
from itertools import product, starmap

import numpy as np

from benchmarks.support import cases, phantoms
from benchmarks.support.measuring import table
from ghsn_cli.calibration.setup import Setup
from ghsn_cli.model.request import Request
from ghsn_cli.model.scan import Frame
from ghsn_cli.recon.convex import solve
from ghsn_cli.recon.plan import strength as rule
from ghsn_cli.recon.plan.facts import Facts
from ghsn_cli.recon.plan.planner import make_plan
from ghsn_cli.recon.preparation import prepare
from ghsn_cli.recon.refinement import noise_to_detail, refine, schedule_for
from ghsn_cli.report.scores import psnr
from ghsn_cli.system.parallel.workers import open_workers

# A real scan and its mask; then any σ to add, and it is still scored against the original.
FITTED = [
    *(case for case in cases.CASES if case[0] in ("brain-8ch", "head-1ch", "heart-10ch")),
    ("brain-4ch-filtered", "points", 6),
    ("heart-10ch", "regular", 2, 6),
    ("heart-10ch", "rows", 4, 6),
    ("brain-8ch", "regular", 2, 15),
    ("brain-16ch", "regular", 2, 6),
    ("t2-1ch", "rows", 2, 12),
]
OTHERS = [
    *(case for case in cases.CASES if case not in FITTED),
    ("heart-10ch", "regular", 2, 15),
    ("brain-16ch", "regular", 2, 15),
    *(("head-8ch", *mask, sigma) for mask in (("regular", 2), ("points", 5)) for sigma in (6, 15)),
    *(("unseen/brain-16ch", "regular", 2, sigma) for sigma in (6, 15)),
]
FACTORS = 2 ** np.arange(-1.5, 1.6, 0.5)  # the strength over the error level
ABLATIONS = {
    "As it is": {},
    "No momentum": {"momentum": 0},
    "A fixed pace": {"settled": np.inf},
    "A fall of 20 iterations": {"fall": 20},
    "The last iterate alone": {"averaged": 1},
    "Two steps of conjugate gradients": {"steps": 2},
    "No high first level": {"first_level": 0},
    "Only the residual that stands out": {"kept": 0},
}


class Trial:
    def __init__(self, case):
        kspace, self.truth = cases.full_scan(case[0])
        mask = np.array(cases.mask(self.truth.shape, *case[1:3]))
        frame = Frame((kspace + phantoms.noise(kspace.shape, sum(case[3:]))) * mask, mask)
        self.prepared = prepared = prepare(frame, Setup())
        self.problem, facts = prepared.problem, Facts(prepared.problem)
        plan = prepared.scale.plan_in(make_plan(Request(), Setup(), facts, prepared.scale))
        self.start, self.error = (
            solve(self.problem, plan, self.problem.unfolded).image,
            rule.error_level(facts, plan),
        )

    def score(self, strength, **changes):
        image = refine(
            self.problem,
            self.start,
            strength,
            None,
            replace(schedule_for(self.problem, strength), **changes),
        ).image
        return psnr(self.prepared.image(image), self.truth, foreground=True)


def curve(case):
    trial = Trial(case)
    scores = [trial.score(factor * trial.error) for factor in FACTORS]
    return (
        noise_to_detail(trial.problem, trial.error),
        trial.problem.sampled_share,
        np.array(scores),
    )


def ablated(case):
    trial = Trial(case)
    strength = rule.strength_for(trial.problem, trial.error)
    return [trial.score(strength, **changes) for changes in ABLATIONS.values()]


def losses(curves, tried):
    """Against the best strength, in dB."""
    from scipy.interpolate import CubicSpline

    found = []
    for nu, share, scores in curves:
        at = CubicSpline(np.log(FACTORS), scores)
        factor = np.clip(tried.factor(nu, share, real=False), *FACTORS[[0, -1]])
        found.append(at(np.linspace(*np.log(FACTORS[[0, -1]]))).max() - at(np.log(factor)))
    return np.array(found)


def main():
    with open_workers() as workers:
        if "--ablate" in sys.argv:
            means = np.mean([row for _, row in workers.map(ablated, cases.CASES)], axis=0)
            print(table(("Schedule", "Change, dB"), zip(ABLATIONS, means - means[0], strict=True)))
            return
        curves = [each for _, each in sorted(workers.map(curve, FITTED + OTHERS))]
    noisy = [each for each, case in zip(curves, FITTED + OTHERS, strict=True) if case[3:]]
    sets = {"Fitted": curves[: len(FITTED)], "Others": curves[len(FITTED) :], "Noise added": noisy}
    grid = product(np.arange(0.2, 0.7, 0.1), np.arange(0.2, 1.3, 0.2), np.arange(0.4, 1.5, 0.2))
    best = min(starmap(rule.Rule, grid), key=lambda each: losses(sets["Fitted"], each).mean())
    rows = [
        (label, *tried[:3], name, (lost := losses(chosen, tried)).mean(), lost.max())
        for label, tried in (("Best fit", best), ("In use", rule.RULE))
        for name, chosen in sets.items()
    ]
    print(table(("Rule", "Base", "By noise", "By share", "Cases", "Mean loss, dB", "Worst"), rows))


if __name__ == "__main__":
    main()
