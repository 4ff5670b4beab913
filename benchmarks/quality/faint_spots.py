"""Plant faint spots in real scans, and measure the share of their contrast that survives."""

import numpy as np
from scipy import ndimage

from benchmarks.support import cases
from benchmarks.support.measuring import table
from ghsn_cli import reconstruct
from ghsn_cli.operators.fourier import to_kspace
from ghsn_cli.system.parallel.workers import open_workers

WIDTH, APART = 3, 16  # pixels
BRIGHTNESSES = (0.1, 0.3)  # above the tissue that a spot lies in


def spot_mask(truth):
    tissue = ndimage.binary_erosion(truth > 0.1 * truth.max(), iterations=3)
    centres = np.zeros_like(tissue)
    centres[APART // 2 :: APART + 1, APART // 2 :: APART + 1] = True  # off any grid of patches
    return ndimage.binary_dilation(centres & tissue, np.ones((WIDTH, WIDTH)))


def surviving(kspace, truth, mask, brightness, **options):
    """The change that the spots make in the image, over the true change."""
    spots = spot_mask(truth)
    planted = to_kspace(cases.to_image(kspace) * (1 + brightness * spots), (1, 2))
    plain = reconstruct(kspace * mask, axes="coil,y,x", **options)
    found = reconstruct(planted * mask, axes="coil,y,x", **plain.plan.to_config())
    change = np.abs(found.image) - np.abs(plain.image)
    return change[spots].sum() / (brightness * truth[spots].sum())


def measure(case):
    kspace, truth = cases.full_scan(case[0])
    mask = cases.mask(truth.shape, *case[1:])
    return [
        surviving(kspace, truth, mask, brightness, **options)
        for brightness in BRIGHTNESSES
        for options in ({"refine": "off"}, {})
    ]


if __name__ == "__main__":
    with open_workers() as workers:
        rows = [row for _, row in sorted(workers.map(measure, cases.CASES))]
    names = [f"{each:.0%}: {name}" for each in BRIGHTNESSES for name in ("GHS-1", "refined")]
    lines = [(cases.label(case), *row) for case, row in zip(cases.CASES, rows, strict=True)]
    print(table(("Scan and mask", *names), [*lines, ("Mean", *np.mean(rows, axis=0))]))
