"""The README's picture: a real undersampled scan by a tuned BART and by ghsn, zoomed."""

import sys

import numpy as np
from matplotlib.figure import Figure

from benchmarks.quality.cartesian import tuned_bart
from benchmarks.support import cases
from ghsn_cli import reconstruct

CASE = ("head-1ch", "rows", 2.5)  # its licence lets a picture of it be shared
ZOOM = (0.2, 0.65), (0.28, 0.73)  # as shares of the rows and of the columns


def main(target="docs/images/side-by-side.png"):
    kspace, truth = cases.undersampled(*CASE)
    images = {
        "BART, tuned on the full scan": tuned_bart(kspace, truth),
        "ghsn, no options": reconstruct(kspace, axes="coil,y,x").image,
    }
    titles = [f"{name}: {cases.scores(each, truth).psnr:.1f} dB" for name, each in images.items()]
    zoom = tuple(slice(int(a * n), int(b * n)) for (a, b), n in zip(ZOOM, truth.shape, strict=True))
    figure = Figure(figsize=(10.5, 3.7), layout="constrained")
    panels = zip(
        figure.subplots(1, 3), [*titles, "Full scan"], [*images.values(), truth], strict=True
    )
    for axes, title, image in panels:
        axes.imshow(np.abs(image)[zoom], "gray", vmin=0, vmax=np.quantile(truth[zoom], 0.995))
        axes.set_title(title)
        axes.axis("off")
    figure.savefig(target, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
