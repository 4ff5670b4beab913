"""Whole commands with no options: against BART, the imports, and the first release."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.quality import volume
from benchmarks.quality.cartesian import best_score
from benchmarks.speed.whole_command import BART, SLICES
from benchmarks.support import bart, cases
from benchmarks.support.measuring import CORES, GHSN, Measure, timed_command

FIRST_RELEASE = "abba249"
ROUNDS = 3


def fastest(command, folder, rounds=ROUNDS, **variables):
    return min(timed_command(command, folder, **variables)[0] for _ in range(rounds))


def against_bart(folder):
    slices = cases.different_slices("head-8ch", "regular", 4, SLICES)
    kspace, truth = slices[0]
    np.save(folder / "one.npy", kspace)
    np.save(folder / "slices.npy", [each for each, _ in slices])
    for index, (each, _) in enumerate(slices):
        bart.write(folder / f"k{index}", each.transpose(1, 2, 0)[:, :, None])
    bart.prepare(folder, kspace)
    best, weight = best_score(
        lambda weight: cases.scores(bart.pics(folder, "wavelets", weight, 100)[0], truth).psnr,
        0.002,
    )
    line = BART.format(last=SLICES - 1, cores=CORES, weight=weight, iterations=100)
    theirs = fastest(["sh", "-c", line], folder, rounds=1)
    files = ["slices.npy", "--axes", "slice,coil,y,x", "-o", "images.npy"]
    ours = fastest([*GHSN, "reconstruct", *files], folder)
    lead = cases.scores(np.load(folder / "images.npy")[0], truth).psnr - best
    name = "Speed-up over BART's `ecalib` and 100 wavelet iterations, 16 slices of `head-8ch` at 4×"
    yield Measure(name, theirs / ours, least=15, detail=f"{ours:.1f} s, {lead:+.2f} dB")

    one = fastest([*GHSN, "reconstruct", "one.npy", "--axes", "coil,y,x"], folder)
    imports = fastest([sys.executable, "-c", "import numpy, scipy.fft, h5py"], folder)
    name = "One such slice, against importing NumPy, `scipy.fft` and h5py"
    yield Measure(name, one / imports, most=3, detail=f"{one:.2f} s")


def against_release(folder):
    (release := folder / "release").mkdir()
    archive = subprocess.check_output(
        ["git", "archive", FIRST_RELEASE], cwd=Path(__file__).parents[2]
    )
    subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
    build = [sys.executable, "setup.py", "build_ext", "--inplace"]
    subprocess.run(build, cwd=release, check=True, capture_output=True)
    np.save(folder / "volume.npy", volume.scan_of(volume.whole_head(), 8).kspace)
    heart = cases.data_file("raw/radial-heart-12ch.mat")
    spokes = ["--key", "rawdata", "--axes", "sample,shot,coil", "--matrix", 256, "--trajectory"]
    for name, arguments, least, rounds in (
        ("`radial-heart-12ch`", [heart, *spokes, heart], 3, ROUNDS),
        ("128³ with 8 coils", ["volume.npy", "--axes", "coil,z,y,x"], 2, 1),
    ):
        command = [*GHSN, "reconstruct", *arguments]
        ours = fastest(command, folder, rounds)
        theirs = fastest(command, folder, rounds, PYTHONPATH=str(release))
        label = f"Speed-up over the first release, {name}"
        yield Measure(label, theirs / ours, least=least, detail=f"{ours:.1f} s")


def measures():
    with tempfile.TemporaryDirectory() as name:
        yield from against_bart(Path(name))
        yield from against_release(Path(name))
