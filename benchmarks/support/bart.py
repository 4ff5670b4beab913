"""Run Debian's BART on arrays, for the benchmarks that compare with it."""

import os
import re
import subprocess
import time
from pathlib import Path

import numpy as np

REGULARISERS = {"wavelets": "W", "TV": "T", "TGV": "G"}
TIME = 10  # the dimension that holds the frames of a series


def version():
    return subprocess.run(["bart", "version"], capture_output=True, text=True).stdout.strip()


def write(path, values):
    Path(f"{path}.hdr").write_text("# Dimensions\n" + " ".join(map(str, values.shape)) + "\n")
    values.astype("<c8").T.tofile(f"{path}.cfl")


def read(path):
    sizes = Path(f"{path}.hdr").read_text().splitlines()[1].split()
    return np.fromfile(f"{path}.cfl", "<c8").reshape([int(n) for n in sizes], order="F").squeeze()


def run(folder, *arguments, threads=1):
    """Returns the seconds that the command took, and those that its solver reports."""
    start = time.perf_counter()
    done = subprocess.run(
        ["bart", *map(str, arguments)],
        cwd=folder,
        env=os.environ | {"OMP_NUM_THREADS": str(threads)},
        capture_output=True,
        text=True,
        check=True,
    )
    seconds = time.perf_counter() - start
    reported = re.search(r"Total Time: ([\d.]+)", done.stdout + done.stderr)
    return seconds, float(reported[1]) if reported else seconds


def prepare(folder, kspace, *calibration):
    """Write k-space shaped (coil, y, x) as `kspace`, and its ESPIRiT maps as `maps`."""
    write(folder / "kspace", kspace.transpose(1, 2, 0)[:, :, None])
    if len(kspace) == 1:
        write(folder / "maps", np.ones(kspace.shape[1:]))
    else:
        run(folder, "ecalib", "-m1", *calibration, "kspace", "maps")


def prepare_non_cartesian(folder, samples, points, size):
    """The same for samples (coil, shot, sample) at `points`, in cycles per pixel."""
    write(folder / "kspace", samples.T[None])
    cells = np.pad(size * points, ((0, 0), (0, 0), (0, 1)))
    write(folder / "trajectory", cells.T)
    if len(samples) == 1:
        write(folder / "maps", np.ones((size, size)))
        return
    run(folder, "nufft", "-i", "-t", "-d", f"{size}:{size}:1", "trajectory", "kspace", "coils")
    run(folder, "fft", "-u", 3, "coils", "gridded")
    run(folder, "ecalib", "-m1", "gridded", "maps")


def pics(folder, regulariser, weight, iterations, *options, threads=1):
    """The image in the data's units, and the solver's seconds."""
    term = f"{REGULARISERS[regulariser]}:3:0:{weight:.6g}"
    arguments = ["-S", "-R", term, "-i", iterations, *options, "kspace", "maps", "image"]
    _, seconds = run(folder, "pics", *arguments, threads=threads)
    return read(folder / "image"), seconds


def prepare_series(folder, kspace):
    """As `prepare`, for (frame, coil, y, x), with maps from the mean of each point's samples."""
    counts = np.maximum((kspace != 0).sum(axis=0), 1)
    # Rows that only some frames sample mix their contrasts, which spoils the maps.
    shared_rows = kspace.any(axis=(1, 3)).all(axis=0).sum()
    prepare(folder, kspace.sum(axis=0) / counts, f"-r{shared_rows}:24:1", "-k4", "-c0")
    write(folder / "kspace", np.expand_dims(kspace.transpose(2, 3, 1, 0), (2, *range(4, TIME))))
