"""What is measured from a series, for ghsn with no options and for BART's best.

The peaks of contrast uptake, R2* and the field map, and a spot that lasts one frame.
Give the number of coils, 1 or 8, as an argument. The default is 1.
"""

import sys

import numpy as np
from scipy import ndimage

from benchmarks.quality import series
from benchmarks.support import series_cases
from benchmarks.support.measuring import table
from ghsn_cli.report.scores import FOREGROUND_LEVEL

PROGRAMS = ("ghsn", "BART")
REGIONS, WIDTH, APART = 6, 3, 10  # the last two in pixels
SPOT_CONTRAST = 50  # where the series' peak is 255


def reconstructions(name, coils, images):
    """Each program's, from the samples of `images`."""
    kspace = series_cases.sampled(images, coils)
    ours, _ = series.run_ghsn(kspace, f"{series_cases.AXES[name]},coil,y,x")
    return ours, series.run_bart(kspace, *series.BEST[name, coils])[0]


def region_means(images):
    return ndimage.uniform_filter(np.abs(images), (1, WIDTH, WIDTH))


def peak_uptake(images):
    """The greatest rise over the first frame, in the region around each pixel."""
    curves = region_means(images)
    return curves.max(axis=0) - curves[0]


def uptake_table(truth, found):
    """In the regions whose true uptake is greatest, of those that lie apart."""
    true = peak_uptake(truth)
    summits = np.argwhere(true == ndimage.maximum_filter(true, 2 * APART + 1))
    regions = sorted(map(tuple, summits), key=lambda at: -true[at])[:REGIONS]
    peaks = [peak_uptake(images) for images in found]
    rows = [
        ("{}, {}".format(*at), true[at], *(100 * (peak[at] / true[at] - 1) for peak in peaks))
        for at in regions
    ]
    return table(("Region at y, x", "Peak uptake", *(f"{p}, error %" for p in PROGRAMS)), rows)


def fit_echoes(echoes):
    """R2* and the field's phase, per echo spacing, from signals shaped (echo, pixel)."""
    magnitudes = np.maximum(np.abs(echoes), 1e-6).astype(float)
    weights = magnitudes**2 / (magnitudes**2).sum(axis=0)  # the noise of log |s| is σ / |s|
    times = np.arange(len(echoes))[:, None]
    times = times - (weights * times).sum(axis=0)
    decay = -(weights * times * np.log(magnitudes)).sum(axis=0) / (weights * times**2).sum(axis=0)
    return decay, np.angle((echoes[1:] * echoes[:-1].conj()).sum(axis=0))


def echoes_table(truth, found):
    foreground = np.abs(truth[0]) > FOREGROUND_LEVEL * np.abs(truth).max()
    true_decay, true_field = fit_echoes(truth[:, foreground])
    rows = []
    for program, images in zip(PROGRAMS, found, strict=True):
        decay, field = fit_echoes(images[:, foreground])
        errors = decay - true_decay, np.angle(np.exp(1j * (field - true_field)))
        rows.append((program, *(f"{np.sqrt(np.mean(each**2)):.4f}" for each in errors)))
    return table(("RMS error per echo spacing", "R2*", "Field, radians"), rows)


def plant_spot(truth):
    """In the middle frame, as deep in its tissue as can be. Returns the series and the place."""
    frame = len(truth) // 2
    tissue = region_means(truth)[frame] > FOREGROUND_LEVEL * np.abs(truth).max()
    depth = ndimage.distance_transform_edt(np.pad(tissue, 1))[1:-1, 1:-1]
    y, x = np.unravel_index(depth.argmax(), depth.shape)
    spot = np.s_[frame, y - WIDTH // 2 : y + WIDTH // 2 + 1, x - WIDTH // 2 : x + WIDTH // 2 + 1]
    planted = truth.copy()
    planted[spot] += SPOT_CONTRAST * np.exp(1j * np.angle(truth[spot]))
    return planted, (frame, y, x)


def spot_shares(plain, planted, place):
    """The percentage of the spot's contrast in its own frame, and the most in any other."""
    frame, y, x = place
    shares = 100 * (region_means(planted) - region_means(plain))[:, y, x] / SPOT_CONTRAST
    return shares[frame], np.abs(np.delete(shares, frame)).max()


def report(coils):
    tables = {"dce-abdomen": uptake_table, "echoes-heart": echoes_table}
    rows = []
    for name in series_cases.AXES:
        truth = series_cases.full_series(name)
        found = reconstructions(name, coils, truth)
        if name in tables:
            print(series_cases.label(name, coils), tables[name](truth, found), "", sep="\n\n")
        planted, place = plant_spot(truth)
        pairs = zip(PROGRAMS, found, reconstructions(name, coils, planted), strict=True)
        rows += [(f"`{name}`", program, *spot_shares(*pair, place)) for program, *pair in pairs]
    print(table(("Spot in", "Program", "Survives, %", "Leaks at most, %"), rows))


if __name__ == "__main__":
    report(int(sys.argv[1]) if sys.argv[1:] else 1)
