"""How the whole command's time and peak memory grow with ten times the frames."""

import tempfile
from pathlib import Path

import numpy as np
from skimage.transform import resize

from benchmarks.support import series_cases
from benchmarks.support.measuring import GHSN, Measure, table, timed_command
from ghsn_cli.formats.reading import read_image

FRAMES, SIZE, COILS, ACCELERATION, NOISE = 12, 96, 4, 5, 2


def pulsing_brain(frames):
    """A disc in it swells and brightens once in `FRAMES`, so a longer series is no easier."""
    brain = resize(read_image("sample:brain-axial").values.astype("f4"), (SIZE, SIZE))
    radius = np.hypot(*(np.indices(brain.shape) - SIZE // 2)) / SIZE
    pulse = np.sin(np.pi * np.arange(frames) / FRAMES)[:, None, None] ** 2
    images = brain * (255 / brain.max()) * (1 + 0.5 * pulse * (radius < 0.1 + 0.05 * pulse))
    real, imaginary = np.random.default_rng(0).normal(0, NOISE, (2, *images.shape))
    return images + real + 1j * imaginary


def cost(frames):
    """Seconds, and the peak bytes of the largest process."""
    kspace = series_cases.sampled(pulsing_brain(frames), COILS, ACCELERATION)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "kspace"), kspace)
        command = [*GHSN, "reconstruct", "kspace.npy", "--axes", "time,coil,y,x", "-o", "image.h5"]
        return timed_command(command, folder)


if __name__ == "__main__":
    (short, small), (long, large) = cost(FRAMES), cost(10 * FRAMES)
    measures = [
        Measure("Time", long / short, most=11, detail=f"{short:.1f} to {long:.1f} s"),
        Measure(
            "Memory", large / small, most=2, detail=f"{small / 1e6:.0f} to {large / 1e6:.0f} MB"
        ),
    ]
    headings = (f"{10 * FRAMES} frames over {FRAMES}", "Result", "Target", "Met")
    print(table(headings, [each.row() for each in measures]))
