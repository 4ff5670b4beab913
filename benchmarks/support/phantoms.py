"""Sample images at a scanner's sizes, seen by simulated coils or by a real scan's."""

import numpy as np
from scipy import ndimage

from benchmarks.support import cases
from ghsn_cli import read_image
from ghsn_cli.operators.fourier import to_kspace


def resized(values, shape, order=1):
    return ndimage.zoom(values, np.divide(shape, values.shape), order=order)


def picture(name, shape):
    return resized(np.asarray(read_image(f"sample:{name}"), "f4"), shape, 3).clip(0)


def loop_coil(number, count, shape):
    """One of a ring, or of a helmet, with a Gaussian gain."""
    turn, height = 2.39996 * number, 1 - 2 * (number + 0.5) / count
    place = np.array([np.sin(turn), np.cos(turn)], "f4")
    if len(shape) == 3:
        place = np.append(place * np.sqrt(1 - height**2), height).astype("f4")
    pairs = list(
        zip(np.ix_(*[np.linspace(-1, 1, n, dtype="f4") for n in shape]), place, strict=True)
    )
    phase = sum(1.2 * axis * at + 0.7 * axis**2 for axis, at in pairs)
    distance = sum((axis - 1.2 * at) ** 2 for axis, at in pairs)
    return np.exp(1j * (phase + turn) - distance / 1.1).astype("c8")


def loop_coils(count, shape):
    """One after another, with a root-sum-of-squares of 1."""
    length = np.sqrt(sum(abs(loop_coil(n, count, shape)) ** 2 for n in range(count)))
    return (loop_coil(n, count, shape) / length for n in range(count))


def measured_coils(scan, shape):
    """A real scan's coil images, less the object's phase, blurred and stretched."""
    images = cases.to_image(cases.full_scan(scan)[0])
    main = np.linalg.svd(images.reshape(len(images), -1)[:, ::7], full_matrices=False)[0][:, 0]
    images *= np.exp(-1j * np.angle(np.tensordot(main.conj(), images, 1)))
    maps = ndimage.gaussian_filter(images, (0, 8, 8))
    maps = ndimage.gaussian_filter(maps / np.linalg.norm(maps, axis=0), (0, 3, 3))
    maps = np.array([resized(each, shape) for each in maps])
    return maps / np.linalg.norm(maps, axis=0)


def noise(shape, sigma, seed=1):
    parts = np.random.default_rng(seed).standard_normal((*shape, 2), "f4")
    return parts.view("c8")[..., 0] * np.float32(sigma / 2**0.5)


def full_scan(name, shape, coils, sigma):
    """K-space shaped (coil, y, x), and the true image. `coils` is a count or a scan's name."""
    truth = picture(name, shape)
    maps = measured_coils(coils, shape) if isinstance(coils, str) else [*loop_coils(coils, shape)]
    kspace = to_kspace(maps * truth[None], (1, 2)).astype("c8")
    return kspace + noise(kspace.shape, sigma), truth
