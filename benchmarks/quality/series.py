"""ghsn with no options against BART's tuned best on real series: PSNR, and whole commands' time.

`--tune` searches for BART's regulariser and weights on the truth, and prints the rows of `BEST`.
"""

import functools
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.support import bart, series_cases
from benchmarks.support.measuring import CORES, GHSN, Measure, table, timed_command

ITERATIONS = 200
PENALTY = 0.1  # of ADMM, for TV; it scores higher on the cine than BART's default of 0.5
TERMS = {"locally low rank": ["L:3:3"], "TV": [f"T:{1 << bart.TIME}:0", "T:3:0"]}
FIRST_GUESSES = {"locally low rank": (0.002,), "TV": (0.004, 0.0015)}  # TV: temporal, spatial
STEP = 2.5  # between the weights that are tried
HOPELESS = 2  # dB behind the best so far, at the first guess
BEST = {
    ("cine", 1): ("TV", (0.004, 0.0015)),
    ("dce-abdomen", 1): ("locally low rank", (0.002,)),
    ("echoes-heart", 1): ("locally low rank", (0.002,)),
    ("cine", 8): ("TV", (0.03, 0.004)),
    ("dce-abdomen", 8): ("locally low rank", (0.005,)),
    ("echoes-heart", 8): ("locally low rank", (0.005,)),
}


def run_bart(kspace, regulariser, weights, threads=CORES):
    """The images, and the seconds of `pics`. Those of `ecalib` are not counted against BART."""
    terms = [f"-R{term}:{each}" for term, each in zip(TERMS[regulariser], weights, strict=True)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bart.prepare_series(folder, kspace)
        arguments = ["-S", *terms, "-u", PENALTY, "-i", ITERATIONS, "kspace", "maps", "image"]
        seconds, _ = bart.run(folder, "pics", *arguments, threads=threads)
        return np.moveaxis(bart.read(folder / "image"), -1, 0), seconds


def run_ghsn(kspace, axes):
    """The images, and the seconds of the whole command."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "kspace"), kspace)
        command = [*GHSN, "reconstruct", "kspace.npy", "--axes", axes, "-o", "image.npy"]
        seconds, _ = timed_command(command, folder)
        return np.load(Path(folder, "image.npy")).squeeze(), seconds


def climb(score, weights):
    """Step each weight in turn, down or else up, until its best is bracketed."""
    for index in range(len(weights)):
        start = weights
        for factor in (1 / STEP, STEP):
            while True:
                trial = (
                    *weights[:index],
                    float(f"{weights[index] * factor:.2g}"),
                    *weights[index + 1 :],
                )
                if score(trial) < score(weights) + 0.02:
                    break
                weights = trial
            if weights != start:
                break
    return weights


def tune(case):
    kspace, truth, _ = series_cases.undersampled(*case)

    @functools.cache
    def score(regulariser, weights):
        return series_cases.score(run_bart(kspace, regulariser, weights, threads=1)[0], truth)

    best, *others = sorted(FIRST_GUESSES.items(), key=lambda guess: -score(*guess))
    rivals = [best, *(guess for guess in others if score(*guess) > score(*best) - HOPELESS)]
    tuned = [(name, climb(functools.partial(score, name), weights)) for name, weights in rivals]
    return max(tuned, key=lambda choice: score(*choice))


def compare(case):
    """BART's PSNR and seconds, then ghsn's."""
    kspace, truth, axes = series_cases.undersampled(*case)
    runs = run_bart(kspace, *BEST[case]), run_ghsn(kspace, axes)
    return [each for images, time in runs for each in (series_cases.score(images, truth), time)]


def measures():
    found = {case: compare(case) for case in series_cases.CASES}
    rows = [(series_cases.label(*case), BEST[case][0], *row) for case, row in found.items()]
    yield table(("Series", "BART's best", "BART, dB", "BART, s", "ghsn, dB", "ghsn, s"), rows)
    leads = {coils: [] for coils in series_cases.ACCELERATIONS}
    for (_, coils), (theirs, _, ours, _) in found.items():
        leads[coils].append(ours - theirs)
    ratios = [theirs / ours for _, theirs, _, ours in found.values()]
    yield Measure("Series: mean lead over BART, one coil", np.mean(leads[1]), least=2, unit=" dB")
    yield Measure("Series: least lead, one coil", min(leads[1]), least=0.3, unit=" dB")
    yield Measure("Series: mean lead, 8 coils", np.mean(leads[8]), least=1, unit=" dB")
    name = "Series: least speed-up over BART's best run"
    yield Measure(name, min(ratios), least=3, detail=f"most {max(ratios):.1f}×")


if __name__ == "__main__":
    if "--tune" in sys.argv:
        for case in series_cases.CASES:
            print(f"{case}: {tune(case)},", flush=True)
    else:
        print(*(each if isinstance(each, str) else each.row() for each in measures()), sep="\n")
