"""Sixteen slices of `brain-8ch` at 6×, from file to file: ghsn, and BART's ecalib and pics."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.quality.cartesian import best_score
from benchmarks.speed.time_to_quality import MARGIN, fewest_sufficient, timed
from benchmarks.support import bart
from benchmarks.support.cases import different_slices
from benchmarks.support.measuring import CORES, GHSN, Measure, timed_command
from ghsn_cli import reconstruct
from ghsn_cli.report.scores import psnr

SLICES, ROUNDS = 16, 3
BART = (
    "seq 0 {last} | OMP_NUM_THREADS=1 xargs -P {cores} -I N sh -c "
    "'bart ecalib -m1 kN mN && bart pics -S -R W:3:0:{weight} -i {iterations} kN mN iN'"
)


def measures():
    scans = different_slices("brain-8ch", "points", 6, SLICES)
    kspace, truth = scans[0]
    score = partial(psnr, reference=truth, foreground=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "slices.npy", [each for each, _ in scans])
        for index, (each, _) in enumerate(scans):
            bart.write(folder / f"k{index}", each.transpose(1, 2, 0)[:, :, None])

        def measured(command, images):
            runs = [timed_command(command, folder) for _ in range(ROUNDS)]
            scores = [score(x, reference=own) for x, (_, own) in zip(images(), scans, strict=True)]
            return min(runs)[0], runs[0][1] / 1e6, np.mean(scores)

        def ghsn(*options):
            files = ["slices.npy", "--axes", "slice,coil,y,x", "-o", "images.npy"]
            command = [*GHSN, "reconstruct", *files, *options]
            return measured(command, lambda: np.load(folder / "images.npy"))

        def ours(weight, iterations=100):
            options = {"alpha_f": 3 * weight, "alpha_s": weight, "iterations": iterations}
            return timed(lambda: reconstruct(kspace, axes="coil,y,x", **options).image)

        bart.prepare(folder, kspace)
        wavelets = partial(bart.pics, folder, "wavelets")
        best, weight = best_score(lambda weight: score(wavelets(weight, 200)[0]), 0.002)
        start = reconstruct(kspace, axes="coil,y,x", refine="off").alpha_s
        our_best, _ = best_score(lambda weight: score(ours(weight)[0]), start)

        goal = min(best, our_best) - MARGIN
        _, iterations = fewest_sufficient(partial(wavelets, weight), score, goal)
        line = BART.format(last=SLICES - 1, cores=CORES, weight=weight, iterations=iterations)
        theirs = measured(
            ["sh", "-c", line], lambda: [bart.read(folder / f"i{n}") for n in range(SLICES)]
        )
        row = ghsn()

    name = "Speed-up over BART at its fewest sufficient iterations, 16 slices of `brain-8ch` at 6×"
    yield Measure(name, theirs[0] / row[0], least=2, detail=f"{row[2] - theirs[2]:+.2f} dB")
