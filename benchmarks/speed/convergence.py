"""Iterations to come near the minimiser on Table 2's cases, and time against the published way."""

import statistics
from dataclasses import replace
from itertools import product
from unittest import mock

import numpy as np

from benchmarks.support.measuring import Measure, seconds
from ghsn_cli import reconstruct, simulate
from ghsn_cli.core import kernels
from ghsn_cli.formats.reading import read_image
from ghsn_cli.recon.preparation import prepare
from ghsn_cli.recon.problem import solve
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


def run(frame, settings, observer=None):
    return solve(prepare(frame, settings).problem, settings, None, observer).image[0]


def needed(case):
    """For ghsn and, if it is timed, the published iteration: settings that just come near."""
    scan = simulated(case)
    frame, settings = (
        scan.to_scan().read_frame(()),
        replace(reconstruct(scan, refine="off").settings, tolerance=0),
    )
    minimiser = run(frame, replace(settings, iterations=MINIMISER_ITERATIONS))
    goal = psnr(minimiser, scan.reference)

    def observe(iteration, make_image):
        image = make_image()[0]
        near = np.linalg.norm(image - minimiser) <= DISTANCE * np.linalg.norm(minimiser)
        if near and abs(psnr(image, scan.reference) - goal) <= DECIBELS:
            raise Reached(iteration)

    def shortest(settings):
        try:
            run(frame, replace(settings, iterations=20_000), observe)
        except Reached as reached:
            return replace(settings, iterations=reached.args[0])
        raise SystemExit(f"{case} never came near the minimiser.")

    return shortest(settings), shortest(replace(settings, **PUBLISHED)) if case in TIMED else None


def speed_up(case, ours, published):
    frame = simulated(case).to_scan().read_frame(())
    quick = seconds(lambda: run(frame, ours))
    with mock.patch.object(kernels, "compiled", None):
        return seconds(lambda: run(frame, published), 1) / quick


def measures():
    with open_workers() as workers:
        found = {CASES[index]: pair for index, pair in workers.map(needed, CASES)}
    counts = [ours.iterations for ours, _ in found.values()]
    ratios = [speed_up(case, *found[case]) for case in TIMED]
    near = "Iterations to within 0.3% and 0.05 dB, Table 2's cases"
    yield Measure(f"{near}: median", statistics.median(counts), most=30, unit="")
    yield Measure(f"{near}: most", max(counts), most=60, unit="")
    name = "Speed-up to that quality over the published iteration in float64 NumPy: median"
    yield Measure(name, statistics.median(ratios), least=50, detail=f"least {min(ratios):.0f}×")
