"""Whole commands as the image and the coils grow: time and peak memory, with a plot.

Each program has the true maps and runs a fixed number of iterations, so this shows how the cost
grows and not who reaches a quality first.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from skimage.transform import resize

from benchmarks.support import bart
from benchmarks.support.measuring import CORES, GHSN, table, timed_command
from ghsn_cli import simulate
from ghsn_cli.formats.reading import read_image

SIZES, COILS = (128, 256, 512, 1024), (1, 2, 4, 8, 16, 32)
USUAL_SIZE, USUAL_COILS, ITERATIONS = 256, 4, 30
PLOT = Path("out/bench/growth.png")
SIGPY = f"""
import numpy as np, sigpy.mri.app as app
options = dict(max_iter={ITERATIONS}, max_power_iter=3, show_pbar=False)
np.save("image", app.L1WaveletRecon(np.load("kspace.npy"), np.load("maps.npy"), 1, **options).run())
"""
FILES, PICS = ("kspace", "maps", "image"), ("bart", "pics", "-d", 0, "-i", ITERATIONS)
COMMANDS = {
    "ghsn": [
        *(*GHSN, "reconstruct", "kspace.npy", "--axes", "coil,y,x", "--maps", "maps.npy"),
        *("--alpha-f", 2, "--alpha-s", 0.5, "--iterations", ITERATIONS, "--tolerance", 0),
        *("-o", "image.npy"),
    ],
    "BART TGV": [*PICS, "-R", "G:3:0:0.002", "-u", 0.04, "-C", 3, *FILES],
    "BART wavelets": [*PICS, "-R", "W:3:0:0.002", *FILES],
    "SigPy wavelets": [sys.executable, "-W", "ignore", "-c", SIGPY],
}


def costs(size, coils):
    """Seconds and megabytes for each program."""
    image = resize(read_image("sample:brain-axial").values.astype("f4"), (size, size))
    scan = simulate(image, sampling="lines", density=0.3, noise=5, coils=coils)
    maps = np.ones((1, size, size), "c8") if scan.maps is None else scan.maps
    with tempfile.TemporaryDirectory() as folder:
        for name, values in (("kspace", scan.kspace.reshape(maps.shape)), ("maps", maps)):
            np.save(Path(folder, name), values)
            bart.write(Path(folder, name), values.transpose(1, 2, 0)[:, :, None])
        runs = [timed_command(command, folder) for command in COMMANDS.values()]
    return np.array(runs) / (1, 1e6)


def plot(by_size, by_coils):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex="col")
    series = [(f"Size, with {USUAL_COILS} coils", SIZES, by_size)]
    series.append((f"Coils, at {USUAL_SIZE}²", COILS, by_coils))
    for column, (label, places, values) in zip(panels.T, series, strict=True):
        for index, (panel, unit) in enumerate(zip(column, ("Seconds", "Peak MB"), strict=True)):
            panel.loglog(places, np.array(values)[..., index], "o-", label=list(COMMANDS))
            panel.set_xticks(places, map(str, places))
            panel.set_xticks([], minor=True)
            panel.set_ylabel(unit)
        column[1].set_xlabel(label)
    panels[0, 0].legend()
    figure.suptitle(f"Whole commands, {ITERATIONS} iterations, {CORES} cores")
    PLOT.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PLOT, dpi=90)


def measures():
    cases = [*((size, USUAL_COILS) for size in SIZES), *((USUAL_SIZE, coils) for coils in COILS)]
    found = {case: costs(*case) for case in dict.fromkeys(cases)}
    plot(*np.split(np.array([found[case] for case in cases]), [len(SIZES)]))
    rows = [
        (f"{size}², {coils}", *(f"{taken:.2f} s, {peak:.0f} MB" for taken, peak in runs))
        for (size, coils), runs in sorted(found.items())
    ]
    yield table(("Size, coils", *COMMANDS), rows) + f"\n\nThe plot is {PLOT}."
