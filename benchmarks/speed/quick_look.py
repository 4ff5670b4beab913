"""One slice of a fastMRI-sized file, against the whole of it."""

import tempfile
from pathlib import Path

import h5py
import numpy as np

from benchmarks.support.measuring import GHSN, Measure, timed_command
from benchmarks.support.phantoms import loop_coils, noise, picture
from ghsn_cli.operators.fourier import to_kspace

SLICES, COILS, SHAPE, NOISE = 35, 16, (640, 320), 2
ROUNDS = 3


def write_scan(path, slices):
    """Every fourth column and the central 8%. Each slice has its own noise."""
    oversampling = (SHAPE[0] - SHAPE[1]) // 2
    image = np.pad(picture("brain-axial", (SHAPE[1], SHAPE[1])), [(oversampling,) * 2, (0, 0)])
    kspace = to_kspace(np.array([*loop_coils(COILS, SHAPE)]) * image, (1, 2)).astype("c8")
    columns = np.arange(SHAPE[1]) - SHAPE[1] // 2
    mask = (columns % 4 == 0) | (abs(columns) < 0.04 * SHAPE[1])
    with h5py.File(path, "w") as file:
        file["mask"] = mask
        file.create_dataset("reconstruction_rss", (slices, SHAPE[1], SHAPE[1]), "f4")
        stack = file.create_dataset("kspace", (slices, *kspace.shape), "c8")
        for at in range(slices):
            stack[at] = (kspace + noise(kspace.shape, NOISE, seed=at)) * mask


def measures(slices=SLICES):
    with tempfile.TemporaryDirectory() as folder:
        write_scan(Path(folder, "scan.h5"), slices)
        command = [*GHSN, "reconstruct", "scan.h5", "-o", "image.h5"]
        whole = timed_command(command, folder)[0]
        look = [*command, "--slice", min(10, slices - 1)]
        one = np.median([timed_command(look, folder)[0] for _ in range(ROUNDS)])
    name = f"`--slice` on a fastMRI-sized file, against all {slices} slices"
    yield Measure(name, one / whole, most=0.1, detail=f"{one:.1f} and {whole:.1f} s")
