"""`ghsn restore` with no options, beside scikit-image tuned on the truth."""

import numpy as np
from scipy import ndimage
from skimage import restoration

from benchmarks.quality.cartesian import best_score
from benchmarks.support.measuring import table
from ghsn_cli import evaluate, read_image, restore
from ghsn_cli.formats.samples import sample_names
from ghsn_cli.system.parallel.workers import open_workers

BLUR, BLUR_NOISE, NOISE = 1.5, 3, 12
PAD = 16  # against ringing at the peers' edges


def degraded(name, blur, noise):
    truth = np.asarray(read_image(f"sample:{name}"), float)
    draws = np.random.default_rng(0).normal(0, noise, truth.shape)
    return ndimage.gaussian_filter(truth, blur) + draws, truth


def measure(name):
    blurred, truth = degraded(name, BLUR, BLUR_NOISE)
    noisy, _ = degraded(name, 0, NOISE)
    psf = ndimage.gaussian_filter(np.pad([[1.0]], 6), BLUR)
    padded, inner = np.pad(blurred, PAD, "symmetric"), np.s_[PAD:-PAD, PAD:-PAD]

    def score(image):
        return evaluate(np.maximum(image, 0), truth, peak=255).psnr

    wiener, _ = best_score(
        lambda w: score(restoration.wiener(padded, psf, w, clip=False)[inner]), 0.01
    )
    lucy = max(
        score(restoration.richardson_lucy(np.maximum(padded, 1e-3), psf, n, clip=False)[inner])
        for n in (5, 10, 20, 40)
    )
    means = max(
        best_score(
            lambda h, size=size: score(
                restoration.denoise_nl_means(noisy, size, 6, h, sigma=NOISE)
            ),
            7,
        )[0]
        for size in (3, 5)
    )
    deblurred, denoised = restore(blurred, f"gaussian:{BLUR}").image, restore(noisy).image
    return wiener, lucy, score(deblurred), means, score(denoised)


if __name__ == "__main__":
    with open_workers() as workers:
        rows = [row for _, row in sorted(workers.map(measure, sample_names()))]
    lines = [(f"`{name}`", *row) for name, row in zip(sample_names(), rows, strict=True)]
    headings = "Image", "Blur: Wiener", "Richardson-Lucy", "ghsn", "Noise: non-local means", "ghsn"
    print(table(headings, [*lines, ("Mean", *np.mean(rows, axis=0))]))
