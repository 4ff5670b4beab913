"""What the default loses against the better of `--joint time` and `--joint off`, on seeded series.

Give the first seed as an argument. Nothing was fitted on the default's seeds, 2000 and up.
"""

import itertools
import sys
import warnings

import numpy as np
from scipy import ndimage

from benchmarks.support import series_cases
from benchmarks.support.measuring import Measure, table
from ghsn_cli import read_image, reconstruct
from ghsn_cli.operators.fourier import to_kspace
from ghsn_cli.simulation.coils import simulated_maps

PICTURES = "abdomen", "brain-axial", "head-sagittal", "shoulder", "brain-coronal"
SAMPLINGS = "interleaved", "random", "shared", "one-sided"
KINDS = [
    *itertools.product(SAMPLINGS, ("moving", "contrast", "both"), (1, 4, 6)),
    *itertools.product(SAMPLINGS, ("unrelated",), (1, 4)),
]
FRAMES, LONG = (6, 7, 8, 10, 12, 16, 24, 25), {1: 250, 12: 100}  # the long ones, by their number
SIZES, SMALLEST = (48, 64, 64, 80, 96), 48
MOST_PIXELS = 80_000  # over a series that is not long, to keep the run short


def picture(name, size):
    image = np.asarray(read_image(f"sample:{name}"), float)
    return ndimage.zoom(ndimage.gaussian_filter(image, 80 / size), size / len(image), order=1)


def true_series(change, frames, size, generator):
    """Complex images shaped (frame, y, x), with a smooth phase."""
    grid = np.mgrid[:size, :size]
    offsets = y, x = grid / size - 0.5
    phase = np.exp(1j * (generator.normal(0, 2) * x + generator.normal(0, 4) * y**2))
    if change == "unrelated":
        pool = [np.rot90(picture(name, size), turn) for name in PICTURES for turn in range(4)]
        return generator.permutation(pool * 2)[:frames] * phase
    still, images = picture(generator.choice(PICTURES), size), []
    swell = generator.uniform(0.1, 0.4) * size * offsets * np.exp(-25 * (y**2 + x**2))
    period, rate = generator.uniform(8, 25), 0.3 + 1.5 * ndimage.gaussian_filter(still, 1) / 255
    for time in range(frames):
        image = still
        if change != "moving":  # decay, and a field that turns the phase
            image = image * np.exp((2j * (x + y**2) - rate) * time / frames)
        if change != "contrast":
            moved = grid + swell * np.sin(2 * np.pi * time / period)
            image = ndimage.map_coordinates(image, moved, order=1)
        images.append(image * phase)
    return np.array(images)


def sampled_rows(sampling, frames, size, coils, generator):
    """Shaped (frame, y). One coil cannot unfold regular rows that all frames share."""
    at = np.arange(size) - size // 2
    step = generator.integers(2, 5) if coils == 1 else generator.integers(3, 7)
    centre = np.abs(at) <= generator.choice([3, 4, 6])
    if sampling == "interleaved":
        return centre | ((at + np.arange(frames)[:, None]) % step == 0)
    if sampling == "shared" and coils > 1 and generator.random() < 0.6:
        return np.tile(centre | (at % min(step, 4) == 0), (frames, 1))
    keys = generator.random((frames, size)) * (1 + np.abs(at) / size * 10) * ~centre
    share = 1 / step + centre.mean() / 2
    rows = keys <= np.quantile(keys, share, axis=1, keepdims=True)
    if sampling == "shared":
        return np.tile(rows[0], (frames, 1))
    return rows & (at >= -size // generator.choice([4, 8])) if sampling == "one-sided" else rows


def case(number, first_seed):
    """The k-space, shaped (frame, coil, y, x), and the truth."""
    sampling, change, coils = KINDS[number]
    generator = np.random.default_rng(first_seed + number)
    frames = LONG.get(number, generator.choice(FRAMES))
    size = generator.choice([n for n in SIZES if frames * n**2 <= MOST_PIXELS] or [SMALLEST])
    truth = true_series(change, frames, int(size), generator)
    maps = simulated_maps(truth.shape[1:], coils) if coils > 1 else 1
    kspace = to_kspace(truth[:, None] * maps, (2, 3))
    noise = generator.normal(0, generator.uniform(0.5, 4), (*kspace.shape, 2)).view(complex)[..., 0]
    rows = sampled_rows(sampling, frames, size, coils, generator)
    return ((kspace + noise) * rows[:, None, :, None]).astype(np.complex64), truth


def compare(kspace, truth):
    """The default's choice, and the PSNR of each choice."""
    default = reconstruct(kspace, axes="time,coil,y,x")
    other = "time" if default.plan.joint == "off" else "off"
    results = default, reconstruct(kspace, axes="time,coil,y,x", joint=other)
    scores = {each.plan.joint: series_cases.score(each.image, truth) for each in results}
    return default.plan.joint, scores


def measures(first_seed=2000):
    rows = []
    for number, kind in enumerate(KINDS):
        kspace, truth = case(number, first_seed)
        choice, scores = compare(kspace, truth)
        loss = max(scores.values()) - scores[choice]
        rows.append((*kind, *truth.shape[:2], scores["time"], scores["off"], choice, loss))
    headings = "Sampling", "Change", "Coils", "Frames", "Size", "Joined", "Apart", "Default", "Loss"
    yield table(headings, rows)
    losses = np.array([row[-1] for row in rows])
    detail = f"{np.sum(losses > 0.3)} of {len(rows)} over"
    yield Measure("Joining: worst loss", losses.max(), most=0.3, unit=" dB", detail=detail)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for each in measures(*map(int, sys.argv[1:])):
        print(each if isinstance(each, str) else each.row())
