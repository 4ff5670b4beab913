"""The public series that the benchmarks undersample, with other rows in each frame."""

import numpy as np

from benchmarks.support import cases
from ghsn_cli.operators.fourier import to_kspace
from ghsn_cli.report.scores import psnr
from ghsn_cli.simulation.coils import simulated_maps

AXES = {"cine": "time", "dce-abdomen": "time", "echoes-heart": "echo"}
ACCELERATIONS = {1: 5, 8: 8}  # by the number of coils
CASES = [(name, coils) for coils in ACCELERATIONS for name in AXES]
FRAMES = 12


def full_series(name):
    """Complex images shaped (frame, y, x), scaled to a peak of 255."""
    images = cases.to_image(np.load(cases.data_file(f"series/{name}.npy"))[:FRAMES])
    return (images * (255 / np.abs(images).max())).astype(np.complex64)


def series_mask(shape, acceleration):
    """For (frame, y, x): other random rows in each frame, and the central seven in all."""
    frames, rows, _ = shape
    y = np.abs(np.arange(rows) - rows // 2)
    keys = np.random.default_rng(0).random((frames, rows)) * (1 + (y / rows / 0.08) ** 1.5)
    keys *= y > 3
    kept = keys <= np.quantile(keys, 1 / acceleration, axis=1, keepdims=True)
    return np.broadcast_to(kept[..., None], shape)


def sampled(images, coils, acceleration=None):
    """Their k-space, shaped (frame, coil, y, x). Simulated coils add no noise to the images'."""
    maps = simulated_maps(images.shape[1:], coils) if coils > 1 else 1
    mask = series_mask(images.shape, acceleration or ACCELERATIONS[coils])
    return (to_kspace(images[:, None] * maps, (2, 3)) * mask[:, None]).astype(np.complex64)


def undersampled(name, coils):
    """The k-space, the complex truth, and the names of the k-space's axes."""
    truth = full_series(name)
    return sampled(truth, coils), truth, f"{AXES[name]},coil,y,x"


def label(name, coils):
    return f"`{name}`, {coils} coil{'s' * (coils > 1)}, {ACCELERATIONS[coils]}×"


def score(images, truth):
    """The PSNR of the magnitudes, over the foreground of the whole series."""
    return psnr(np.abs(images), np.abs(truth), foreground=True)
