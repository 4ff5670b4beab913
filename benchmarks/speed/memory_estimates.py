"""The memory that a refusal would name, against the real peak."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.support import phantoms
from benchmarks.support.measuring import GHSN, Measure, table, timed_command
from ghsn_cli.execution.pipeline import Reconstruction
from ghsn_cli.formats.reading import ScanHints, open_scan
from ghsn_cli.model.request import Request
from ghsn_cli.operators.fourier import to_kspace

CONVEX = {"alpha_f": 2, "alpha_s": 1, "iterations": 2, "tolerance": 0}
# The matrix, coils, time frames and options.
CASES = [
    ((896, 896), 1, 1, CONVEX),
    ((640, 768), 12, 1, {}),
    ((512, 512), 32, 1, {"method": "zero-filled"}),
    ((64, 112, 112), 6, 1, CONVEX),
    ((64, 96, 96), 12, 1, {}),
    ((256, 256), 4, 16, {"joint": "time"}),
]
IMPORTS = "import ghsn_cli.execution.batch, ghsn_cli.commands.main"


def series(shape, coils, frames):
    grid = np.ix_(*[np.linspace(-1, 1, n, dtype="f4") for n in shape])
    image = (sum(axis**2 for axis in grid) < 0.7) * (100 + 30 * np.sin(9 * grid[0] * grid[1]))
    full = [
        to_kspace(each * image, range(len(shape))) for each in phantoms.loop_coils(coils, shape)
    ]
    rows = np.arange(shape[-2]) - shape[-2] // 2
    masks = [((rows + time) % 2 == 0) | (abs(rows) < 12) for time in range(frames)]
    noise = phantoms.noise((frames, coils, *shape), 4)
    return np.array(
        [(full + own) * mask[:, None] for own, mask in zip(noise, masks, strict=True)], "c8"
    )


def measures():
    rows, (_, idle) = [], timed_command([sys.executable, "-c", IMPORTS])
    with tempfile.TemporaryDirectory() as name:
        for shape, coils, frames, options in CASES:
            np.save(path := Path(name, "k.npy"), series(shape, coils, frames))
            axes = "time,coil," + "z,y,x"[1 - 2 * len(shape) :]
            with open_scan(path, ScanHints(axes)) as scan:
                need = Reconstruction(scan, Request(**options), None, frozenset()).need.size
            flags = [f"--{key}={value}" for key, value in options.items()]
            command = [*GHSN, "reconstruct", path, "--axes", axes, "--jobs", 1, *flags]
            peak = timed_command([*command, "-o", "image.npy"], name)[1] - idle
            rows.append((f"{shape}, {coils} coils, {frames} frames", peak / 1e9, need / peak))
    worst = max(abs(ratio - 1) for *_, ratio in rows)
    yield Measure(
        "Memory estimates: worst error, as a share of the peak", worst, most=0.33, unit=""
    )
    yield table(("Scan", "Peak, GB", "Estimate over peak"), rows)
