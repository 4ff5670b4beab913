"""What the default stop loses against the minimiser, at fixed weights."""

from dataclasses import replace

import numpy as np

from benchmarks.support import cases
from benchmarks.support.measuring import Measure, table
from ghsn_cli import evaluate, read_image, reconstruct, simulate
from ghsn_cli.system.parallel.workers import open_workers

# A sample image in a black field: its share of the area, sampling, coils, and if it is real.
MOSTLY_BLACK = [
    ("brain-axial", 0.2, "tsp", 1, True),
    ("brain-axial", 0.2, "poisson", 1, False),
    ("head-sagittal", 0.2, "lines", 4, False),
    ("abdomen", 0.05, "poisson", 1, True),
]
TIGHT = {"tolerance": 2e-5, "iterations": 1500}


def problem(case):
    """A function that reconstructs it, and one that scores the image."""
    if len(case) == 3:
        kspace, truth = cases.undersampled(*case)
        return {"kspace": kspace, "axes": "coil,y,x"}, lambda image: cases.scores(image, truth)
    name, share, sampling, coils, real = case
    small = np.asarray(read_image(f"sample:{name}")).reshape(128, 2, 128, 2).mean((1, 3))
    side = round(np.sqrt(np.mean(small > 10) / share) * 64) * 2
    truth = np.pad(small, max(0, side - 128) // 2)
    scan = simulate(truth, sampling=sampling, density=0.2, noise=3, coils=coils)
    return {"kspace": replace(scan, real=real)}, lambda image: evaluate(image, truth)


def measure(case):
    scan, score = problem(case)
    stopped = reconstruct(**scan, refine="off")
    minimiser = reconstruct(**scan, **stopped.config | TIGHT)
    return stopped.iterations, score(minimiser.image).psnr - score(stopped.image).psnr


def measures():
    chosen = MOSTLY_BLACK + cases.CASES
    with open_workers() as workers:
        rows = [row for _, row in sorted(workers.map(measure, chosen))]
    worst = max(lost for _, lost in rows)
    yield Measure("Loss of the default stop against the minimiser", worst, most=0.1, unit=" dB")
    lines = [(", ".join(map(str, case)), *row) for case, row in zip(chosen, rows, strict=True)]
    yield table(("Case", "Iterations", "Loss, dB"), lines)
