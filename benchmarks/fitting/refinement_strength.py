"""Fit the rule for the refinement's strength on some scans, and score it on the others.

With --ablate, show instead what each part of the schedule is worth.
"""

import sys
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.support import cases
from benchmarks.support.measuring import table
from ghsn_cli import read_image, simulate
from ghsn_cli.calibration.setup import Setup
from ghsn_cli.model.request import Request
from ghsn_cli.model.scan import Frame
from ghsn_cli.recon.convex import solve
from ghsn_cli.recon.plan import strength as rule
from ghsn_cli.recon.plan.facts import Facts
from ghsn_cli.recon.plan.planner import make_plan
from ghsn_cli.recon.preparation import prepare
from ghsn_cli.recon.refinement import Schedule, noise_to_detail, refine
from ghsn_cli.report.scores import psnr
from ghsn_cli.system.parallel.workers import open_workers

# Image, sampling, density, noise, coils.
SIMULATED = [
    ("brain-axial", "poisson", 0.25, 5, 1),
    ("head-sagittal", "poisson", 0.15, 5, 8),
    ("abdomen", "lines", 0.25, 2, 8),
    ("abdomen-fat", "lines", 0.25, 10, 4),
    ("brain-coronal", "poisson", 0.12, 0.3, 8),
]
FITTED_SCANS = ("brain-8ch", "head-1ch")
FACTORS = 0.25 * 2 ** np.arange(0, 3.1, 0.5)  # strength over the error level
ABLATIONS = {
    "As it is": {},
    "8 iterations": {"iterations": 8},
    "24 iterations": {"iterations": 24},
    "The last iterate alone": {"averaged": 1},
    "Two steps of conjugate gradients": {"steps": 2},
    "No high first level": {"first_level": 0},
    "Only the residual that stands out": {"kept": 0},
}


class Trial:
    def __init__(self, case):
        if len(case) == 3:
            kspace, self.truth = cases.undersampled(*case)
            frame = Frame(kspace, kspace.any(axis=0))
        else:
            self.truth = read_image(f"sample:{case[0]}")
            pattern = dict(zip(("sampling", "density", "noise", "coils"), case[1:], strict=True))
            frame = simulate(self.truth, **pattern).to_scan().read_frame(())
        self.prepared = prepared = prepare(frame, Setup())
        self.problem, facts = prepared.problem, Facts(prepared.problem)
        plan = prepared.scale.plan_in(make_plan(Request(), Setup(), facts, prepared.scale))
        self.start, self.error = solve(self.problem, plan).image, rule.error_level(facts, plan)

    def score(self, strength, **changes):
        image = refine(self.problem, self.start, strength, None, replace(Schedule(), **changes))
        return psnr(self.prepared.image(image), self.truth, foreground=True)


def curve(case):
    trial = Trial(case)
    scores = [trial.score(factor * trial.error) for factor in FACTORS]
    return noise_to_detail(trial.problem, trial.error), np.array(scores)


def ablated(case):
    trial = Trial(case)
    strength = rule.strength_for(trial.problem, trial.error)
    return [trial.score(strength, **changes) for changes in ABLATIONS.values()]


def losses(curves, base, slope):
    """Against the best strength, in dB."""
    from scipy.interpolate import CubicSpline

    found = []
    for nu, scores in curves:
        at = CubicSpline(np.log(FACTORS), scores)
        factor = np.clip(rule.strength_factor(nu, False, base, slope), *FACTORS[[0, -1]])
        found.append(at(np.linspace(*np.log(FACTORS[[0, -1]]))).max() - at(np.log(factor)))
    return np.array(found)


def main():
    with open_workers() as workers:
        if "--ablate" in sys.argv:
            means = np.mean([row for _, row in workers.map(ablated, cases.CASES)], axis=0)
            print(table(("Schedule", "Change, dB"), zip(ABLATIONS, means - means[0], strict=True)))
            return
        fitted = SIMULATED + [case for case in cases.CASES if case[0] in FITTED_SCANS]
        others = [case for case in cases.CASES if case not in fitted]
        curves = [each for _, each in sorted(workers.map(curve, fitted + others))]
    sets = {"Fitted": curves[: len(fitted)], "Other scans": curves[len(fitted) :]}
    grid = product(np.arange(0.2, 0.9, 0.05), np.arange(0, 1.6, 0.1))
    best = min(grid, key=lambda pair: losses(sets["Fitted"], *pair).mean())
    rows = [
        (label, *pair, name, (lost := losses(chosen, *pair)).mean(), lost.max())
        for label, pair in (("Best fit", best), ("In use", (rule.BASE, rule.SLOPE)))
        for name, chosen in sets.items()
    ]
    print(table(("Rule", "Base", "Slope", "Cases", "Mean loss, dB", "Worst"), rows))


if __name__ == "__main__":
    main()
