"""Foreground PSNR on radial scans: ghsn, against BART's tuned TV."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.quality.cartesian import best_score
from benchmarks.support import bart
from benchmarks.support.cases import data_file
from benchmarks.support.measuring import table
from ghsn_cli import reconstruct, simulate
from ghsn_cli.formats.reading import read_image
from ghsn_cli.report.scores import psnr
from ghsn_cli.system.parallel.workers import open_workers

BART_ITERATIONS = 100
BART_PENALTIES = (50, 15, 200)  # -u as a multiple of the weight


def simulated_brain(folder, coils):
    truth = read_image("sample:brain-axial").values
    scan = simulate(truth, sampling="radial", shots=48, coils=coils, noise=5).to_scan()
    frame = scan.read_frame(())
    return frame.kspace, frame.trajectory.points, frame.trajectory.points, truth


def real_phantom(folder, step):
    """The truth is BART's SENSE image from all 69 spokes, with its own delay correction."""
    samples, size = bart.read(data_file("raw/radial-16ch.cfl").with_suffix("")).T, 192

    def spokes(*options):
        bart.run(folder, "traj", "-r", "-D", "-x", 384, "-y", 69, *options, "spokes")
        return bart.read(folder / "spokes").real.T[..., :2] / 384

    bart.write(folder / "kspace", samples.T[None])
    nominal = spokes()
    estimate = ["bart", "estdelay", "-R", "spokes", "kspace"]
    delays = subprocess.check_output(estimate, cwd=folder, text=True).strip()
    corrected = spokes("-O", "-q", delays)
    bart.prepare_non_cartesian(folder, samples, corrected, size)
    bart.run(folder, "pics", "-S", "-l2", "-r", 1e-3, "-t", "trajectory", "kspace", "maps", "all")
    truth = np.abs(bart.read(folder / "all"))
    return samples[:, ::step], nominal[::step], corrected[::step], truth


CASES = {
    "Brain, 48 spokes, 1 coil": (simulated_brain, 1),
    "Brain, 48 spokes, 8 coils": (simulated_brain, 8),
    "`radial-16ch`, 23 of 69 spokes": (real_phantom, 3),
}


def measure(case):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        make, argument = CASES[case]
        samples, nominal, corrected, truth = make(folder, argument)
        inside = truth > 0.1 * truth.max()

        def score(image):
            """At the best scale, since BART's NUFFT has its own."""
            image = np.abs(image).astype(float)
            image *= image[inside] @ truth[inside] / (image[inside] @ image[inside])
            return psnr(image, truth, foreground=True)

        def tv(weight, penalty=BART_PENALTIES[0]):
            options = ["-u", penalty * weight, "-t", "trajectory"]
            return score(bart.pics(folder, "TV", weight, BART_ITERATIONS, *options)[0])

        bart.prepare_non_cartesian(folder, samples, corrected, len(truth))
        best, weight = best_score(tv, 0.0005)
        theirs = max(best, *(tv(weight, penalty) for penalty in BART_PENALTIES[1:]))
    described = {"axes": "coil,shot,sample", "trajectory_units": "cycles-per-pixel"}
    run = partial(reconstruct, samples, trajectory=nominal, matrix=truth.shape, **described)
    return case, theirs, score(run(refine="off").image), score(run().image)


if __name__ == "__main__":
    with open_workers() as workers:
        rows = [row for _, row in sorted(workers.map(measure, CASES))]
    print(table(("Scan", "BART, tuned TV", "`--refine off`", "No options"), rows))
