"""Solver time to equal quality on real scans: ghsn, BART and SigPy, each at its best settings.

All solve for a complex image with BART's maps. Each peer's weight is tuned against the truth. The
quality to reach is the lower of its best and ghsn's, less a small margin.
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.quality.cartesian import best_score
from benchmarks.support import bart
from benchmarks.support.cases import undersampled
from benchmarks.support.measuring import CORES, Measure, seconds, table
from ghsn_cli import reconstruct
from ghsn_cli.report.scores import psnr

SCANS = {"1 coil": ("head-1ch", "points", 4.1), "8 coils": ("brain-8ch", "points", 6)}
MARGIN = 0.1  # dB
LADDER = sorted(
    {*range(2, 17), *(round(2 ** (step / 3)) for step in range(12, 31))}
)  # of iteration counts
BART_PENALTIES = (20, 7, 60)  # -u as a multiple of the weight
BART_INNER_STEPS = (3, 10)  # -C


def fewest_sufficient(run, score, goal, limit=np.inf):
    """Seconds and iterations of the shortest run that reaches the goal within the time limit."""
    for iterations in LADDER:
        image, taken = run(iterations)
        if taken > limit:
            break
        if score(image) >= goal:
            return min(taken, run(iterations)[1]), iterations
    return np.inf, 0


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def ghsn_solver(kspace, maps):
    def run(weight, iterations=60):
        options = {"alpha_f": 3 * weight, "alpha_s": weight, "iterations": iterations}
        given = {"axes": "coil,y,x", "maps": maps if len(kspace) > 1 else None, "tolerance": 0}
        return timed(lambda: reconstruct(kspace, **given, **options).image)

    return run, [{}], reconstruct(kspace, axes="coil,y,x", refine="off").alpha_s


def bart_solver(folder, regulariser):
    def run(weight, iterations=150, penalty=BART_PENALTIES[0], inner=3, threads=CORES):
        admm = [] if regulariser == "wavelets" else ["-u", penalty * weight, "-C", inner]
        return bart.pics(folder, regulariser, weight, iterations, *admm, threads=threads)

    choices = [{"penalty": u, "inner": n} for u in BART_PENALTIES for n in BART_INNER_STEPS]
    return run, [*([{}] if regulariser == "wavelets" else choices), {"threads": 1}], 0.002


def sigpy_solver(kspace, maps):
    from sigpy.mri.app import L1WaveletRecon

    def run(weight, iterations=60):
        options = {"max_iter": iterations, "max_power_iter": 3, "show_pbar": False}
        return timed(lambda: L1WaveletRecon(kspace, maps, weight, **options).run())

    seconds(lambda: run(1.0, 1), 1)  # Numba compiles on first use
    return run, [{}], 1e-5 * float(np.abs(kspace).max())


def race(coils, folder):
    """For each peer: the goal, its best PSNR, and its and ghsn's seconds and iterations."""
    kspace, truth = undersampled(*SCANS[coils])
    score = partial(psnr, reference=truth, foreground=True)
    bart.prepare(folder, kspace)
    maps = bart.read(folder / "maps").reshape(*truth.shape, -1).transpose(2, 0, 1).copy()

    def tuned(run, choices, start):
        best, weight = best_score(lambda weight: score(run(weight)[0]), start)

        def quickest(goal):
            found = np.inf, 0
            for choice in choices:
                attempt = fewest_sufficient(partial(run, weight, **choice), score, goal, found[0])
                found = min(found, attempt)
            return found

        return best, quickest

    our_best, ours = tuned(*ghsn_solver(kspace, maps))
    solvers = {f"BART {name}": bart_solver(folder, name) for name in ("TGV", "wavelets")}
    for name, solver in (solvers | {"SigPy wavelets": sigpy_solver(kspace, maps)}).items():
        best, theirs = tuned(*solver)
        goal = min(best, our_best) - MARGIN
        yield name, best, our_best, theirs(goal), ours(goal)


def measures():
    rows = []
    for coils in SCANS:
        with tempfile.TemporaryDirectory() as folder:
            for name, best, our_best, theirs, ours in race(coils, Path(folder)):
                runs = [f"{taken:.3f} s, {iterations}" for taken, iterations in (theirs, ours)]
                rows.append((coils, name, best, our_best, *runs, f"{theirs[0] / ours[0]:.1f}×"))
                if name == "BART TGV":
                    label = f"Solver speed-up over `bart pics -R G` to equal quality: {coils}"
                    yield Measure(label, theirs[0] / ours[0], least=20)
    headings = ("Scan", "Peer", "Its best, dB", "ghsn's best, dB", "Peer's time, iterations")
    yield table((*headings, "ghsn's time, iterations", "Speed-up"), rows)
