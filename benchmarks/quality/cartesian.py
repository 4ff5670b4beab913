"""Foreground PSNR and SSIM on real scans: ghsn with no options, beside BART tuned on the truth."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.support import bart, cases
from benchmarks.support.measuring import table
from benchmarks.support.remembered import remembered
from ghsn_cli import Scores, reconstruct
from ghsn_cli.recon.plan.search import search_weight
from ghsn_cli.system.parallel.workers import open_workers

BART_ITERATIONS = 100
BART_PENALTY = 20  # -u as a multiple of the weight
FURTHER_CASES = [
    ("knee-1ch", "rows", 3),
    ("brain-16ch", "regular", 3),
    ("head-8ch", "regular", 2),
    *((name, "partial Fourier", 0.625) for name in ("head-1ch", "t2-1ch", "head-8ch")),
    *((name, "regular", 1) for name in cases.FILES),
]


def best_score(score, start):
    """A bracket in steps of 2, then the parabola's vertex."""
    scores = {}
    best = search_weight(lambda w: -scores.setdefault(w, score(w)), start, most_trials=8, flat=0.01)
    return max(score(best.weight), *scores.values()), best.weight


def tuned_bart(kspace, truth):
    """The better image of wavelets and TV, each at its best weight."""
    images, weight = {}, 0.002
    with tempfile.TemporaryDirectory() as name:
        bart.prepare(Path(name), kspace)
        for regulariser in ("wavelets", "TV"):

            def at(weight, regulariser=regulariser):
                options = [] if regulariser == "wavelets" else ["-u", BART_PENALTY * weight]
                image = bart.pics(Path(name), regulariser, weight, BART_ITERATIONS, *options)[0]
                images[score := cases.scores(image, truth).psnr] = image
                return score

            _, weight = best_score(at, weight)
    return images[max(images)]


def measure(case, with_bart):
    kspace, truth = cases.undersampled(*case)
    run = partial(reconstruct, kspace, axes="coil,y,x")
    scores = [cases.scores(each.image, truth) for each in (run(refine="off"), run())]
    if with_bart:
        theirs = remembered(lambda: cases.scores(tuned_bart(kspace, truth), truth), kspace)
        scores.insert(0, Scores(*theirs))
    return [each.psnr for each in scores] + [f"{each.ssim:.3f}" for each in scores]


def show(workers, chosen, with_bart):
    rows = [row for _, row in sorted(workers.map(partial(measure, with_bart=with_bart), chosen))]
    names = ["BART, tuned"] * with_bart + ["`--refine off`", "No options"]
    means = np.mean([row[: len(names)] for row in rows], axis=0)
    lines = [(cases.label(case), *row) for case, row in zip(chosen, rows, strict=True)]
    lines.append(("Mean", *means, *[""] * len(names)))
    print(table(("Scan and mask", *names, *(f"SSIM: {name}" for name in names)), lines), "\n")
    return means


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--without-bart", action="store_true")
    with_bart = not parser.parse_args().without_bart
    with open_workers() as workers:
        for chosen in (cases.CASES, cases.UNSEEN, [("brain-4ch-filtered", "points", 6)]):
            means = show(workers, chosen, with_bart)
            if with_bart:
                print(f"ghsn leads BART {bart.version()} by {means[-1] - means[0]:.2f} dB.\n")
        show(workers, FURTHER_CASES, with_bart=False)


if __name__ == "__main__":
    main()
