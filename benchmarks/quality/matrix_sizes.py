"""The default from 128² to 1024²: against a converged run, `--refine off` and a tuned BART."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.support import bart, cases, phantoms
from benchmarks.support.measuring import table
from benchmarks.support.remembered import remembered
from ghsn_cli import reconstruct
from ghsn_cli.recon import refinement
from ghsn_cli.recon.plan.search import search_weight
from ghsn_cli.system.parallel.workers import open_workers

# The image, its matrix, the coils, σ, and the mask.
CELLS = [
    ("head-sagittal", (128, 128), 4, 3, "regular", 2),
    ("abdomen", (128, 128), "head-8ch", 2, "rows", 3),
    ("brain-coronal", (192, 192), 32, 3, "regular", 5),
    ("shoulder", (256, 256), "heart-10ch", 2, "partial Fourier", 0.625),
    ("brain-axial", (256, 256), 12, 3, "regular", 6),
    ("brain-coronal", (320, 320), 4, 4, "regular", 2),
    ("shoulder", (320, 320), 4, 2, "regular", 3),
    ("brain-coronal", (320, 320), "head-8ch", 1, "regular", 6),
    ("brain-axial", (320, 320), 4, 3, "partial Fourier", 0.625),
    ("head-sagittal", (320, 384), "heart-10ch", 2, "regular", 4),
    ("abdomen", (384, 384), "brain-8ch", 2, "regular", 4),
    ("brain-axial", (384, 384), 8, 2, "rows", 5),
    ("brain-axial", (512, 512), "head-8ch", 1.5, "regular", 4),
    ("brain-axial", (512, 512), 16, 4, "regular", 4),
    ("head-sagittal", (1024, 1024), 4, 2, "regular", 3),
]
BART_FROM = 320
LONG = replace(refinement.SCHEDULE, fall=40, averaged=4)


def tuned_wavelets(kspace, truth):
    with tempfile.TemporaryDirectory() as name:
        bart.prepare(folder := Path(name), kspace)
        scores = {}

        def loss(weight):
            image = bart.pics(folder, "wavelets", weight, 100)[0]
            return -scores.setdefault(weight, cases.scores(image, truth).psnr)

        search_weight(loss, 0.004, step=2.5, most_trials=5, flat=0.05)
    return max(scores.values())


def measure(cell):
    kspace, truth = phantoms.full_scan(*cell[:4])
    kspace *= cases.mask(truth.shape, *cell[4:])
    theirs = np.nan
    if min(truth.shape) >= BART_FROM:
        theirs = remembered(lambda: tuned_wavelets(kspace, truth), kspace)

    def score(**options):
        return cases.scores(reconstruct(kspace, axes="coil,y,x", **options).image, truth).psnr

    if "--bart-only" in sys.argv:
        return [theirs]
    with mock.patch.object(refinement, "SCHEDULE", LONG):
        converged = score(tolerance=2e-4)
    return theirs, score(refine="off"), converged, score()


def main():
    with open_workers() as workers:
        found = dict(workers.map(measure, CELLS[::-1]))  # the largest first, so that none waits
    rows = np.array([found[at] for at in sorted(found, reverse=True)])
    names = [
        ("{}×{}".format(*shape), str(coils), f"{kind} {rate}")
        for _, shape, coils, _, kind, rate in CELLS
    ]
    headings = "Matrix", "Coils", "Mask", "BART, tuned", "`--refine off`", "Converged", "No options"
    print(table(headings, [(*name, *row) for name, row in zip(names, rows, strict=True)]))
    theirs, convex, converged, default = rows.T
    print(f"Lead over BART: {np.nanmean(default - theirs):.2f} dB on average.")
    print(f"Below the converged run: {max(converged - default):.2f} dB at most.")
    print(f"Above --refine off: {min(default - convex):.2f} dB at least.")


if __name__ == "__main__":
    main()
