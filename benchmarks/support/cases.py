"""The public scans that the benchmarks undersample, and their masks."""

import os
import sys
from pathlib import Path

import numpy as np

from ghsn_cli import evaluate, read_scan
from ghsn_cli.operators.fourier import to_kspace

FOLDER = Path(os.environ.get("GHSN_DATA", Path(__file__).resolve().parents[3] / "shared/data"))
FILES = {
    "brain-8ch": ("raw/brain-8ch.cfl", {}),
    "brain-16ch": ("raw/brain-16ch-v73.mat", {"axes": "y,x,coil", "key": "raw"}),
    "head-1ch": ("raw/head-1ch-v5.mat", {"key": "data"}),
    "head-8ch": ("full/head-8ch.npy", {"axes": "coil,y,x"}),
    "heart-10ch": ("full/heart-10ch.npy", {"axes": "coil,y,x"}),
    "t2-1ch": ("full/t2-1ch.npy", {"axes": "coil,y,x"}),
    "knee-1ch": ("full/knee-1ch.npy", {"axes": "coil,y,x"}),
    "brain-4ch-filtered": ("full/brain-4ch-filtered.npy", {"axes": "coil,y,x"}),
}
# No constant is fitted on these.
UNSEEN = [
    (f"unseen/{name}", *sampling)
    for name in ("brain-16ch", "t2-1ch", "sagittal-1ch", "pelvis-1ch", "rodent-1ch")
    for sampling in (("points", 4), ("regular", 3) if name == "brain-16ch" else ("rows", 2.5))
]
CASES = [
    ("brain-8ch", "points", 6),
    ("brain-8ch", "regular", 3),
    ("brain-16ch", "points", 5),
    ("head-1ch", "points", 4),
    ("head-1ch", "rows", 2.5),
    ("head-8ch", "points", 8),
    ("head-8ch", "regular", 4),
    ("heart-10ch", "rows", 4),
    ("heart-10ch", "regular", 4),
    ("t2-1ch", "points", 4),
    ("t2-1ch", "rows", 3),
]
CENTRE = 24  # rows, or points on each axis, that every mask keeps


def data_file(name):
    if not (FOLDER / name).exists():
        sys.exit(f"{FOLDER / name} is missing. Set GHSN_DATA; docs/quality.md gives its source.")
    return FOLDER / name


def to_image(kspace):
    axes = (-2, -1)
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, axes), norm="ortho"), axes)


def full_scan(name):
    """K-space shaped (coil, y, x), and its root-sum-of-squares image, scaled to a peak of 255."""
    file, description = FILES.get(name) or (f"{name}.npy", {"axes": "coil,y,x"})
    kspace = read_scan(data_file(file), **description).kspace
    truth = np.linalg.norm(to_image(kspace), axis=0)
    return (kspace * (255 / truth.max())).astype(np.complex64), truth * (255 / truth.max())


def mask(shape, kind, acceleration, seed=0):
    """`points` and `rows` are random and denser in the middle; `regular` is every R-th row."""
    centre = [slice(n // 2 - CENTRE // 2, n // 2 + CENTRE // 2) for n in shape]
    if kind == "partial Fourier":  # `acceleration` is the share of the rows
        return np.broadcast_to(np.arange(shape[0])[:, None] >= (1 - acceleration) * shape[0], shape)
    if kind == "regular":
        kept = np.zeros(shape, bool)
        kept[::acceleration] = kept[centre[0]] = True
        return kept
    y, x = np.meshgrid(*[(np.arange(n) - n // 2) / n for n in shape], indexing="ij")
    if kind == "rows":
        y, x, centre[1] = y[:, :1], 0, slice(None)
    keys = np.random.default_rng(seed).random(y.shape) * (1 + (np.hypot(y, x) / 0.08) ** 1.5)
    keys[tuple(centre)] = 0
    return np.broadcast_to(keys <= np.quantile(keys, 1 / acceleration), shape)


def undersampled(name, kind, acceleration, seed=0):
    kspace, truth = full_scan(name)
    return kspace * mask(truth.shape, kind, acceleration, seed), truth


def different_slices(name, kind, acceleration, count=16):
    """One scan, mirrored, turned and moved in as many ways: k-space and truth for each."""
    images, slices = to_image(full_scan(name)[0]), []
    is_square = images.shape[1] == images.shape[2]
    for n in range(count):
        own = np.flip(images, [axis for axis in (1, 2) if n & axis])
        own = np.roll(own.swapaxes(1, 2) if is_square and n & 4 else own, (n // 4, -n // 4), (1, 2))
        kspace = to_kspace(own, (1, 2)) * mask(own.shape[1:], kind, acceleration, n)
        slices.append((kspace.astype(np.complex64), np.linalg.norm(own, axis=0)))
    return slices


def label(case):
    return f"`{case[0]}`, full" if case[2] == 1 else "`{}`, {} {}".format(*case)


def scores(image, truth):
    """On the foreground, since the background rewards reproducing noise."""
    return evaluate(np.abs(image), truth, foreground=True)
