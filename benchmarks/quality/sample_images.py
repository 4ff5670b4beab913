"""The paper's setting: the sample images from 18% of k-space, refined and by the best GHS-1."""

import numpy as np

from benchmarks.support.measuring import table
from ghsn_cli import evaluate, read_image, reconstruct, simulate
from ghsn_cli.formats.samples import sample_names
from ghsn_cli.study.tuning import first_weight, tune_weights
from ghsn_cli.system.parallel.workers import open_workers

DENSITY, NOISE = 0.18, 5


def measure(name):
    truth = read_image(f"sample:{name}")
    scan = simulate(truth, sampling="tsp", density=DENSITY, noise=NOISE)

    def score(alpha_f="auto", alpha_s="auto"):
        image = reconstruct(scan, alpha_f=alpha_f, alpha_s=alpha_s).image
        return evaluate(image, truth, peak=255).psnr

    best, refined = tune_weights(score, first_weight(NOISE, 255)).score, score()
    return best, refined, refined - best


if __name__ == "__main__":
    with open_workers() as workers:
        rows = [row for _, row in sorted(workers.map(measure, sample_names()))]
    lines = [(f"`{name}`", *row) for name, row in zip(sample_names(), rows, strict=True)]
    headings = "Image", "GHS-1, best weights", "No options", "Gain"
    print(table(headings, [*lines, ("Mean", *np.mean(rows, axis=0))]))
