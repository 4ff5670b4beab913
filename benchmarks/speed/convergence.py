"""Iterations to come near the minimiser on Table 2's cases, and time against the published way."""

import statistics
from dataclasses import replace
from itertools import product
from unittest import mock

import numpy as np

from benchmarks.support.measuring import Measure, seconds
from ghsn_cli import reconstruct, simulate
from ghsn_cli.calibration.setup import Setup
from ghsn_cli.core import kernels
from ghsn_cli.formats.reading import read_image
from ghsn_cli.recon.convex import solve
from ghsn_cli.recon.preparation import prepare
from ghsn_cli.report.scores import psnr
from ghsn_cli.system.parallel.workers import open_workers

IMAGES = ("abdomen-fat", "abdomen", "brain-axial", "brain-coronal", "head-sagittal", "shoulder")
CASES = list(product(IMAGES, (0.18, 0.09), (5, 7)))
# The published iteration is slow, so it is timed on one case for each image.
TIMED = [CASES[4 * n + n % 4] for n in range(len(IMAGES))]
DISTANCE, DECIBELS = 3e-3, 0.05
MINIMISER_ITERATIONS = 1000
PUBLISHED = {"beta": 1, "precision": "double"}


class Reached(Exception):
    pass


def simulated(case):
    name, density, noise = case
    return simulate(read_image(f"sample:{name}").values, density=density, noise=noise)


def run(frame, plan, observer=None):
    dtype = "complex128" if plan.request.precision == "double" else "complex64"
    prepared = prepare(frame, Setup(real=True, bounds=plan.bounds, dtype=dtype))
    watching = observer and (lambda done, image: observer(done, prepared.image(image())))
    return prepared.image(
        solve(prepared.problem, prepared.scale.plan_in(plan), None, watching).image
    )


def asking(plan, **options):
    return replace(plan, request=replace(plan.request, **options))


def needed(case):
    """For ghsn and, if it is timed, the published iteration: the plan that just come near."""
    scan = simulated(case)
    frame, plan = (
        scan.to_scan().read_frame(()),
        replace(reconstruct(scan, refine="off").plan, tolerance=0),
    )
    minimiser = run(frame, asking(plan, iterations=MINIMISER_ITERATIONS))
    goal = psnr(minimiser, scan.reference)

    def observe(iteration, image):
        near = np.linalg.norm(image - minimiser) <= DISTANCE * np.linalg.norm(minimiser)
        if near and abs(psnr(image, scan.reference) - goal) <= DECIBELS:
            raise Reached(iteration)

    def shortest(plan):
        try:
            run(frame, asking(plan, iterations=20_000), observe)
        except Reached as reached:
            return asking(plan, iterations=reached.args[0])
        raise SystemExit(f"{case} never came near the minimiser.")

    return shortest(plan), shortest(asking(plan, **PUBLISHED)) if case in TIMED else None


def speed_up(case, ours, published):
    frame = simulated(case).to_scan().read_frame(())
    quick = seconds(lambda: run(frame, ours))
    with mock.patch.object(kernels, "compiled", None):
        return seconds(lambda: run(frame, published), 1) / quick


def measures():
    with open_workers() as workers:
        found = {CASES[index]: pair for index, pair in workers.map(needed, CASES)}
    counts = [ours.request.iterations for ours, _ in found.values()]
    ratios = [speed_up(case, *found[case]) for case in TIMED]
    near = "Iterations to within 0.3% and 0.05 dB, Table 2's cases"
    yield Measure(f"{near}: median", statistics.median(counts), most=30, unit="")
    yield Measure(f"{near}: most", max(counts), most=60, unit="")
    name = "Speed-up to that quality over the published iteration in float64 NumPy: median"
    yield Measure(name, statistics.median(ratios), least=50, detail=f"least {min(ratios):.0f}×")
